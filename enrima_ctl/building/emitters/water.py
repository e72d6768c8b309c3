"""What radiators and heated floors share: a circuit, a valve, and a margin of comfort.

A thermostat holds a room at its limit whatever the plan got wrong. A room that is steered by its
water temperature has no such help, so the plan keeps it a margin above the limit. The margin grows
while the room is colder than was planned, and fades again.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from enrima_ctl.building.emitters.base import Emitter, ZoneSupply
from enrima_ctl.core import signals
from enrima_ctl.core.component import Block, State
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.table import Name, RoomTemp
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.radiator import thermostatic_share
from enrima_ctl.physics.zone import Drivers, step

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

WATER_HEAT = signals.column("zone", "water_heat_kw", "kW", "Heat from the water", internal=True)
WATER_MOST = signals.column("zone", "water_most_kw", "kW", "With the valve open", internal=True)
MARGIN = signals.column("zone", "margin_k", "K", "Margin over the lower comfort limit", "end")

_METER_MEMORY_H = 72.0
_LEAST_MARGIN_K, _FIRST_MARGIN_K, _MOST_MARGIN_K = 0.2, 0.6, 1.0
_MARGIN_PER_KH, _MARGIN_FADES_H = 0.5, 72.0
# The margin also covers the loss of this share of an hour's forecast sun. For the next hours it
# covers as much of it as the room fell short of the last plan.
_DOUBTED_SUN, _MISSED_H, _MISSED = 0.4, 3.0, "missed_k"
# At the limit, a kelvin-hour of the margin costs this share of one under it.
_MARGIN_PRICE = 0.1
# A thermostat goes from open to shut over this band around its setpoint.
_THERMOSTAT_BAND_K = 0.5


class WaterEmitter(Emitter):
    """An emitter on a heating circuit."""

    circuit: Name | None = None
    """Its circuit. Needed where there are several."""
    valve: Literal["thermostat", "thermostatic", "none"] = "thermostat"
    """`thermostat` follows the zone's setpoint. The others are steered through the circuit."""
    valve_setpoint_c: RoomTemp = 22.0
    """The room temperature at which `thermostatic` valves let half the heat through."""

    @property
    def return_share(self) -> float:
        """The share of the supply's excess over the room that is left in the return, valve open."""
        raise NotImplementedError

    def circuit_in(self, site: Site) -> str:
        """The name of its circuit."""
        return self.circuit or site.first_circuit

    def carriers(self, site: Site) -> list[str]:
        return [site.all_circuits[self.circuit_in(site)].carrier]

    def is_steered(self, site: Site) -> bool:
        """Always on a heat pump, which loses 2% for each kelvin that a throttled valve wastes."""
        circuit = site.all_circuits[self.circuit_in(site)]
        wants_cool_water = circuit.varies and any(
            item.needs_cool_water(circuit.carrier) for item in site.equipment.values()
        )
        return self.valve != "thermostat" or wants_cool_water

    def passed_share(self, air_c: Value) -> Value:
        """The share of the heat that valves which nobody commands let through."""
        if self.valve == "thermostatic":
            return thermostatic_share(air_c - self.valve_setpoint_c)
        return 1.0

    def water_in(self, elapsed: Elapsed) -> tuple[bool, float]:
        """Whether its circuit was told to run in the step that ended, and its temperature."""
        assert elapsed.last
        readings, setpoints = elapsed.readings, elapsed.last.setpoints
        first = next(iter(setpoints.circuits), "")
        name = self.circuit or first
        order = setpoints.circuits.get(name)
        supply_c = order.supply_temp_c if order else setpoints.supply_water_temp_c
        if name == first:
            supply_c = readings.get(signals.SUPPLY_TEMP_READING.name, supply_c)
        supply_c = readings.get(signals.CIRCUIT_TEMP_READING.of(name), supply_c)
        return order is None or order.on or elapsed.shadow, supply_c

    def open_share(self, zone: str, elapsed: Elapsed, air_c: float) -> float:
        """The share of its full output that the pump and the valve are thought to have passed."""
        assert elapsed.last
        if not self.water_in(elapsed)[0]:
            return 0.0
        if self.valve != "thermostat":
            return float(self.passed_share(air_c))
        under_k = elapsed.last.setpoints.zones[zone].zone_temp_c - air_c
        return min(max(0.5 + under_k / _THERMOSTAT_BAND_K, 0.0), 1.0)

    def by_meter(
        self, zone: str, site: Site, state: State, elapsed: Elapsed, reckoned_kw: float
    ) -> tuple[float, State]:
        """The heat that it took from the water, and the running means to keep in its state.

        A meter tells when the heat came. It is scaled to the nameplate's mean, since the plan
        chooses the supply temperature by the nameplate.
        """
        metered_kw = elapsed.readings.get(signals.HEAT_READING.of(zone))
        if metered_kw is None or len(site.zones[zone].all_emitters) > 1:
            return reckoned_kw, {}
        metered_kw = min(max(metered_kw, 0.0), 5 * self.rated_kw)
        rate, least_kw = min(elapsed.hours / _METER_MEMORY_H, 1.0), 0.02 * self.rated_kw
        means = {
            key: (1 - rate) * state.get(key, 0.0) + rate * kw
            for key, kw in (("mean_metered_kw", metered_kw), ("mean_reckoned_kw", reckoned_kw))
        }
        scale = (means["mean_reckoned_kw"] + least_kw) / (means["mean_metered_kw"] + least_kw)
        return metered_kw * min(max(scale, 1 / 3), 3.0), means

    def observe(self, zone: str, site: Site, state: State, elapsed: Elapsed) -> State:
        if not self.is_steered(site):
            return {}
        margin_k = state.get(MARGIN.quantity, _FIRST_MARGIN_K) - _LEAST_MARGIN_K
        if elapsed.last and not elapsed.shadow:
            margin_k *= math.exp(-elapsed.hours / _MARGIN_FADES_H)
        air_c = elapsed.readings.get(signals.ZONE_TEMP_READING.of(zone))
        missed_k = state.get(_MISSED, 0.0) if elapsed.last else 0.0
        if elapsed.last and air_c is not None and not elapsed.shadow:
            row = elapsed.last.row
            planned_c = row.get(signals.ZONE_TEMP.of(zone), -math.inf)
            ends_s = math.floor((elapsed.last.start + 30) / site.step_s + 1) * site.step_s
            if elapsed.now > ends_s - 30:  # The plan promised nothing before its step's end.
                missed_k = max(planned_c - air_c, 0.0)
                due_c = min(planned_c, row[signals.COMFORT_MIN.of(zone)])
                margin_k += _MARGIN_PER_KH * min(max(due_c - air_c, 0.0), 0.3) * elapsed.hours
        return {MARGIN.quantity: min(_LEAST_MARGIN_K + margin_k, _MOST_MARGIN_K), _MISSED: missed_k}


