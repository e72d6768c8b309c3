"""A deferrable load."""

from collections.abc import Mapping

import numpy as np

from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.core import signals
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Deferrable
from enrima_sim.baselines.rule import Chosen, Draft, Rule, Tunable
from enrima_sim.plants.equipment.base import EQUIPMENT, EquipmentPlant, Flows
from enrima_sim.scenario import Scenario

# What a run that was missed costs to make up for, relative to the site's mean price.
_MISSED_PRICE = 3.0


def _windows(spec: Deferrable, scenario: Scenario) -> list[tuple[slice, Array]]:
    """The steps of each window, and the hours of each step that lie inside it."""
    edges, found = scenario.edges, []
    for start, end in Span(Schedules(scenario.site), edges).intervals(spec.window, daily=True):
        inside_h = np.diff(edges.clip(start, end)) / HOUR_S
        if (steps := np.flatnonzero(inside_h)).size:
            found.append((slice(steps[0], steps[-1] + 1), inside_h[steps]))
    return found


class DeferrableRule(Rule):
    """A timer: it runs in the cheapest hours of its window, or in those nearest to noon."""

    def settings(self) -> dict[str, Tunable]:
        return {"cheapest_hours": Tunable((0, 1)), "at_midday": Tunable((0, 1))}

    def prepare(self, chosen: Chosen) -> None:
        almanac, spec = self.almanac, self.spec
        rank = almanac.price(spec.carrier) * chosen["cheapest_hours"]
        rank += 10 * np.abs(almanac.hour + almanac.step_h / 2 - 12.5) * chosen["at_midday"]
        self._is_idle, self._on = not any(chosen.values()), np.zeros(len(rank), dtype=bool)
        for at, inside_h in _windows(spec, almanac.scenario):
            run_h, on = min(spec.run_minutes / 60, inside_h.sum()) - 1e-9, self._on[at]
            if spec.interruptible:
                order = rank[at].argsort(kind="stable")
                on[order[: np.cumsum(inside_h[order]).searchsorted(run_h) + 1]] = True
                continue
            ends_h = np.cumsum(inside_h)
            stops = ends_h.searchsorted(ends_h - inside_h + run_h)
            means = [
                rank[at][k : stop + 1].mean() for k, stop in enumerate(stops) if stop < len(on)
            ]
            on[int(np.argmin(means)) :] = True

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        if not self._is_idle:
            orders.devices[self.name] = {"power_kw": self.spec.power_kw * bool(self._on[step])}


@EQUIPMENT.register("deferrable")
class DeferrablePlant(EquipmentPlant):
    """Runs while it is told to, until it is done. With no order, it starts as its window opens.

    A run in one piece goes on once it has begun.
    """

    rule = DeferrableRule
    spec: Deferrable

    def __init__(self, name: str, spec: Deferrable, scenario: Scenario):
        super().__init__(name, spec, scenario)
        steps = len(scenario.steps)
        self._inside_h, self._due_kwh, self._closes = np.zeros((3, steps))
        for at, inside_h in _windows(spec, scenario):
            is_short = inside_h.sum() < spec.run_minutes / 60 - 1e-9
            if at.start or spec.interruptible or not is_short:
                self._inside_h[at], self._closes[at.stop - 1] = inside_h, at.stop < steps
                self._due_kwh[at.start] = min(spec.energy_kwh, spec.power_kw * inside_h.sum())
        self._left_kwh, self._missed_kwh, self._has_begun = 0.0, 0.0, False

    def run(self, flows: Flows) -> None:
        spec, step = self.spec, self.now.step
        if self._due_kwh[step]:
            self._left_kwh, self._has_begun = self._due_kwh.item(step), False
        order_kw = self.device.get("power_kw", self.order_kw)
        is_on = order_kw is None or order_kw > 0 or (self._has_begun and not spec.interruptible)
        drawn_kwh = min(self._left_kwh, spec.power_kw * self._inside_h.item(step)) * is_on
        self._left_kwh, self._has_begun = (
            self._left_kwh - drawn_kwh,
            self._has_begun or drawn_kwh > 0,
        )
        self._missed_kwh = self._left_kwh * self._closes.item(step)
        self._left_kwh -= self._missed_kwh
        self.power_kw = drawn_kwh / self.now.hours
        flows[spec.carrier][self.name] = -self.power_kw

    def record(self) -> dict[str, float]:
        return super().record() | {"missed_kwh": self._missed_kwh}

    def owed_kwh(self, trace: Trace, first: int) -> dict[str, float]:
        """The runs that it missed, and the change in what is waiting."""
        missed_kwh = trace[signals.MISSED_CHARGE.of(self.name)]
        gone_kwh = trace[signals.POWER.of(self.name)] * trace.hours + missed_kwh
        waited_kwh = (self._due_kwh - gone_kwh)[:first].sum()
        owed_kwh = _MISSED_PRICE * missed_kwh[first:].sum() + self._left_kwh - waited_kwh
        return {self.spec.carrier: float(owed_kwh)}
