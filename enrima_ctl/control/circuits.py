"""Orders for the heating circuits: from the plan, from the rooms' feedback, and by the curve."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

from enrima_ctl.building.circuit import Circuit
from enrima_ctl.building.emitters.water import WATER_HEAT, WATER_MOST, WaterEmitter
from enrima_ctl.control.types import Decision
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import CircuitOrder, Setpoints
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.site import Site

# Water this much warmer than planned leaves thermostats something to work with.
_SUPPLY_MARGIN_K = 3.0
# Thermostats keep their pump while a room is within this of its lower limit.
_NEAR_LIMIT_K = 1.0
# A room needs heat before long if the outdoor air is this far under its limit.
_COLD_K = 8.0
# A thermostat that must stay open is set this far above its room.
_OPEN_K = 1.0
# From the first shortfall to the second, the supply rises from the plan's to its upper limit.
_FEEDBACK_K = (0.1, 1.1)
_RECOVERING_PER_H = 0.1
# Without thermostats, a circuit starts above the first share of a step and stops under the second.
_START_DUTY, _STOP_DUTY = 0.5, 0.15
_NO_HEAT_KW = 0.02
_TRIGGER_STEP_K, _TRIGGER_HOLD_S = 0.2, 120.0


def _order(circuit: Circuit, on: bool, supply_c: float, outdoor_c: float) -> CircuitOrder:
    supply_c = round(min(max(supply_c, circuit.lowest_c), circuit.supply_temp_c), 1)
    return CircuitOrder(on, supply_c, round(supply_c - float(circuit.curve_c(outdoor_c)), 1) + 0.0)


def _rule_c(site: Site, name: str, outdoor_c: float) -> float:
    """With no plan: the curve, or the upper limit where none is given and valves throttle."""
    circuit = site.all_circuits[name]
    if circuit.curve or any(each.valve == "none" for _, each in site.emitters_on(name)):
        return float(circuit.curve_c(outdoor_c))
    return circuit.supply_temp_c


def _with_circuits(site: Site, setpoints: Setpoints, orders: dict[str, CircuitOrder]) -> Setpoints:
    used = {name: order for name, order in orders.items() if site.emitters_on(name)}
    first_c = orders[site.first_circuit].supply_temp_c
    return replace(setpoints, circuits=used, supply_water_temp_c=first_c)


def by_curve(site: Site, setpoints: Setpoints, outdoor_c: float) -> Setpoints:
    """Hand every circuit back to its own curve."""
    orders = {
        name: CircuitOrder(True, round(_rule_c(site, name, outdoor_c), 1), 0.0)
        for name in site.all_circuits
    }
    return _with_circuits(site, setpoints, orders)


def lower_limit_c(zone: str, row: Row, elapsed: Elapsed) -> float:
    """A zone's lower limit at this instant. A row holds that of its step's end."""
    key = signals.COMFORT_MIN.of(zone)
    return min(row[key], elapsed.last.row[key]) if elapsed.last else row[key]


def _urgency(
    zones: Iterable[str], row: Row, elapsed: Elapsed, readings: Mapping[str, float]
) -> float:
    """From 0 to 1, how much the coldest room needs heat. An open window asks for none."""
    first_k, full_k = _FEEDBACK_K
    shortfalls_k = [
        lower_limit_c(zone, row, elapsed) - readings[key]
        for zone in zones
        if (key := signals.ZONE_TEMP_READING.of(zone)) in readings
        and readings.get(signals.WINDOW_READING.of(zone), 0.0) < 0.5
    ]
    return min(max((max(shortfalls_k, default=0.0) - first_k) / (full_k - first_k), 0.0), 1.0)


def _raised_c(site: Site, name: str, row: Row, elapsed: Elapsed, supply_c: float) -> float | None:
    """The supply temperature for a room under its limit, or None if there is no such room.

    It is raised in proportion, and goes on rising for as long as the room does not recover.
    """
    circuit, zones = site.all_circuits[name], [zone for zone, _ in site.emitters_on(name)]
    if not (share := _urgency(zones, row, elapsed, elapsed.readings)):
        return None
    supply_c += share * (circuit.supply_temp_c - supply_c)
    last = elapsed.last
    if last and name in last.setpoints.circuits and not elapsed.shadow:
        before = _urgency(zones, row, elapsed, last.readings)
        if before and before - share < _RECOVERING_PER_H * elapsed.hours:
            rise_k = share * elapsed.hours * (circuit.supply_temp_c - circuit.lowest_c)
            supply_c = max(supply_c, last.setpoints.circuits[name].supply_temp_c + rise_k)
    return supply_c


def _planned_opening(zone: str, row: Row) -> float:
    """The share of its water emitters' output at this supply temperature that a zone takes."""
    return row[WATER_HEAT.of(zone)] / max(row[WATER_MOST.of(zone)], 0.05)


def _may_need_heat(zone: str, row: Row, elapsed: Elapsed) -> bool:
    """Whether a room is near its limit, or may be: it is cold, and its sensor shows no change."""
    key, lower_c = signals.ZONE_TEMP_READING.of(zone), row[signals.COMFORT_MIN.of(zone)]
    read_c = elapsed.readings.get(key, math.inf)
    is_unsure = read_c in (math.inf, elapsed.last and elapsed.last.readings.get(key))
    is_near = min(row[signals.ZONE_TEMP.of(zone)], read_c) < lower_c + _NEAR_LIMIT_K
    return is_near or (is_unsure and row[signals.OUTDOOR_TEMP.name] < lower_c - _COLD_K)


