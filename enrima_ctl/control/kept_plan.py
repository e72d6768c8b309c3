"""Whether a plan still fits, so that its next step can be followed without a new solve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.control.horizon import EARLY_S, next_boundary
from enrima_ctl.control.types import Observation, Override
from enrima_ctl.core import signals
from enrima_ctl.core.component import State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.series import HOUR_S, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.site import Site

# How far a room may be from its planned temperature, and how far under it once it is this near
# its lower limit.
_ROOM_K, _COLDER_K, _NEAR_LIMIT_K = 0.3, 0.1, 0.3
# How far the weather may move from what was read when the plan was made.
_WEATHER = {"outdoor_temp": 1.5, "ghi": 100.0, "solar": 100.0}
# Above this share of a limit or a billing peak, a purchase is planned anew in each step.
_TIGHT_SHARE = 0.9


@dataclass(frozen=True)
class Premises:
    """What a plan takes as given."""

    observation: Observation
    override: Override | None
    empty_until: float
    shadow: bool
    blind: list[str]
    peak_kw: Mapping[str, float]

    def hold_in(self, new: "Premises", now: float) -> bool:
        """Whether newer ones say nothing new about the time from now on."""
        was, given = self.observation, new.observation
        return (
            self._terms() == new._terms()
            and all(
                abs(given.readings[name] - was.readings[name]) <= _WEATHER[name]
                for name in _WEATHER.keys() & was.readings.keys()
            )
            and all(_agree(each, given.forecasts[n], now) for n, each in was.forecasts.items())
        )

    def _terms(self) -> tuple[object, ...]:
        seen = self.observation
        inputs = seen.readings.keys(), seen.forecasts.keys(), seen.charge_requests
        wishes = self.override, self.empty_until, tuple(seen.grid_limits)
        return *inputs, *wishes, self.shadow, self.blind, self.peak_kw


def _agree(old: Series, new: Series, now: float) -> bool:
    if old is new:
        return True
    old, new = old.between(now, math.inf), new.between(now, math.inf)
    return np.array_equal(old.value, new.value) and np.array_equal(old.end, new.end)


class View(NamedTuple):
    """The time ahead as a step sees it: a new outlook, or the rest of a plan that still fits."""

    trace: Trace
    hours: NDArray[np.integer]
    """Each step's place in a learnt profile."""
    assumptions: Sequence[str]
    premises: Premises
    triggers: Sequence[Trigger] = ()
    """Those of the decision that was made from it."""

    def moved_on(
        self,
        site: Site,
        elapsed: Elapsed,
        premises: Premises,
        air_c: Mapping[str, float],
        states: Mapping[str, State],
    ) -> "View | None":
        """A plan from its second step on, if that begins now and nothing calls for a new one."""
        plan, now, latest = self.trace, elapsed.now, premises.observation.present
        if not (_is_due(site, plan, now) and self.premises.hold_in(premises, now)):
            return None
        if any(trigger.is_met(now, latest) for trigger in self.triggers):
            return None
        rest = plan.since(now + EARLY_S)
        if not _is_on_course(site, plan.first_row, rest.first_row, air_c, states):
            return None
        return View(rest, self.hours[1:], self.assumptions, self.premises)


def _is_due(site: Site, plan: Trace, now: float) -> bool:
    """Whether a plan's second step begins now, is a control step long, and begins no new hour."""
    if len(plan) < 3:
        return False
    begins, ends = float(plan.edges[1]), float(plan.edges[2])
    return abs(now - begins) < EARLY_S and ends == next_boundary(site, now) and begins % HOUR_S > 0


def _is_on_course(
    site: Site,
    ended: Row,
    coming: Row,
    air_c: Mapping[str, float],
    states: Mapping[str, State],
) -> bool:
    """Whether the site is where a plan's step was to end, and the next has room for an error."""
    for name, now_c in air_c.items():
        colder_k = ended[signals.ZONE_TEMP.of(name)] - now_c
        lower, due_c = signals.COMFORT_MIN.of(name), coming[signals.ZONE_TEMP.of(name)] - colder_k
        is_near = due_c < coming[lower] + _NEAR_LIMIT_K
        if not -_ROOM_K <= colder_k <= (_COLDER_K if is_near else _ROOM_K):
            return False
        if now_c < min(ended[lower], coming[lower]) - _COLDER_K:
            return False
    for name in site.carriers:
        limits = (signals.MAX_PURCHASE.of(name), signals.PEAK_TARGET.of(name))
        most_kw = min(coming.get(key, math.inf) for key in limits)
        if coming.get(signals.PURCHASE.of(name), 0.0) > _TIGHT_SHARE * most_kw:
            return False
    return all(item.is_on_course(n, states[n], ended, coming) for n, item in site.equipment.items())
