"""The on/off state of a unit with a minimum load and run time.

The state is relaxed to a share between 0 and 1, under the tight constraints of unit commitment.
Most steps then come out as 0 or 1 by themselves, and the rest are rounded.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from enrima_ctl.core.component import Block
from enrima_ctl.core.series import HOUR_S, Array

if TYPE_CHECKING:
    from enrima_ctl.equipment.unit import Unit
    from enrima_ctl.model.program import Numbers, Program

# The relaxation looks back this many steps for a start. The rounding keeps any run time.
_MOST_LAGS = 8
# Keeps room inside a constraint whose variables are all fixed.
_MARGIN = 1e-6
_SLACK_H = 0.02


class Switch:
    """Ties a unit's output to its state."""

    def __init__(self, program: Program, name: str, spec: Unit, output: Block):
        self._spec, self._output, load = spec, output, output.symbol / spec.capacity_kw
        program.switches.append(self)
        program.forced.update(spec.carriers()[1])
        self._name, self._run_h = name, spec.min_run_minutes / 60
        self.on = program.variable(1.0)
        on = self.on.symbol
        program.require_positive(f"{name}.most", on - load + _MARGIN)
        program.require_positive(f"{name}.least", load - spec.min_load * on + _MARGIN)
        lags = math.ceil(spec.min_run_minutes / program.site.control.step_minutes) - 1
        self._lags = [program.parameter() for _ in range(min(lags, _MOST_LAGS))]
        if not self._lags:
            return
        self._starts, self._was_on = program.variable(1.0), program.parameter(1)
        earlier = running = self._starts.symbol
        rise = on - program.before(self._was_on.symbol, on)
        program.require_positive(f"{name}.start", earlier - rise + _MARGIN)
        for still_runs in self._lags:
            earlier = program.before(0.0, earlier)
            running = running + still_runs.symbol * earlier
        program.require_positive(f"{name}.run", on - running + _MARGIN)

    def _on_for_h(self, numbers: Numbers) -> float | None:
        """How long the unit has been on as the plan starts, if it is."""
        since = numbers.start.of(self._name).get("on_since")
        return None if since is None else max(float(numbers.outlook.edges[0]) - since, 0) / HOUR_S

    def load(self, numbers: Numbers) -> None:
        """A unit that is on stays so in the steps that begin within its run time."""
        began_h = np.cumsum(numbers.hours) - numbers.hours
        on_for_h = self._on_for_h(numbers)
        left_h = 0.0 if on_for_h is None else self._run_h - on_for_h
        numbers.bound(self.on, began_h < left_h - _SLACK_H, 1.0)
        for lag, still_runs in enumerate(self._lags, 1):
            numbers.set(still_runs, began_h - np.roll(began_h, lag) < self._run_h - _SLACK_H)
        if self._lags:
            numbers.set(self._was_on, on_for_h is not None)

    def pattern(self, numbers: Numbers, shares: Array, threshold: float) -> Array:
        """Round to steps of 1 and 0: on once the time owed is over a threshold's part of a step."""
        on_for_h = self._on_for_h(numbers)
        owed_h, pattern = 0.0, []
        for share, hours in zip(shares.tolist(), numbers.hours.tolist(), strict=True):
            owed_h += share * hours
            must_run = on_for_h is not None and on_for_h < self._run_h - _SLACK_H
            on = must_run or share > 0.98 or (share > 0.02 and owed_h > threshold * hours)
            on_for_h = (on_for_h or 0.0) + hours if on else None
            owed_h -= on * hours
            pattern.append(float(on))
        return np.array(pattern)

    def commit(self, numbers: Numbers, pattern: Array) -> None:
        """Hold the unit to a pattern."""
        numbers.bound(self.on, pattern, pattern)
        most_kw = self._spec.capacity_kw * pattern
        numbers.bound(self._output, self._spec.min_load * most_kw, most_kw)
        if self._lags:
            rises = np.diff(pattern, prepend=self._on_for_h(numbers) is not None).clip(0.0)
            numbers.bound(self._starts, rises, rises)
