"""What converters and heat pumps share (Eqs. 13 and 15): part load, and on/off operation."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core import signals
from enrima_ctl.core.checks import TOLERANCE_KW, Checks
from enrima_ctl.core.component import Component, Start, State
from enrima_ctl.core.observation import Row
from enrima_ctl.core.orders import Setpoints
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import (
    Efficiency,
    Fraction,
    Name,
    NonNegative,
    Positive,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.base import Equipment, Rating
from enrima_ctl.equipment.switch import Switch, switched
from enrima_ctl.physics.maths import Value, positive_part

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program

# Any water that a plan may count on. A COP peaks near the source's temperature, and not at an end.
_WATER_C = np.arange(0.0, 151.0)[:, np.newaxis]
# A single plan only prefers fewer starts among schedules that cost the same.
_TIE_BREAK_EUR = 2e-4


class Duty(NamedTuple):
    """One of the main outputs that a unit makes in turn."""

    carrier: str
    efficiency: Value
    capacity_share: Value = 1.0
    """Its greatest output, relative to ``capacity_kw``."""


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
    min_off_minutes: Annotated[float, Field(ge=0, le=1440)] = 0.0
    """Once stopped, it rests this long. Needs `min_load`."""
    start_cost_eur: NonNegative | None = None
    """Wear and lost energy per start. Needs `min_load`."""
    part_load: tuple[tuple[Efficiency, Annotated[float, Field(ge=0.1, le=2)]], ...] = ()
    """Pairs of load and efficiency, each relative to full load: `[[0.3, 0.85], [0.6, 0.96]]`."""

    start_h: ClassVar[float] = 0.2
    """Where a start has no stated cost, the controller weighs it as this long at full load."""

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        for key in ("min_run_minutes", "min_off_minutes", "start_cost_eur"):
            if getattr(self, key) and not self.min_load:
                raise ValueError(f"{key} has no effect without min_load; add that too")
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

    @property
    def rated_input_kw(self) -> float:
        """What it draws at full load, on a cool day and for lukewarm water."""
        return self.capacity_kw / float(self.efficiency_at(2.0, 40.0))

    def efficiency_at(self, outdoor_c: Value, circuit_c: Value) -> Value:
        """Main output per kWh drawn, at full load."""
        raise NotImplementedError

    def efficiency_in(self, program: Program) -> Value:
        """The same in each step of a plan."""
        return self.efficiency_at(program.input("outdoor_temp_c"), program.water_c.get(self.output))

    @property
    def not_linear(self) -> tuple[str, ...]:
        """What an investment study must leave out."""
        return ("minimum load",) * bool(self.min_load) + ("part-load curve",) * bool(self.part_load)

    def input_curve(self) -> list[tuple[float, float]]:
        """Points of (load, input), both relative to full load (D2.2, Appendix C)."""
        points = {load: load / efficiency for load, efficiency in self.part_load}
        return sorted(({0.0: 0.0, 1.0: 1.0} | points).items())

    @property
    def rating(self) -> Rating:
        return Rating(max(self.capacity_kw, self.rated_input_kw))

    def carriers(self) -> tuple[list[str], list[str]]:
        return [self.input], [self.output, *self.byproduct_shares]

    def formulate(self, name: str, program: Program) -> Component:
        return UnitModel(program, name, self)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        self.guard_load(name, checks, plan, plan[signals.POWER.of(name)])
        self.guard_conversion(name, checks, plan)

    def guard_conversion(
        self, name: str, checks: Checks, plan: Trace, heater_kw: Value = 0.0, also: Value = None
    ) -> None:
        """Check that its flows match its output, at an efficiency that it can have.

        ``heater_kw`` passes from its input to its output, and ``also`` is a further efficiency.
        """
        power_kw = plan[signals.POWER.of(name)]
        drawn_kw = -plan[signals.flow(self.input, name)] - heater_kw
        made_kw = {carrier: plan[signals.flow(carrier, name)] for carrier in self.carriers()[1]}
        for carrier, share in self.byproduct_shares.items():
            checks.equal(f"the {carrier} from {name}", made_kw.pop(carrier), share * drawn_kw)
        checks.equal(f"the output of {name}", sum(made_kw.values()) - heater_kw, power_kw)
        full = np.atleast_2d(self.efficiency_at(plan[signals.OUTDOOR_TEMP.name], _WATER_C))
        best, worst = full.max(axis=0), full.min(axis=0)
        if also is not None:
            best, worst = np.maximum(best, also), np.minimum(worst, also)
        part = [1.0, *(efficiency for _, efficiency in self.part_load)]
        best, worst = best * max(part), worst * min(part)
        # The corners of the part-load curve are rounded.
        slack_kw = TOLERANCE_KW + 0.02 * self.capacity_kw / worst * bool(self.part_load)
        least_kw, most_kw = power_kw / best - slack_kw, power_kw / worst + slack_kw
        checks.within(f"the input of {name}", drawn_kw, least_kw, most_kw)

    def guard_load(self, name: str, checks: Checks, plan: Trace, power_kw: Array) -> None:
        """Check that it is off, or between its minimum load and its capacity."""
        on = plan.columns.get(signals.RUNNING.of(name), 1.0 * (power_kw > TOLERANCE_KW)).copy()
        on[0] = round(on[0])  # Only steps far ahead may be run in part.
        most_kw = self.capacity_kw * on
        checks.within(f"the power of {name}", power_kw, self.min_load * most_kw, most_kw)

    def drawn_per_kwh(self, row: Row) -> float:
        return 1 / float(self.efficiency_at(row["outdoor_temp_c"], row["supply_water_temp_c"]))

    def marginal_eur_kwh(self, eur_kwh: Mapping[str, float], row: Row) -> float | None:
        if self.byproduct_shares:
            return None
        return eur_kwh[self.input] * self.drawn_per_kwh(row) + self.running_cost_eur_kwh

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        return ("on_since" in state) == (ended.get(signals.RUNNING.of(name), 0.0) > 0.5)

    def note_order(self, name: str, state: State, now: float, setpoints: Setpoints) -> State:
        is_on = setpoints.equipment_kw.get(name, 0.0) > 0
        return switched(state, now, is_on) if self.min_load else {}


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
        self._name, self._spec, self._program = name, spec, program
        duties = self._duties(program)
        # Each is the share of the step at full load that goes to a duty, times ``capacity_kw``.
        self._outputs = [program.variable(min(spec.capacity_kw / 4, 25.0)) for _ in duties]
        self.relative_load = load = sum(each.symbol for each in self._outputs) / spec.capacity_kw
        self._switch = None
        if spec.min_load:
            times = (spec.min_run_minutes, spec.min_off_minutes)
            self._switch = Switch(program, name, *times, spec.start_cost_eur or 0.0)
            self._switch.limit(self._outputs, spec.min_load * spec.capacity_kw, spec.capacity_kw)
            program.forced.update(spec.carriers()[1])
            program.outputs[signals.RUNNING.of(name)] = self._switch.on.symbol
        elif len(duties) > 1:
            program.require_positive(f"{name}.load", 1 - load)
        on = self._switch.on.symbol if self._switch else 1.0
        # What part load costs or gains is counted at the first duty's efficiency.
        extra_kw = spec.capacity_kw * (_relative_input(spec, load, on) - load)
        input_kw = extra_kw * duties[0].capacity_share / duties[0].efficiency
        input_kw, output_kw = input_kw if spec.part_load else 0.0, program.zeros()
        for duty, block in zip(duties, self._outputs, strict=True):
            made_kw = duty.capacity_share * block.symbol
            program.generate(duty.carrier, name, made_kw)
            input_kw, output_kw = input_kw + made_kw / duty.efficiency, output_kw + made_kw
        program.flow(spec.input, name, -input_kw)
        self._most_kw: dict[str, Value] = {spec.output: spec.capacity_kw}
        most_drawn = max(drawn for _, drawn in spec.input_curve())
        self._most_input_kw = spec.capacity_kw * most_drawn / spec.lowest_efficiency
        for carrier, share in spec.byproduct_shares.items():
            program.generate(carrier, name, share * input_kw)
            self._most_kw[carrier] = share * self._most_input_kw
        program.cost_eur += spec.running_cost_eur_kwh * output_kw * program.hours.symbol
        program.outputs[f"equipment.{name}.power_kw"] = output_kw

    def _duties(self, program: Program) -> list[Duty]:
        return [Duty(self._spec.output, self._spec.efficiency_in(program))]

    def load(self, numbers: Numbers) -> None:
        for block in self._outputs:
            numbers.bound(block, 0.0, self._spec.capacity_kw)
        for carrier, most_kw in self._most_kw.items():
            numbers.most_made_kw[carrier] += most_kw
        if self._switch:
            self._switch.load(numbers)
            numbers.most_forced_kw[self._spec.input] += self._most_input_kw
            if self._spec.start_cost_eur is None:
                self._switch.start_cost_eur = self._usual_start_eur(numbers)

    def _usual_start_eur(self, numbers: Numbers) -> float:
        spec, program = self._spec, self._program
        if not program.in_closed_loop:
            return _TIE_BREAK_EUR
        prices = numbers.outlook.columns.get(signals.PRICE.of(spec.input))
        eur_kwh = numbers.parameters[program.dearest_eur_kwh.at].item()
        if prices is not None:
            eur_kwh = float(np.abs(prices).mean()) / program.site.money.per_eur
        return float(spec.start_h * spec.rated_input_kw * eur_kwh)

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        if self._switch:
            starts = self._switch.starts(numbers, columns[signals.RUNNING.of(self._name)])
            columns[signals.STARTS.of(self._name)] = starts
            columns[signals.COST.name] += (self._spec.start_cost_eur or 0.0) * starts
