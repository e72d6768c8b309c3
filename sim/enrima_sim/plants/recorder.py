"""A run's record: its flows as a trace, with their bill."""

from collections.abc import Mapping

import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import billing, signals
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Converter, HeatPump, Solar, Storage, Vehicle
from enrima_ctl.physics.air import AIR_KJ_M3K, mixed_temp_c
from enrima_ctl.physics.radiator import flow_and_drop
from enrima_ctl.site import Site
from enrima_sim.plants.equipment import Flows
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.scenario import Scenario


class Ledger:
    """Takes a row for each step."""

    def __init__(self, scenario: Scenario, levels_kwh: Mapping[str, float]):
        self._scenario, self._first_levels_kwh = scenario, dict(levels_kwh)
        self._table: Array | None = None
        self._flows: list[tuple[str, str]] = []
        self._extra: list[str] = []

    def add(
        self,
        step: int,
        setpoints: Setpoints,
        building: BuildingOutcome,
        flows: Flows,
        levels_kwh: Mapping[str, float],
    ) -> None:
        """Record a step. Every step has the same flows."""
        if self._table is None:
            self._flows = [(carrier, owner) for carrier in flows for owner in flows[carrier]]
            self._extra = list(building.columns)
        row = [flows[carrier][owner] for carrier, owner in self._flows]
        row += (*levels_kwh.values(), setpoints.supply_water_temp_c)
        for name, outcome in zip(self._scenario.site.zones, building.zones, strict=True):
            row += (*outcome, setpoints.zones[name].zone_temp_c)
        row += (building.fresh_air_shortfall_m3, *(building.columns[k] for k in self._extra))
        if self._table is None:
            self._table = np.zeros((len(self._scenario.steps), len(row)))
        self._table[step] = row

    def trace(self) -> Trace:
        """The run after its settling days."""
        assert self._table is not None
        scenario, site = self._scenario, self._scenario.site
        names = [
            *(f"flow.{carrier}.{owner}" for carrier, owner in self._flows),
            *(f"equipment.{name}.level_kwh" for name in self._first_levels_kwh),
            "supply_water_temp_c",
            *(f"zone.{z}.{q}" for z in site.zones for q in (*ZoneOutcome._fields, "setpoint_c")),
            "fresh_air_shortfall_m3",
            *self._extra,
        ]
        recorded = dict(zip(names, self._table.T.copy(), strict=True))
        whole = Trace(scenario.edges, scenario.steps.columns | recorded)
        trace = whole.since(scenario.start_s + scenario.settle_s)
        settling = len(whole) - len(trace)
        first_kwh = {
            name: whole[f"equipment.{name}.level_kwh"][settling - 1] if settling else kwh
            for name, kwh in self._first_levels_kwh.items()
        }
        trace.columns.update({name: np.zeros(len(trace)) for name in billing.Bill._fields})
        given = {name: trace[name] for name in self._extra}
        _add_zones(site, trace.columns)
        trace.columns.update(given)
        _add_equipment(site, trace)
        _add_trade(site, trace)
        _settle_stores(site, trace, first_kwh)
        return trace


def _add_zones(site: Site, columns: dict[str, Array]) -> None:
    for side in ("too_cold_kh", "too_warm_kh"):
        columns[side] = np.sum([columns[f"zone.{name}.{side}"] for name in site.zones], axis=0)
    for name, zone in site.zones.items():
        key, air, supply_c = f"zone.{name}.", zone.ventilation, columns["supply_water_temp_c"]
        air_c, coil_kw = columns[key + "temp_c"], columns[key + "cooling_kw"]
        rated_kw = columns[key + "heat_kw"] / thermal_model(zone).radiator_factor
        if radiator := zone.radiator:
            water_m3_s, drop_k = flow_and_drop(radiator, rated_kw, supply_c - air_c)
            columns[key + "radiator_flow_m3_s"] = np.minimum(water_m3_s, radiator.full_flow_m3_s)
            columns[key + "return_temp_c"] = supply_c - drop_k
        flow = columns[key + "air_flow_m3_s"]
        moving = np.maximum(flow, 1e-6)
        fraction = columns.pop(key + "outside_air_m3_s") / moving
        mixed_c = mixed_temp_c(fraction, columns["outdoor_temp_c"], air_c)
        coil_share = (air.cooling_kwh_per_kwh or 0.0) * (air.cooling_carrier == air.fan_carrier)
        columns |= {
            key + "outside_air_fraction": fraction,
            key + "supply_air_temp_c": mixed_c - coil_kw / (AIR_KJ_M3K * moving),
            key + "hvac_electricity_kw": air.fan_kw_per_m3_s * flow + coil_share * coil_kw,
        }
        if np.isnan(columns[key + "mass_temp_c"]).all():
            del columns[key + "mass_temp_c"]


