"""Where a plan's first step departs from the rule, for the thermostats and the air handlers.

A plan may only add to the rule: heat a zone further, cool it further, or run a unit that the rule
would leave off. So an error in the model can cost money, but not comfort.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from enrima_ctl.building.emitters.coils import SPARE_COOLING
from enrima_ctl.building.heat_balance import PRECOOL_MARGIN_K
from enrima_ctl.control.limits import DEAD_BAND_K, within_limits
from enrima_ctl.control.supply_air import HELD_K, reheats_otherwise, supply_air_c
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Row
from enrima_ctl.core.orders import AirHandlerOrder, Setpoints, ZoneSetpoints
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site

# A departure smaller than the first is not made, and one that is under way is left as it is until
# the plan differs from it by the second.
LEAST_DEPARTURE_K, _HYSTERESIS_K = 0.3, 0.6
# A thermostat would throttle an emitter that the plan wants wide open, unless it is set higher.
_FLAT_OUT_K = 1.0
# An air handler runs for an empty building only if the plan uses this share of the step, or the
# second once it runs.
_STARTING_DUTY, _RUNNING_DUTY = 0.6, 0.3
_BRIDGED_S = 2 * HOUR_S
# No heat or cold is stored in a zone that is to get the opposite within these times.
_HEAT_KEPT_S, _COLD_KEPT_S = 12 * HOUR_S, 24 * HOUR_S


def negligible_kw(site: Site, zone: str) -> float:
    """A planned output under this is the solver's way of saying none."""
    emitters = site.emitters_of(zone)
    return 2e-3 * (sum(e.rated_kw for e in emitters) or sum(e.rated_cooling_kw for e in emitters))


def _is_due(site: Site, plan: Trace, zone: str, column: str, within_s: float) -> bool:
    """Whether the plan has some heating or cooling of a zone within a time."""
    steps = int(plan.edges.searchsorted(plan.edges[0] + within_s))
    return bool(plan[column][:steps].max() > negligible_kw(site, zone))


def _is_undone(site: Site, plan: Trace, zone: str, column: str, within_s: float) -> bool:
    """Whether the plan soon does the opposite, and is not being paid to use energy."""
    if not (site.can_cool(zone) and _is_due(site, plan, zone, column, within_s)):
        return False
    return not any(price[0] < 0 for price in signals.PRICE.by_owner(plan.columns).values())


def _heating_c(site: Site, plan: Trace, row: Row, name: str) -> float:
    """The temperature that the plan heats a zone to, or minus infinity."""
    least_kw, air_c = negligible_kw(site, name), plan[signals.ZONE_TEMP.of(name)]
    if row[signals.HEAT.of(name)] <= least_kw:
        return -np.inf
    if _is_undone(site, plan, name, signals.REMOVED_HEAT.of(name), _HEAT_KEPT_S):
        return -np.inf
    target_c, is_flat_out = air_c.item(0), plan[signals.SPARE_HEAT.of(name)] <= least_kw
    # What a minimum load forces on the plan is not asked for: a real unit cycles within the step.
    target_c = min(target_c, row.get(signals.RELAXED_TEMP.of(name), np.inf))
    if is_flat_out[0] and all(
        row[signals.CIRCUIT_SUPPLY_TEMP.of(each)] > circuit.supply_temp_c - 0.1
        for each, circuit in site.all_circuits.items()
        if any(zone == name for zone, _ in site.emitters_on(each))
    ):
        run = np.logical_and.accumulate(is_flat_out)
        target_c = max(target_c + _FLAT_OUT_K, float(air_c[run].max()))
    clear_k = DEAD_BAND_K * site.can_cool(name) * row[signals.OCCUPIED.of(name)]
    return min(target_c, row[signals.COMFORT_MAX.of(name)] - clear_k)


def _cooling_c(site: Site, plan: Trace, row: Row, name: str) -> float:
    """The temperature that the plan cools a zone to, or infinity."""
    if row[signals.REMOVED_HEAT.of(name)] <= negligible_kw(site, name):
        return np.inf
    terminal = site.terminal_of(name)
    sharing = terminal.unit.zones if terminal else [name]
    if any(_is_undone(site, plan, z, signals.HEAT.of(z), _COLD_KEPT_S) for z in sharing):
        return np.inf
    occupied = plan[signals.OCCUPIED.of(name)] > 0
    coolest_c = plan[signals.COMFORT_MIN.of(name)].item(occupied.argmax()) + PRECOOL_MARGIN_K
    target_c = row[signals.ZONE_TEMP.of(name)]
    is_flat_out = row.get(SPARE_COOLING.of(name), np.inf) <= negligible_kw(site, name)
    if is_flat_out and target_c < row[signals.COMFORT_MAX.of(name)] - LEAST_DEPARTURE_K:
        target_c -= _FLAT_OUT_K
    return max(target_c, coolest_c)