def _runs(site: Site, name: str, row: Row, elapsed: Elapsed) -> bool:
    """Whether a circuit's pump should run. It cannot run for a part of the step."""
    order = elapsed.last.setpoints.circuits.get(name) if elapsed.last else None
    least_duty = _STOP_DUTY if order and order.on else _START_DUTY

    def needs_it(zone: str, emitter: WaterEmitter) -> bool:
        if emitter.valve != "thermostat" or emitter.is_slow(site):
            return _planned_opening(zone, row) > least_duty
        is_held = not emitter.is_steered(site) and _may_need_heat(zone, row, elapsed)
        return is_held or row[WATER_HEAT.of(zone)] > 2e-3 * emitter.rated_kw

    return any(needs_it(zone, emitter) for zone, emitter in site.emitters_on(name))


def _starts_early(
    site: Site, zone: str, emitter: WaterEmitter, row: Row, setpoints: Setpoints
) -> bool:
    """Whether a thermostat calls for more than the plan gives, as in the rule's optimum start."""
    planned_c = max(row[signals.ZONE_TEMP.of(zone)], row[signals.COMFORT_MIN.of(zone)])
    return not emitter.is_steered(site) and setpoints.zones[zone].zone_temp_c > planned_c + 0.1


def _thermostat_c(
    site: Site, zone: str, emitter: WaterEmitter, row: Row, elapsed: Elapsed
) -> float | None:
    """The setpoint that keeps a steered zone's valve open, or shut. None leaves it as planned."""
    if site.control.strategy != "opt" or not emitter.is_steered(site):
        return None
    lower_c, upper_c = (row[each.of(zone)] for each in (signals.COMFORT_MIN, signals.COMFORT_MAX))
    if _planned_opening(zone, row) < (_STOP_DUTY if emitter.is_slow(site) else 0.9):
        return lower_c if emitter.is_slow(site) else None
    read_c = elapsed.readings.get(signals.ZONE_TEMP_READING.of(zone), -math.inf)
    open_c = max(row[signals.ZONE_TEMP.of(zone)], read_c, lower_c) + _OPEN_K
    return round(min(open_c, upper_c, site.limits.max_setpoint_c), 2)


def steer(
    site: Site, row: Row, elapsed: Elapsed, setpoints: Setpoints, blind: Container[str] = ()
) -> Setpoints:
    """Add the circuits' orders to the setpoints of a plan's step.

    A room under its limit raises its circuit whatever the plan expected, and frees the heat
    sources from their orders. A circuit gets at least its curve while it serves a ``blind`` zone,
    or one that the rule warms up.
    """
    outdoor_c = elapsed.readings.get(
        signals.OUTDOOR_TEMP_READING.name, row[signals.OUTDOOR_TEMP.name]
    )
    orders, zones, urgent = {}, dict(setpoints.zones), set()
    for name, circuit in site.all_circuits.items():
        served = site.emitters_on(name)
        on, supply_c = _runs(site, name, row, elapsed), row[signals.CIRCUIT_SUPPLY_TEMP.of(name)]
        if not all(emitter.is_steered(site) for _, emitter in served):
            supply_c += _SUPPLY_MARGIN_K
        elif not on:
            supply_c = circuit.lowest_c
        raised_c = _raised_c(site, name, row, elapsed, supply_c)
        is_cold, supply_c = raised_c is not None, raised_c or supply_c
        by_rule = any(
            zone in blind or _starts_early(site, zone, each, row, setpoints)
            for zone, each in served
        )
        if by_rule:
            supply_c = max(supply_c, _rule_c(site, name, outdoor_c))
        if is_cold or by_rule or (on and row[signals.CIRCUIT_HEAT.of(name)] < _NO_HEAT_KW):
            urgent.add(circuit.carrier)
        orders[name] = _order(circuit, on or is_cold or by_rule, supply_c, outdoor_c)
        for zone, emitter in served:
            held_c = None if zone in blind else _thermostat_c(site, zone, emitter, row, elapsed)
            if held_c is not None:
                cooling_c = max(zones[zone].cooling_temp_c, held_c + 0.5)
                zones[zone] = replace(zones[zone], zone_temp_c=held_c, cooling_temp_c=cooling_c)
    return _freed(site, _with_circuits(site, replace(setpoints, zones=zones), orders), urgent)


def _freed(site: Site, setpoints: Setpoints, carriers: set[str]) -> Setpoints:
    """Let the sources of these carriers follow the demand."""
    freed = {
        name: item.on_demand(setpoints.devices.get(name, {}))
        for name, item in site.equipment.items()
        if item.carriers()[0] and carriers.intersection(item.carriers()[1])
    }
    return replace(setpoints, devices=setpoints.devices | freed) if freed else setpoints


def room_triggers(
    site: Site, decision: Decision, row: Row, latest: Mapping[str, float]
) -> Iterable[Trigger]:
    """A room that falls under its limit, or further under it, and a window that opens or shuts."""
    for zone in dict.fromkeys(z for name in site.all_circuits for z, _ in site.emitters_on(name)):
        reading, window = signals.ZONE_TEMP_READING.of(zone), signals.WINDOW_READING.of(zone)
        if window in latest:
            low, high = (0.5, math.inf) if latest[window] >= 0.5 else (-math.inf, 0.5)
            yield Trigger(f"a window of {zone} moved", window, low, high, hold_s=30.0)
        if reading in latest:
            low_c = min(row[signals.COMFORT_MIN.of(zone)], latest[reading]) - _TRIGGER_STEP_K
            yield Trigger(f"{zone} is too cold", reading, low=low_c, hold_s=_TRIGGER_HOLD_S)
