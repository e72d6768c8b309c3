"""Anything that is either on or off: a unit with a minimum load, a charger, a fan.

The NLP sees the state as a share between 0 and 1. ``model.commitment`` chooses a schedule of 0 and
1 under the times and the cost that are declared here, and the NLP is solved again with it fixed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from enrima_ctl.core.component import Block, State
from enrima_ctl.core.series import Array
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program

# Keeps room inside a constraint whose variables are all fixed.
_MARGIN = 1e-6
# A step may begin a little early or late, which must not cost a whole step more.
_SLACK_S = 72.0


def switched(state: State, now: float, is_on: bool) -> State:
    """What a switch remembers once an order is issued: since when it has been on, or off."""
    if is_on:
        return {"on_since": min(state.get("on_since", now), now)}
    if "on_since" in state or "off_since" in state:
        return {"off_since": min(state.get("off_since", now), now)}
    return {}


class PowerRange(NamedTuple):
    """Variables whose sum is 0 while a switch is off, and within a range while it is on."""

    blocks: Sequence[Block]
    least: Value
    most: Value
    margin: Block

    @property
    def is_constant(self) -> bool:
        """Whether both ends are plain numbers."""
        return all(isinstance(end, int | float) for end in (self.least, self.most))


class Switch:
    """A state ``on`` for each step. Costs and constraints may use it, if they are linear in it."""

    def __init__(
        self,
        program: Program,
        name: str,
        min_on_minutes: float = 0.0,
        min_off_minutes: float = 0.0,
        start_cost_eur: float = 0.0,
    ):
        self._program, self._name = program, name
        self.min_on_s = min_on_minutes * 60 - _SLACK_S
        self.min_off_s = min_off_minutes * 60 - _SLACK_S
        self.start_cost_eur = start_cost_eur / program.site.money.per_eur
        """In euros, as penalties are. It may be changed from one solve to the next."""
        self.on = program.variable(1.0)
        self.ranges: list[PowerRange] = []
        program.switches.append(self)

    def limit(self, blocks: Sequence[Block], least: Value, most: Value) -> None:
        """Make a sum of variables semi-continuous: 0 while off, and in a range while on."""
        program, on, key = self._program, self.on.symbol, f"{self._name}.{self.on.at.start}"
        key += f".{len(self.ranges)}"
        total, size = sum(block.symbol for block in blocks), 4 * max(b.size for b in blocks)
        margin = program.parameter()
        program.require_positive(f"{key}.most", (most * on - total) / size + margin.symbol)
        program.require_positive(f"{key}.least", (total - least * on) / size + margin.symbol)
        self.ranges.append(PowerRange(blocks, least, most, margin))

    def was_on(self, numbers: Numbers) -> bool:
        """Whether it is on as the plan begins."""
        return "on_since" in numbers.start.of(self._name)

    def load(self, numbers: Numbers, allowed: Value = 1.0, required: Value = 0.0) -> None:
        """Hold it on or off for what is left of its minimum time.

        It is never on where it is not ``allowed``, and otherwise always where it is ``required``.
        """
        state, begins = numbers.start.of(self._name), numbers.outlook.edges[:-1]
        must_run, must_rest = (
            begins < min(state.get(key, -math.inf), begins[0]) + least_s
            for key, least_s in (("on_since", self.min_on_s), ("off_since", self.min_off_s))
        )
        is_allowed = np.broadcast_to(np.greater(allowed, 0), begins.shape)
        lower = is_allowed & (
            np.greater(required, 0) | np.logical_and.accumulate(must_run & is_allowed)
        )
        upper = lower | (is_allowed & ~must_rest)
        numbers.bound(self.on, lower, upper)
        for each in self.ranges:
            numbers.set(each.margin, _MARGIN)

    def commit(self, numbers: Numbers, pattern: Array) -> None:
        """Hold the first steps to a pattern of 0 and 1."""
        for side in (numbers.lower, numbers.upper):
            side[self.on.at][: len(pattern)] = pattern
        self.tighten(numbers)

    def tighten(self, numbers: Numbers) -> None:
        """Where the state is settled, let bounds stand in for constraints that leave no room."""
        is_off, is_on = numbers.upper[self.on.at] == 0, numbers.lower[self.on.at] == 1
        for each in self.ranges:
            margins = numbers.parameters[each.margin.at]
            for block in each.blocks:
                numbers.lower[block.at][is_off] = numbers.upper[block.at][is_off] = 0.0
            margins[is_off] = 1.0
            if len(each.blocks) == 1 and each.is_constant:
                lower, upper = (side[each.blocks[0].at] for side in (numbers.lower, numbers.upper))
                upper[is_on] = np.minimum(upper[is_on], each.most)
                lower[is_on] = lower[is_on].clip(each.least, upper[is_on])
                margins[is_on] = 1.0

    def starts(self, numbers: Numbers, on: Array) -> Array:
        """The starts in each step of a schedule."""
        return np.diff(on, prepend=float(self.was_on(numbers))).clip(0.0)