class WaterSupply(ZoneSupply):
    """An emitter's draw on its circuit, and its zone's margin."""

    def __init__(self, program: Program, zone: str, spec: WaterEmitter, air_c: Value):
        super().__init__()
        site = program.site
        self._zone, self._circuit_name = zone, spec.circuit_in(site)
        self._circuit = site.all_circuits[self._circuit_name]
        self._supply_c = program.circuits[self._circuit_name].supply_c
        self._passed, self._kind = spec.passed_share(air_c), spec.kind
        self._is_commanded = spec.valve == "thermostat"
        self._inside: Block | None = None
        self._shut: Block | None = None
        """1 in the steps where it takes no heat, which lifts the limit of its open valves."""
        if spec.is_steered(site):
            self._inside, self._aim = program.variable(1.0), program.parameter()
            inside_k, self._margin = self._inside.symbol, program.parameter(1)
            program.require_positive(
                f"{zone}.{spec.kind}.margin", air_c + inside_k - self._aim.symbol
            )
            price = _MARGIN_PRICE * program.comfort_price_eur_kh(zone)
            program.penalise(price * inside_k**2 / (2 * self._margin.symbol))

    def draw(self, program: Program, heat_kw: Value, open_kw: Value, size_kw: float) -> Value:
        """Take heat from the circuit, up to what open valves pass. Returns what is spare."""
        name, duty = f"{self._zone}.{self._kind}", program.circuits[self._circuit_name].duty
        most_kw = self._passed * open_kw
        spare_kw = (most_kw * duty.symbol if duty else most_kw) - heat_kw
        if duty and not self._is_commanded:
            program.require_zero(name, spare_kw / size_kw)
        else:
            self._shut = program.parameter()
            program.require_positive(name, spare_kw / size_kw + self._shut.symbol)
        program.flow(self._circuit.carrier, self._zone, -heat_kw)
        program.add_output(signals.CIRCUIT_HEAT.of(self._circuit_name), heat_kw)
        program.add_output(WATER_HEAT.of(self._zone), heat_kw)
        program.add_output(WATER_MOST.of(self._zone), most_kw)
        return most_kw - heat_kw

    def _doubted_sun_k(self, numbers: Numbers) -> Value:
        sun = Drivers(1.0, 0.0, numbers.outlook[signals.SOLAR_GAIN.of(self._zone)], 0.0)
        model = numbers.start.zones[self._zone].model._replace(mass_gain_kw=0.0)
        sun_k = step(model, 0.0, 0.0, sun).air_free_c
        is_soon = numbers.hours.cumsum() <= _MISSED_H
        missed_k = numbers.start.of(self._zone).get(_MISSED, 0.0) * is_soon
        return np.clip(missed_k, np.minimum(_DOUBTED_SUN * sun_k, _MOST_MARGIN_K), sun_k)

    def load(self, numbers: Numbers) -> None:
        if self._inside is None:
            return
        margin_k = numbers.start.of(self._zone).get(MARGIN.quantity, 0.0)
        numbers.set(self._margin, margin_k or 1.0)
        if margin_k and numbers.strategy == "opt":
            lower_c, upper_c = (
                numbers.outlook[limit.of(self._zone)]
                for limit in (signals.COMFORT_MIN, signals.COMFORT_MAX)
            )
            aim_c = lower_c + margin_k + self._doubted_sun_k(numbers)
            numbers.set(self._aim, np.minimum(aim_c, (lower_c + upper_c) / 2))
        else:
            numbers.set(self._aim, -100.0)
            numbers.bound(self._inside, 0.0, 0.0)