def _settled(sign: int, planned_c: float, rule_c: float, last_c: float) -> float:
    """A heating setpoint for a ``sign`` of 1, or a cooling one for -1."""
    if sign * (planned_c - rule_c) < LEAST_DEPARTURE_K:
        return rule_c
    is_under_way = sign * (last_c - rule_c) >= LEAST_DEPARTURE_K
    is_near = -LEAST_DEPARTURE_K < sign * (planned_c - last_c) < _HYSTERESIS_K
    return last_c if is_under_way and is_near else planned_c


def _bridged_c(plan: Trace, name: str, heating_c: float, last_c: float) -> float:
    """After preheating, go to the limit that is about to come rather than dip to the setback."""
    soon = int(plan.edges.searchsorted(plan.edges[0] + _BRIDGED_S))
    coming_c = float(plan[signals.COMFORT_MIN.of(name)][:soon].max())
    stays_over = plan[signals.ZONE_TEMP.of(name)][:soon].min() > coming_c - LEAST_DEPARTURE_K
    return max(heating_c, coming_c) if stays_over and last_c >= coming_c else heating_c


def _zone(
    site: Site, plan: Trace, row: Row, name: str, rule: ZoneSetpoints, last: ZoneSetpoints
) -> ZoneSetpoints:
    """A thermostat is told a planned temperature only while the plan heats or cools to reach it."""
    key, strategy = f"zone.{name}.", site.control.strategy
    if strategy == "opt":
        heating_c = _settled(
            1, _heating_c(site, plan, row, name), rule.zone_temp_c, last.zone_temp_c
        )
        if site.terminal_of(name) is None:
            heating_c = _bridged_c(plan, name, heating_c, last.zone_temp_c)
        cooling_c = _settled(
            -1, _cooling_c(site, plan, row, name), rule.cooling_temp_c, last.cooling_temp_c
        )
    else:
        lower_c, upper_c = row[key + "comfort_min_c"], row[key + "comfort_max_c"]
        heating_c = cooling_c = lower_c if strategy == "flt" else (lower_c + upper_c) / 2
    return within_limits(
        site,
        ZoneSetpoints(
            heating_c,
            cooling_c,
            round(row.get(key + "radiator_flow_m3_s", 0.0), 7),
            round(row[key + "air_flow_m3_s"], 3),
            round(row[key + "outside_air_fraction"], 3),
            round(row[key + "supply_air_temp_c"], 2),
        ),
    )


def _departs(zone: ZoneSetpoints, rule: ZoneSetpoints) -> bool:
    return zone.zone_temp_c > rule.zone_temp_c or zone.cooling_temp_c < rule.cooling_temp_c


def _air_handler(
    site: Site,
    plan: Trace,
    row: Row,
    name: str,
    zones: dict[str, ZoneSetpoints],
    rule: Setpoints,
    last: Setpoints,
    air_c: Mapping[str, float],
) -> AirHandlerOrder:
    """A departure that is not worth running the unit for is taken back from ``zones``."""
    order, served = rule.air_handlers[name], site.air_handlers[name].zones
    departing = [zone for zone in served if _departs(zones[zone], rule.zones[zone])]
    duty = _RUNNING_DUTY if last.air_handlers.get(name, order).on else _STARTING_DUTY
    on = order.on or bool(departing and row[signals.AIR_HANDLER_ON.of(name)] > duty)
    for zone in departing:
        if not on and all(emitter.ducted for emitter in site.emitters_of(zone)):
            usual = rule.zones[zone]
            zones[zone] = replace(
                zones[zone], zone_temp_c=usual.zone_temp_c, cooling_temp_c=usual.cooling_temp_c
            )
    supply_c = order.supply_air_temp_c
    # Colder air for one zone would have to be reheated for another. That is left to the plan only
    # where reheat draws what the unit's own coil does.
    is_heated = (
        air_c.get(zone, -np.inf) < zones[zone].zone_temp_c + HELD_K
        or _is_due(site, plan, zone, signals.HEAT.of(zone), _BRIDGED_S)
        or last.zones[zone].zone_temp_c > rule.zones[zone].zone_temp_c
        for zone in served
        if reheats_otherwise(site, name, zone)
    )
    if supply_c is not None and on and not any(is_heated):
        supply_c = supply_air_c(site, row, name, supply_c, zones, air_c)
    return replace(order, on=on, supply_air_temp_c=supply_c)


def depart(
    site: Site, plan: Trace, row: Row, rule: Setpoints, last: Setpoints, air_c: Mapping[str, float]
) -> Setpoints:
    """The rule's orders, with the plan's departures. A zone that ``air_c`` lacks has none."""
    zones = {
        name: _zone(site, plan, row, name, usual, last.zones[name]) if name in air_c else usual
        for name, usual in rule.zones.items()
    }
    orders = {
        name: _air_handler(site, plan, row, name, zones, rule, last, air_c)
        for name in rule.air_handlers
    }
    return replace(rule, zones=zones, air_handlers=orders)
