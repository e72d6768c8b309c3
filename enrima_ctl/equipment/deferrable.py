"""A load that must run for a time within each of its windows: a dishwasher, a pool pump."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH, Component, Start, State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import DeviceOrder, Setpoints
from enrima_ctl.core.schedule import SLOT_S, Period, Timetable
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.shedding import PAUSE_LOAD, URGENT, Sheddable
from enrima_ctl.core.table import Name, Positive
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.equipment.base import EQUIPMENT, Equipment, Rating
from enrima_ctl.equipment.coefficients import Coefficients, StudyYear, flexible_load
from enrima_ctl.equipment.stays import ENDS_AFTER, STARTS_AFTER, STAY
from enrima_ctl.equipment.switch import Switch

if TYPE_CHECKING:
    from enrima_ctl.control.forecast import Outlook
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

# Of the window that a step falls in, as the plan begins.
_DONE = signals.column("equipment", "done_kwh", "kWh", "Drawn in this window", internal=True)
_DUE = signals.column("equipment", "due_kwh", "kWh", "Left to draw", internal=True)

# Of two equally cheap hours the earlier wins, which leaves time for what may go wrong.
_DELAY_EUR_KWH_H = 2e-4
_MISSING_EUR_KWH = LAST_RESORT_EUR_KWH / 2
# A run that lacks no more than this is done, and a step may begin this much late.
_SLACK_H = 1 / 120
# A plan goes on while the draw is within this share of full power of what it foretold.
_ON_COURSE = 0.1


@EQUIPMENT.register
class Deferrable(Equipment):
    """A load that draws a steady power for its run time, once in each window."""

    kind: Literal["deferrable"] = "deferrable"
    carrier: Name = "electricity"
    """What it draws."""
    window: Annotated[tuple[Period, ...], Field(min_length=1)]
    """When it may run. A window of over a day counts anew at each midnight."""
    energy_kwh: Positive
    """What a run takes."""
    run_minutes: Annotated[float, Field(ge=5, le=1440)]
    """How long a run lasts."""
    interruptible: bool = False
    """Whether a run may be split."""

    readings: ClassVar[tuple[str, ...]] = ("plugged", "power")
    order_keys: ClassVar[tuple[str, ...]] = ("power_kw",)
    is_load: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        minutes = Timetable(0.0, ((each, 1.0) for each in self.window)).longest_run() * SLOT_S / 60
        if minutes < self.run_minutes:
            raise ValueError(f"run_minutes is over its longest window, of {minutes:g}; widen that")
        return self

    @property
    def power_kw(self) -> float:
        """What it draws while it runs."""
        return self.energy_kwh * 60 / self.run_minutes

    @property
    def rating(self) -> Rating:
        # An appliance's heater draws several times its mean.
        return Rating(self.power_kw * (1 if self.interruptible else 4))

    def carriers(self) -> tuple[list[str], list[str]]:
        return [self.carrier], []

    def forecast(self, name: str, outlook: Outlook) -> dict[str, Array]:
        edges, state = outlook.span.edges, outlook.states.get(name, {})
        every = (STAY, STARTS_AFTER, ENDS_AFTER, _DONE, _DUE)
        columns, free = {signal: np.zeros(len(edges) - 1) for signal in every}, 0
        is_ready = outlook.readings.get(signals.PLUGGED_READING.of(name), 1.0) > 0
        for number, (start, end) in enumerate(outlook.span.intervals(self.window, daily=True), 1):
            done_kwh = sum(
                state[kwh]
                for kwh, at in (("done_kwh", "done_at"), ("unseen_kwh", "unseen_at"))
                if start - 60 <= state.get(at, -math.inf) < end - 60
            )
            is_due = done_kwh < self.energy_kwh - _SLACK_H * self.power_kw
            if is_due and done_kwh and not self.interruptible:  # A late run is not cut short.
                end = max(end, edges[0] + (self.energy_kwh - done_kwh) / self.power_kw * HOUR_S)
            first = max(int(edges[1:].searchsorted(start, "right")), free)
            stop = int(edges[:-1].searchsorted(end - 30))
            if first < stop:
                at, free = slice(first, stop), stop
                columns[STAY][at], columns[_DONE][at] = number, done_kwh
                columns[STARTS_AFTER][at] = np.maximum(start - edges[at], 0.0)
                columns[ENDS_AFTER][at] = end - edges[at]
                is_due &= is_ready or first > 0
                columns[_DUE][at] = (self.energy_kwh - done_kwh) * is_due
        return {signal.quantity: values for signal, values in columns.items()}

    def formulate(self, name: str, program: Program) -> Component:
        return DeferrableModel(program, name, self)

    def coefficients(self, year: StudyYear) -> Coefficients:
        inside = np.array(year.during(self.window))
        if (whole_days := inside.min(axis=1) > 0).any():  # A stay must end, for the next to begin.
            inside[whole_days, 0] = 0.0
        store = flexible_load(self.carrier, inside, self.energy_kwh, self.power_kw)
        left_out = () if self.interruptible else ("a run in one piece",)
        return Coefficients(self.energy_kwh, "kWh", (), store, left_out=left_out)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        checks.within(f"the power of {name}", plan[signals.POWER.of(name)], 0.0, self.power_kw)

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """A run in one piece is timed from its start. Any other goes by its meter, or its order."""
        last, metered_kw = elapsed.last, elapsed.readings.get(signals.POWER_READING.of(name))
        if last is None:
            if "on_at" not in state:
                return state
            # Across a restart, it is taken to have followed its last order.
            unseen_h = min(max(elapsed.since_update_s, 0.0) / HOUR_S, 24.0)
            unseen_kwh = state.get("unseen_kwh", 0.0) + self.power_kw * unseen_h
            return state | {"unseen_kwh": unseen_kwh, "unseen_at": state["on_at"]}
        order_kw = last.setpoints.devices.get(name, {}).get("power_kw")
        done_kwh, begins = last.row[_DONE.of(name)], last.start + last.row[STARTS_AFTER.of(name)]
        drawn_kw = (order_kw or 0.0) if metered_kw is None else max(metered_kw, 0.0)
        if self.interruptible:
            done_kwh += drawn_kw * elapsed.hours
        elif order_kw or done_kwh or drawn_kw > 0.1 * self.power_kw:
            done_kwh += self.power_kw * elapsed.hours
        drawn = {"drawn_kw": drawn_kw}
        if metered_kw is None:
            drawn["drawn_kw"] = min(drawn_kw, last.row[_DUE.of(name)] / elapsed.hours)
        return drawn | (
            {"done_kwh": done_kwh, "done_at": begins} if last.row[STAY.of(name)] else {}
        )

    def note_order(self, name: str, state: State, now: float, setpoints: Setpoints) -> State:
        state = {key: value for key, value in state.items() if key != "on_at"}
        return state | ({"on_at": now} if setpoints.devices.get(name, {}).get("power_kw") else {})

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        off_kw = state.get("drawn_kw", 0.0) - ended[signals.POWER.of(name)]
        return abs(off_kw) <= _ON_COURSE * self.power_kw

    def measured_flow_kw(self, carrier: str, state: State) -> float | None:
        return -state["drawn_kw"] if "drawn_kw" in state else None

    def order(self, name: str, plan: Trace) -> DeviceOrder:
        """It is either on or off, so it is on where the plan gives it most of what it can take."""
        power_kw, due_kwh, opens_s, ends_s = (
            plan[signal.of(name)].item(0)
            for signal in (signals.POWER, _DUE, STARTS_AFTER, ENDS_AFTER)
        )
        hours = plan.hours.item(0)
        most_kwh = min(self.power_kw * min(hours, ends_s / HOUR_S), due_kwh)
        cannot_wait = due_kwh > self.power_kw * (ends_s / HOUR_S - hours + _SLACK_H)
        is_on = power_kw * hours > (1e-3 if cannot_wait else 0.5) * most_kwh
        return {"power_kw": round(self.power_kw, 3) if due_kwh and is_on and opens_s < 30 else 0.0}

    def sheddable(
        self, name: str, site: Site, row: Row, order: DeviceOrder, latest: Mapping[str, float]
    ) -> Sheddable:
        """A run in one piece is never broken off."""
        metered_kw = latest.get(signals.POWER_READING.of(name))
        spare_h = row.get(ENDS_AFTER.of(name), math.inf) / HOUR_S
        spare_h -= row.get(_DUE.of(name), 0.0) / self.power_kw
        stages = ((PAUSE_LOAD if spare_h > 1 else URGENT, 0.0),) * self.interruptible
        draw_kw = order.get("power_kw", metered_kw or 0.0)
        return Sheddable(
            self.carrier, draw_kw, stages, lambda _: {"power_kw": 0.0}, draw_kw, metered_kw
        )

    def triggers(
        self, name: str, now: float, row: Row, setpoints: Setpoints, latest: Mapping[str, float]
    ) -> Iterable[Trigger]:
        plug = signals.PLUGGED_READING.of(name)
        yield Trigger(f"a job for {name}", plug, high=0.5)
        yield Trigger(f"the end of the job for {name}", plug, low=0.5)
        yield Trigger(f"the window of {name}", at_s=now + row[STARTS_AFTER.of(name)])
        yield Trigger(f"the end of the window of {name}", at_s=now + row[ENDS_AFTER.of(name)])
        if setpoints.devices.get(name, {}).get("power_kw"):
            left_s = row[_DUE.of(name)] / self.power_kw * HOUR_S
            yield Trigger(f"the end of the run of {name}", at_s=now + left_s)

    def warnings(self, name: str, site: Site, state: State, plan: Trace) -> Iterable[str]:
        due_kwh, ends_s = (plan[signal.of(name)].item(0) for signal in (_DUE, ENDS_AFTER))
        inside = plan[STAY.of(name)] == plan[STAY.of(name)][0]
        later_kwh = self.power_kw * max(ends_s / HOUR_S - plan.hours.sum(), 0.0)
        planned_kwh = (plan[signals.POWER.of(name)] * plan.hours)[inside].sum()
        if planned_kwh + later_kwh < due_kwh - 0.05 * self.energy_kwh:
            ends = site.location.clock(plan.edges[0] + ends_s)
            yield f"{name} will not finish its run by its window's end {ends}."

    def explain(self, name: str, row: Row, order_kw: float) -> tuple[float, str]:
        return order_kw, f"{name} runs"


class DeferrableModel(Component):
    """A step's variable is the share of it that is run in, or for a run in one piece, its start."""

    def __init__(self, program: Program, name: str, spec: Deferrable):
        self._name, self._spec = name, spec
        self._switch = None if spec.interruptible else Switch(program, name)
        self._choice = self._switch.on if self._switch else program.variable(1.0)
        reach = (
            1 if spec.interruptible else math.ceil(spec.run_minutes * 60 / program.site.step_s) + 2
        )
        # What a step draws for a choice that was made so many steps earlier.
        self._draws = [program.parameter() for _ in range(min(reach, program.steps))]
        self._running, self._gain, self._carries, self._delay = (
            program.parameter() for _ in range(4)
        )
        self._total, self._shortfall = (program.variable(spec.energy_kwh) for _ in range(2))
        power_kw, earlier = self._running.symbol, self._choice.symbol
        for draw in self._draws:
            power_kw, earlier = power_kw + draw.symbol * earlier, program.before(0.0, earlier)
        total_kwh = self._total.symbol - self._shortfall.symbol
        gain_kwh = self._gain.symbol * self._choice.symbol
        due_kwh = program.before(0.0, total_kwh) * self._carries.symbol + gain_kwh
        program.require_zero(f"{name}.energy", (due_kwh - total_kwh) / spec.energy_kwh)
        program.flow(spec.carrier, name, -power_kw)
        program.penalty_eur += self._delay.symbol.T @ gain_kwh
        program.penalty_eur += _MISSING_EUR_KWH * self._shortfall.symbol.T @ np.ones(program.steps)
        program.outputs[signals.POWER.of(name)] = power_kw

    def load(self, numbers: Numbers) -> None:
        spec, hours, outlook = self._spec, numbers.hours, numbers.outlook
        window, due_kwh, done_kwh, opens_s, ends_s = (
            outlook[s.of(self._name)] for s in (STAY, _DUE, _DONE, STARTS_AFTER, ENDS_AFTER)
        )
        leads_h, opens_h, ends_h = np.cumsum(hours) - hours, opens_s / HOUR_S, ends_s / HOUR_S
        is_first = np.diff(window, prepend=-1.0) != 0
        is_last = np.diff(window, append=-1.0) != 0
        running_kw = np.zeros(len(hours))
        if spec.interruptible:
            gains_kwh = spec.power_kw * (np.minimum(hours, ends_h) - opens_h)
            allowed, later_kwh = due_kwh > 0, spec.power_kw * np.maximum(ends_h - hours, 0.0)
            numbers.set(self._draws[0], gains_kwh / hours)
        else:
            run_h, gains_kwh = spec.run_minutes / 60, np.full(len(hours), spec.energy_kwh)
            if done_kwh[0]:
                running_kw = (due_kwh[0] - spec.power_kw * leads_h).clip(0, spec.power_kw * hours)
                running_kw, due_kwh = running_kw / hours, due_kwh * (window != window[0])
            allowed = (due_kwh > 0) & (ends_h - opens_h > run_h - _SLACK_H)
            later_kwh = gains_kwh * (ends_h - hours > run_h - _SLACK_H)
            for back, draw in enumerate(self._draws):
                since_h = leads_h - np.roll(leads_h + opens_h, back)
                inside_h = (since_h + hours).clip(0, run_h) - since_h.clip(0, run_h)
                numbers.set(draw, spec.power_kw * inside_h / hours)
        binds = is_last & (due_kwh > 0)
        least_kwh = np.where(binds & (due_kwh > later_kwh), due_kwh - later_kwh, -np.inf)
        numbers.set(self._running, running_kw)
        numbers.set(self._gain, gains_kwh)
        numbers.set(self._carries, ~is_first)
        numbers.set(self._delay, _DELAY_EUR_KWH_H * leads_h * (least_kwh[-1] > 0 or not binds[-1]))
        numbers.bound(self._choice, 0.0, allowed)
        numbers.bound(self._total, least_kwh, np.where(binds, due_kwh, np.inf))
        numbers.bound(self._shortfall, 0.0, np.where(least_kwh > 0, np.inf, 0.0))
        numbers.most_forced_kw[spec.carrier] += running_kw