def _add_equipment(site: Site, trace: Trace) -> None:
    for name, item in site.equipment.items():
        if isinstance(item, Storage | Vehicle):
            power_kw = 0.0 - trace[f"flow.{item.carrier}.{name}"]
        else:
            power_kw = trace[f"flow.{item.carriers()[1][0]}.{name}"]
        trace.columns[f"equipment.{name}.power_kw"] = power_kw
        if isinstance(item, Converter | HeatPump | Solar | Storage):
            given_kw = np.maximum(-power_kw, 0.0) if isinstance(item, Storage) else power_kw
            trace.columns["cost_eur"] += item.running_cost_eur_kwh * given_kw * trace.hours


def _add_trade(site: Site, trace: Trace) -> None:
    columns, hours = trace.columns, trace.hours

    def charge(rates: billing.Bill, power_kw: Array) -> None:
        for amount, values in rates.times(power_kw * hours)._asdict().items():
            columns[amount] += values

    for name, carrier in site.carriers.items():
        for key in (signals.flow(name, owner) for owner in ("sale", "spilled", "unserved")):
            if key in columns and np.abs(columns[key]).max() < 1e-9:
                del columns[key]
        if carrier.sale_price_eur_kwh is not None:
            sold_kw = 0.0 - columns.get(signals.flow(name, "sale"), 0 * hours)
            columns[signals.SALE.of(name)] = sold_kw
            charge(billing.sale_rates(columns[signals.SALE_PRICE.of(name)]), sold_kw)
        if carrier.price_eur_kwh is None:
            continue
        bought_kw = columns[signals.PURCHASE.of(name)] = columns[signals.flow(name, "purchase")]
        charge(billing.carrier_rates(columns, name, carrier.primary_energy_factor), bought_kw)
        if rate_eur_kw := carrier.demand_charge_eur_kw:
            columns[signals.COST.name] += billing.demand_charge_prorated(
                rate_eur_kw, bought_kw, trace.edges, site.location.zone, carrier.expected_peak_kw
            )


def _settle_stores(site: Site, trace: Trace, first_kwh: Mapping[str, float]) -> None:
    """Bill what the stores lost over the run and credit what they gained, at mean rates.

    Otherwise a controller could win by ending with an empty battery.
    """
    rates: dict[str, Array] = {}
    outdoor_c, supply_c = trace["outdoor_temp_c"].mean(), trace["supply_water_temp_c"].mean()
    for name in reversed(site.carrier_order()):
        options = [
            rates[item.input] / item.efficiency_at(outdoor_c, supply_c)
            for item in site.equipment.values()
            if isinstance(item, Converter | HeatPump) and item.output == name
        ]
        if site.carriers[name].price_eur_kwh is not None:
            factor = site.carriers[name].primary_energy_factor
            bought = billing.carrier_rates(trace.columns, name, factor)
            options = [np.array([np.mean(rate) for rate in bought])]
        rates[name] = min(options, key=lambda rate: rate[0], default=np.zeros(3))
    for name, was_kwh in first_kwh.items():
        item = site.equipment[name]
        assert isinstance(item, Storage | Vehicle)
        key, lost_kwh = f"equipment.{name}.", was_kwh - trace[f"equipment.{name}.level_kwh"][-1]
        if isinstance(item, Vehicle):  # Only the charge that it still waits for counts.
            target_kwh, plugged = item.departure_level * item.capacity_kwh, trace[key + "plugged"]
            was_kwh = was_kwh if plugged[0] and not trace[key + "arrives"][0] else target_kwh
            lost_kwh = was_kwh - (trace[key + "level_kwh"][-1] if plugged[-1] else target_kwh)
        for amount, rate in zip(billing.Bill._fields, rates[item.carrier], strict=True):
            trace.columns[amount][-1] += rate * lost_kwh / item.charge_efficiency
