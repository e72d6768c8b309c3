"""What converters and heat pumps share (Eqs. 13 and 15): part load, and on/off operation."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core.checks import TOLERANCE_KW, Checks
from enrima_ctl.core.component import Component, Start, State
from enrima_ctl.core.observation import Row
from enrima_ctl.core.orders import Setpoints
from enrima_ctl.core.table import (
    Efficiency,
    Fraction,
    Name,
    NonNegative,
    Positive,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.base import Equipment
from enrima_ctl.equipment.switch import Switch
from enrima_ctl.physics.maths import Value, positive_part

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program


class Unit(Equipment):
    """A machine that draws one carrier and makes another."""

    input: Name
    """The carrier that it draws."""
    output: Name
    """The carrier of its main output."""
    capacity_kw: Positive
    """The greatest main output."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Upkeep per kWh of main output."""
    min_load: Fraction = 0.0
    """The unit is off, or above this share of its capacity."""
    min_run_minutes: Annotated[float, Field(ge=0, le=1440)] = 0.0
    """Once started, it runs this long. Needs `min_load`."""
    part_load: tuple[tuple[Efficiency, Annotated[float, Field(ge=0.1, le=2)]], ...] = ()
    """Pairs of load and efficiency, each relative to full load: `[[0.3, 0.85], [0.6, 0.96]]`."""

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.min_run_minutes and not self.min_load:
            raise ValueError("min_run_minutes has no effect without min_load; add that too")
        loads = [load for load, _ in self.part_load]
        if loads != sorted(set(loads)):
            raise ValueError("the loads of part_load must rise; sort the pairs")
        return self

    @property
    def byproduct_shares(self) -> dict[str, float]:
        """Further outputs per kWh drawn, by carrier."""
        return {}

    @property
    def lowest_efficiency(self) -> float:
        """The least main output per kWh drawn at full load."""
        return 1.0

    def efficiency_at(self, outdoor_c: Value, circuit_c: Value) -> Value:
        """Main output per kWh drawn, at full load."""
        raise NotImplementedError

    def efficiency_in(self, program: Program) -> Value:
        """The same in each step of a plan."""
        return self.efficiency_at(program.input("outdoor_temp_c"), program.water_c.get(self.output))

    def input_curve(self) -> list[tuple[float, float]]:
        """Points of (load, input), both relative to full load (D2.2, Appendix C)."""
        points = {load: load / efficiency for load, efficiency in self.part_load}
        return sorted(({0.0: 0.0, 1.0: 1.0} | points).items())

    def carriers(self) -> tuple[list[str], list[str]]:
        return [self.input], [self.output, *self.byproduct_shares]

    def formulate(self, name: str, program: Program) -> Component:
        return UnitModel(program, name, self)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        power_kw = plan[f"equipment.{name}.power_kw"]
        least_kw = self.min_load * self.capacity_kw * (power_kw > TOLERANCE_KW)
        checks.within(f"the power of {name}", power_kw, least_kw, self.capacity_kw)

    def marginal_eur_kwh(self, eur_kwh: Mapping[str, float], row: Row) -> float | None:
        if self.byproduct_shares:
            return None
        efficiency = self.efficiency_at(row["outdoor_temp_c"], row["supply_water_temp_c"])
        return eur_kwh[self.input] / float(efficiency) + self.running_cost_eur_kwh

    def note_order(self, name: str, state: State, now: float, setpoints: Setpoints) -> State:
        if self.min_load and setpoints.equipment_kw.get(name, 0.0) > 0:
            return {"on_since": min(state.get("on_since", now), now)}
        return {}


def _relative_input(spec: Unit, load: Value, on: Value) -> Value:
    """The input curve from the minimum load up, with its corners rounded.

    A unit that is on for a share of the step draws that share of what it would at its load then.
    """
    loads, inputs = zip(*spec.input_curve(), strict=True)
    least = float(np.interp(spec.min_load, loads, inputs))
    points = [(spec.min_load, least), *(p for p in spec.input_curve() if p[0] > spec.min_load)]
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)] or [1.0]
    drawn = least * on + slopes[0] * (load - spec.min_load * on)
    for (corner, _), (before, after) in zip(points[1:-1], pairwise(slopes), strict=True):
        idle = positive_part(-corner * on, 0.02)
        drawn += (after - before) * (positive_part(load - corner * on, 0.02) - idle)
    return drawn


class UnitModel(Component):
    """A unit's output, and what it draws and makes besides."""

    def __init__(self, program: Program, name: str, spec: Unit):
        self._spec = spec
        self._output = program.variable(min(spec.capacity_kw / 4, 25.0))
        output_kw = self._output.symbol
        load = output_kw / spec.capacity_kw
        self._switch = Switch(program, name, spec, self._output) if spec.min_load else None
        on = self._switch.on.symbol if self._switch else 1.0
        input_kw = spec.capacity_kw * _relative_input(spec, load, on)
        input_kw /= spec.efficiency_in(program)
        program.flow(spec.input, name, -input_kw)
        program.generate(spec.output, name, output_kw)
        self._most_kw = {spec.output: spec.capacity_kw}
        most_drawn = max(drawn for _, drawn in spec.input_curve())
        self._most_input_kw = spec.capacity_kw * most_drawn / spec.lowest_efficiency
        for carrier, share in spec.byproduct_shares.items():
            program.generate(carrier, name, share * input_kw)
            self._most_kw[carrier] = share * self._most_input_kw
        program.cost_eur += spec.running_cost_eur_kwh * output_kw * program.hours.symbol
        program.outputs[f"equipment.{name}.power_kw"] = output_kw

    def load(self, numbers: Numbers) -> None:
        numbers.bound(self._output, 0.0, self._spec.capacity_kw)
        for carrier, most_kw in self._most_kw.items():
            numbers.most_made_kw[carrier] += most_kw
        if self._switch:
            self._switch.load(numbers)
            numbers.most_forced_kw[self._spec.input] += self._most_input_kw
