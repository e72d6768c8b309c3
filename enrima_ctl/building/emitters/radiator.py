"""A water radiator on a heating circuit (Eqs. 3 to 7).

Heat is the variable, bounded by the output at the least and the greatest flow. Flow and return
temperature follow from it after the solve. The heat billed is the heat delivered.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.building.emitters.base import EMITTERS, ZoneNeeds, ZoneSupply
from enrima_ctl.building.emitters.water import MARGIN, WaterEmitter, WaterSupply
from enrima_ctl.core import signals
from enrima_ctl.core.component import State
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import Fraction, NonNegative, Positive
from enrima_ctl.physics import radiator
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

# A kWh of a radiator's reserve is worth this many of the dearest that the site buys.
_RESERVE_PRICE = 3.0
# Up to this exponent it stands for a heated floor, of which only the least delay is certain.
_FLOOR_EXPONENT, _FLOOR_LAG_H = 1.15, 1.0
# A floor's cool water takes more heat in a surge than its room gets, and all of it at the surge's
# poor COP. An hour at the nameplate output over the room's costs this share of it again.
_SURGE_PRICE = 0.5
_NEAR_WATER_K, _SUMMER_ROOM_C = 5.0, 25.0
_LAGGED, _UNSTOPPED = "lagged_heat_kw", "unstopped_kw"
_OWN_HEAT = signals.column("zone", "radiator_heat_kw", "kW", "Radiator heat", internal=True)


@EMITTERS.register
class Radiator(WaterEmitter):
    """All the radiators of a zone, as one."""

    kind: Literal["radiator"] = "radiator"
    nominal_kw: Positive
    """The nameplate output."""
    nominal_excess_k: Positive = 49.326
    """Log mean of water over room temperature at that output: 49.326 for 80/60/20 °C."""
    exponent: Annotated[float, Field(ge=1, le=1.6)] = 1.33
    """1.33 for radiators, 1.1 for floor heating."""
    max_flow_m3_s: Positive | None = None
    """By default, the flow that carries the nameplate output with a drop of 20 K."""
    min_flow_m3_s: NonNegative = 0.0
    """The flow that the valve cannot shut off."""
    radiant_fraction: Fraction = 0.3
    """The share of the output that warms the mass and not the air."""

    @property
    def full_flow_m3_s(self) -> float:
        """The flow with the valve open."""
        return self.max_flow_m3_s or self.nominal_kw / (20 * 4178.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_flow_m3_s >= self.full_flow_m3_s:
            raise ValueError("min_flow_m3_s must be below max_flow_m3_s; lower it")
        if self.min_flow_m3_s and self.valve != "thermostat":
            raise ValueError('min_flow_m3_s applies only to valve = "thermostat"; remove it')
        return self

    @property
    def rated_kw(self) -> float:
        return self.nominal_kw

    @property
    def radiant_share(self) -> float:
        return self.radiant_fraction

    @property
    def return_share(self) -> float:
        excess_k, flow_m3_s = self.nominal_excess_k, self.full_flow_m3_s
        drop_k = radiator.heat_kw(self, flow_m3_s, excess_k) / (radiator.WATER_KJ_M3K * flow_m3_s)
        return float(1 - drop_k / excess_k)

    def is_slow(self, site: Site) -> bool:
        return self.exponent <= _FLOOR_EXPONENT and self.is_steered(site)

    def formulate(self, zone: str, program: Program, air_c: Value) -> ZoneSupply:
        return RadiatorModel(program, zone, self, air_c)

    def _output_kw(self, flow_m3_s: float, elapsed: Elapsed, air_c: float) -> float:
        excess_k = self.water_in(elapsed)[1] - air_c
        return float(radiator.heat_kw(self, max(flow_m3_s, 1e-9), excess_k))

    def most_kw(self, elapsed: Elapsed, air_c: float) -> float:
        return self._output_kw(self.full_flow_m3_s, elapsed, air_c)

    def observe(self, zone: str, site: Site, state: State, elapsed: Elapsed) -> State:
        own, last = super().observe(zone, site, state, elapsed), elapsed.last
        if last is None or not self.is_slow(site):
            return own
        planned_c = last.row.get(signals.ZONE_TEMP.of(zone), last.row[signals.COMFORT_MIN.of(zone)])
        air_c = elapsed.readings.get(signals.ZONE_TEMP_READING.of(zone), planned_c)
        water_kw = self._by_flow_kw(zone, elapsed, air_c)
        stopped_kw = 0.0
        if water_kw is None:
            share, most_kw = self.open_share(zone, elapsed, air_c), self.most_kw(elapsed, air_c)
            water_kw = share * most_kw
            # Such a floor may have no valves, and a pump that takes no order.
            stopped_kw = (float(self.passed_share(air_c)) - share) * most_kw
        water_kw, means = self.by_meter(zone, site, state, elapsed, water_kw)
        kept = _FLOOR_LAG_H / (_FLOOR_LAG_H + elapsed.hours)
        inputs_kw = {_LAGGED: water_kw, _UNSTOPPED: 0.0 if means else stopped_kw}
        lagged = {key: kw + kept * (state.get(key, kw) - kw) for key, kw in inputs_kw.items()}
        return own | means | lagged

    def unstopped_kw(self, zone: str, elapsed: Elapsed) -> float:
        kw = elapsed.states.get(zone, {}).get(_UNSTOPPED, 0.0)
        return kw if kw > 0.02 * self.nominal_kw else 0.0

    def _by_flow_kw(self, zone: str, elapsed: Elapsed, air_c: float) -> float | None:
        readings = elapsed.readings
        valve_m3_s = readings.get(signals.VALVE_READING.of(zone), math.nan) * self.full_flow_m3_s
        flow_m3_s = readings.get(signals.FLOW_READING.of(zone), valve_m3_s)
        return None if math.isnan(flow_m3_s) else self._output_kw(flow_m3_s, elapsed, air_c)

    def measured_kw(self, zone: str, elapsed: Elapsed, air_c: float) -> float | None:
        state = elapsed.states.get(zone, {})
        known_kw = state.get(_LAGGED, self._by_flow_kw(zone, elapsed, air_c))
        if known_kw is not None:
            return known_kw
        share = self.open_share(zone, elapsed, air_c)
        is_held_open = share == 1 and MARGIN.quantity in state
        if self.valve == "thermostat" and (elapsed.shadow or not is_held_open):
            return None
        return share * self.most_kw(elapsed, air_c)


class _Lag:
    """A first-order delay from the water to the room. A plan with no history has none."""

    def __init__(self, program: Program, zone: str, water_kw: Value, nominal_kw: float):
        size_kw = nominal_kw / 10
        self._zone, self.given = zone, program.variable(size_kw)
        self._start, self._lag_h = program.parameter(1), program.parameter(1)
        given_kw = self.given.symbol
        rise_kw_h = (given_kw - program.before(self._start.symbol, given_kw)) / program.hours.symbol
        balance_kw = water_kw - given_kw - self._lag_h.symbol * rise_kw_h
        program.require_zero(f"{zone}.lag", balance_kw / size_kw)
        price = _SURGE_PRICE * program.dearest_eur_kwh.symbol
        program.penalise(price * (water_kw - given_kw) ** 2 / nominal_kw)

    def load(self, numbers: Numbers, factor: float) -> None:
        state = numbers.start.of(self._zone)
        numbers.set(self._start, factor * state.get(_LAGGED, 0.0))
        numbers.set(self._lag_h, _FLOOR_LAG_H * (_LAGGED in state))
        numbers.bound(self.given, -np.inf, np.inf)


class RadiatorModel(WaterSupply):
    """One zone's radiator. The last part of its output is a reserve, which costs extra."""

    def __init__(self, program: Program, zone: str, spec: Radiator, air_c: Value):
        super().__init__(program, zone, spec, air_c)
        self._spec, self._factor = spec, program.parameter(1)
        self._heat = program.variable(spec.nominal_kw / 10)
        self.heat_kw, self.heating = self._heat.symbol, [self._heat]
        # Only a zone with mass can be warmed ahead so as to keep a reserve.
        self._reserve = None
        if program.site.zones[zone].has_mass:
            self._reserve = program.variable(self._heat.size)
            self.heat_kw = self.heat_kw + self._reserve.symbol
            self.heating.append(self._reserve)
            program.penalise(_RESERVE_PRICE * program.dearest_eur_kwh.symbol * self._reserve.symbol)

        def output_kw(flow_m3_s: float) -> Value:
            excess_k = self._supply_c - air_c
            return self._factor.symbol * radiator.heat_curve_kw(spec, flow_m3_s, excess_k)

        if spec.min_flow_m3_s:
            self.heat_kw = self.heat_kw + output_kw(spec.min_flow_m3_s)
        spare_kw = self.draw(program, self.heat_kw, output_kw(spec.full_flow_m3_s), self._heat.size)
        program.outputs[_OWN_HEAT.of(zone)] = self.heat_kw
        self._lag = (
            _Lag(program, zone, self.heat_kw, spec.nominal_kw)
            if spec.is_slow(program.site)
            else None
        )
        if self._lag:
            self.heat_kw = self._lag.given.symbol
        program.add_output(signals.HEAT.of(zone), self.heat_kw)
        program.add_output(signals.SPARE_HEAT.of(zone), spare_kw)

    def load(self, numbers: Numbers) -> None:
        super().load(numbers)
        spec, top_c = self._spec, self._circuit.supply_temp_c
        factor = numbers.start.zones[self._zone].model.radiator_factor
        numbers.set(self._factor, factor)
        if self._lag:
            self._lag.load(numbers, factor)
        if self._reserve:
            outlook = numbers.outlook
            share = numbers.start.heat_reserve * outlook[signals.OCCUPIED.of(self._zone)]
            share[0] = 0.0
            excess_k = top_c - outlook[signals.COMFORT_MIN.of(self._zone)]
            most_kw = factor * radiator.heat_kw(spec, spec.full_flow_m3_s, excess_k)
            usual_kw = np.maximum(most_kw - share * factor * spec.nominal_kw, most_kw / 2)
            numbers.bound(self._heat, 0.0, np.where(share > 0, usual_kw, np.inf))
            numbers.bound(self._reserve, 0.0, np.where(share > 0, np.inf, 0.0))
        if spec.min_flow_m3_s:
            leak_kw = radiator.heat_kw(spec, spec.min_flow_m3_s, top_c)
            numbers.most_forced_kw[self._circuit.carrier] += factor * leak_kw

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        numbers.guess[self._heat.at] = needs.heat_kw
        # In a summer room that is as warm as the water, the output's limit has a corner at which
        # solvers are slow.
        if self._shut and not needs.heat_kw.any():
            is_shut = needs.warmest_c > max(self._circuit.lowest_c - _NEAR_WATER_K, _SUMMER_ROOM_C)
            numbers.set(self._shut, is_shut)
            for block in self.heating:
                numbers.upper[block.at][is_shut] = 0.0

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        zone, spec = self._zone, self._spec
        supply_c = columns[signals.CIRCUIT_SUPPLY_TEMP.of(self._circuit_name)]
        heat_kw = columns.pop(_OWN_HEAT.of(zone)) / numbers.start.zones[zone].model.radiator_factor
        excess_k = supply_c - columns[signals.ZONE_TEMP.of(zone)]
        flow, drop_k = radiator.flow_and_drop(spec, heat_kw, excess_k)
        columns[signals.RADIATOR_FLOW.of(zone)] = np.minimum(flow, spec.full_flow_m3_s)
        columns[signals.RETURN_TEMP.of(zone)] = supply_c - drop_k
