"""From a plan's first step to what the local loops should do."""

from dataclasses import replace

from enrima_ctl.control.marginal import free_sources
from enrima_ctl.control.types import Setpoints, ZoneSetpoints
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Row
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site

DEAD_BAND_K = 0.5
_FLAT_OUT_K = 1.0


def is_heating(site: Site, zone: str, heat_kw: float) -> bool:
    """Whether a planned output is more than the solver's way of saying none."""
    return heat_kw > 2e-3 * site.zones[zone].rated_kw


def is_cooling(site: Site, zone: str, removed_kw: float) -> bool:
    """Whether the plan vents or cools a zone beyond its fresh air."""
    return is_heating(site, zone, removed_kw)


def within_limits(site: Site, zone: ZoneSetpoints) -> ZoneSetpoints:
    """Hold the hard limits, and keep cooling clear of heating."""
    limits = site.limits
    heating_c = min(max(zone.zone_temp_c, limits.min_setpoint_c), limits.max_setpoint_c)
    cooling_c = max(
        min(zone.cooling_temp_c, limits.max_cooling_setpoint_c), heating_c + DEAD_BAND_K
    )
    return replace(zone, zone_temp_c=round(heating_c, 2), cooling_temp_c=round(cooling_c, 2))


def _zone(site: Site, name: str, row: Row) -> ZoneSetpoints:
    """A thermostat is told the planned temperature only while the plan heats or cools to reach it.

    Otherwise it is told the band's edges. So an error in the forecast neither leaves the zone
    cold nor spends energy on holding a temperature that was merely predicted.
    """
    key = f"zone.{name}."
    air_c, floor_c, ceiling_c = (row[key + k] for k in ("temp_c", "comfort_min_c", "comfort_max_c"))
    heating_c = floor_c
    cooling_c = ceiling_c if row[key + "occupied"] else site.limits.max_cooling_setpoint_c
    if site.control.strategy != "opt":
        heating_c = cooling_c = (
            floor_c if site.control.strategy == "flt" else (floor_c + ceiling_c) / 2
        )
    elif is_heating(site, name, row[key + "heat_kw"]):
        # A thermostat would throttle a radiator that the plan wants wide open.
        is_flat_out = not is_heating(site, name, row[key + "spare_heat_kw"]) and all(
            row[signals.CIRCUIT_SUPPLY_TEMP.of(each)] > circuit.supply_temp_c - 0.1
            for each, circuit in site.all_circuits.items()
            if any(zone == name for zone, _ in site.emitters_on(each))
        )
        heating_c = min(max(air_c + _FLAT_OUT_K * is_flat_out, floor_c), ceiling_c)
    elif is_cooling(site, name, row[key + "removed_kw"]):
        cooling_c = min(air_c, cooling_c)
    return ZoneSetpoints(
        heating_c,
        cooling_c,
        round(row.get(key + "radiator_flow_m3_s", 0.0), 7),
        round(row[key + "air_flow_m3_s"], 3),
        round(row[key + "outside_air_fraction"], 3),
        round(row[key + "supply_air_temp_c"], 2),
    )


def from_plan(site: Site, plan: Trace, row: Row) -> Setpoints:
    """The setpoints for a plan's first step, which is ``row``. ``circuits.steer`` adds to them."""
    devices = {
        name: order
        for name, item in site.equipment.items()
        if (order := item.order(name, plan)) is not None
    }
    for name in free_sources(site, row):
        devices[name] = site.equipment[name].uncapped(devices.get(name, {}))
    equipment_kw = {
        name: round(order_kw, 2) + 0.0
        for name, item in site.equipment.items()
        if (order_kw := item.order_kw(name, row)) is not None
    }
    purchase_kw, sale_kw = (
        {
            name: round(row[key], 2) + 0.0
            for name in site.carriers
            if (key := f"carrier.{name}.{trade}") in row
        }
        for trade in ("purchase_kw", "sale_kw")
    )
    supply_c = row["supply_water_temp_c"]
    zones = {name: within_limits(site, _zone(site, name, row)) for name in site.zones}
    return Setpoints(zones, round(supply_c, 1), equipment_kw, purchase_kw, sale_kw, devices=devices)
