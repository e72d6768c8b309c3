"""A carrier's load: its usual course, how far it strays, and how long a departure lasts."""

import math
from collections import deque
from typing import Any

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.estimation.profiles import PROFILE_HOURS

# Each hour of the profile is the mean of about this many of its last days.
_MEMORY_H = 12.0
# Before anything is learnt, the load is taken to stray by this share of itself.
_FIRST_SPREAD = 0.3
# The correlation of an hour's error with that of the hour before, until it is learnt, and at most.
_FIRST_PERSISTENCE, _MOST_PERSISTENCE = 0.6, 0.95
_FORGETTING_PER_H = 1 - 1 / 336
# The share of the last day's mean error that is taken to last all through the plan.
_LASTING_SHARE = 0.4
_RECENT_H = 0.3
# The weight of the present instant in the error of the moment, beside the last minutes' mean.
_PRESENT_WEIGHT = 0.3


def _likeness() -> Array:
    """How much each hour of the profile says about each other one."""
    slots = np.arange(PROFILE_HOURS)
    apart = np.abs((slots[:, None] - slots + 12) % 24 - 12)
    same_days = slots[:, None] // 24 == slots // 24
    return np.asarray(np.exp(-0.5 * (apart / 1.2) ** 2) * np.where(same_days, 1.0, 0.4) + 1e-3)


_LIKENESS = _likeness()


class LoadLearner:
    """Learns how a load departs from its schedule, or from a forecast that is fed in."""

    def __init__(self) -> None:
        self._hours, self._mean_kw, self._variance = np.zeros((3, PROFILE_HOURS))
        self._errors_kw: deque[float] = deque(maxlen=24)
        """Of the last whole hours, against the forecast before its correction by the present."""
        self._open_kwh = self._open_h = 0.0
        # Sums over whole hours: of 1, of squared errors, and of each error times the one before.
        self._count = self._squares = self._products = 0.0
        self._recent_kw: float | None = None

    def learn_profile(self, hour: int, departure_kw: float, hours: float) -> None:
        """Take in by how much the load was above its schedule."""
        self._hours[hour] = min(self._hours[hour] + hours, _MEMORY_H)
        rate, miss_kw = min(hours / self._hours[hour], 1.0), departure_kw - self._mean_kw[hour]
        self._mean_kw[hour] += rate * miss_kw
        self._variance[hour] = (1 - rate) * (self._variance[hour] + rate * miss_kw**2)

    def learn_error(self, error_kw: float, hours: float) -> None:
        """Take in by how much the load was above its forecast."""
        kept = 0.0 if self._recent_kw is None else math.exp(-hours / _RECENT_H)
        self._recent_kw = kept * (self._recent_kw or 0.0) + (1 - kept) * error_kw
        self._open_kwh, self._open_h = self._open_kwh + error_kw * hours, self._open_h + hours
        if self._open_h < 0.99:
            return
        mean_kw, self._open_kwh, self._open_h = self._open_kwh / self._open_h, 0.0, 0.0
        before_kw = self._errors_kw[-1] if self._errors_kw else _FIRST_PERSISTENCE * mean_kw
        self._count = _FORGETTING_PER_H * self._count + 1
        self._squares = _FORGETTING_PER_H * self._squares + mean_kw**2
        self._products = _FORGETTING_PER_H * self._products + mean_kw * before_kw
        self._errors_kw.append(mean_kw)

    def miss_reading(self) -> None:
        """Note that the last step gave no error, so that an older one does not pass for it."""
        self._recent_kw = None

    def profile(self) -> tuple[Array, Array]:
        """Each hour's usual departure from the schedule, and its standard deviation.

        An hour's own mean is drawn towards that of similar hours, by as much as it is in doubt.
        """
        hours, mean_kw = self._hours, self._mean_kw
        if not hours.any():
            return mean_kw, np.zeros(PROFILE_HOURS)
        similar_kw = _LIKENESS @ (hours * mean_kw) / (_LIKENESS @ hours)
        apart = float(hours @ (mean_kw - similar_kw) ** 2 / hours.sum())
        repeats = np.maximum(hours - 1, 0.0)
        variance = np.full(PROFILE_HOURS, apart)
        if repeats.any():
            # The variance of a skewed load is itself noisy, so it is pooled over similar hours.
            variance = _LIKENESS @ (self._variance * hours) / (_LIKENESS @ repeats)
        doubt = variance / np.maximum(hours, 1e-9)
        true_apart = max(apart - float(variance.sum() / hours.sum()), 0.2 * apart)
        drawn = np.where(hours > 0, doubt / (doubt + true_apart + 1e-12), 1.0)
        return mean_kw + drawn * (similar_kw - mean_kw), np.sqrt(variance)

    def spread_kw(self, load_kw: Array, by_hour_kw: Array | None) -> Array:
        """The standard deviation of a forecast's error, with the profile's shape if it has one."""
        learnt_kw = self.error_kw if by_hour_kw is None else by_hour_kw
        trust = self._count / (self._count + 12)
        return np.asarray(
            np.sqrt(trust * learnt_kw**2 + (1 - trust) * (_FIRST_SPREAD * load_kw) ** 2)
        )

    @property
    def error_kw(self) -> float:
        """The root mean square of the hourly errors."""
        return math.sqrt(self._squares / max(self._count, 1.0))

    def correction_kw(self, leads_h: Array, present_error_kw: float | None) -> Array:
        """What the errors of the last day and of the moment say about the steps at these leads."""
        lasting_kw = _LASTING_SHARE * sum(self._errors_kw) / 24
        error_kw = present_error_kw if self._recent_kw is None else self._recent_kw
        if error_kw is None:
            return np.full(len(leads_h), lasting_kw)
        if present_error_kw is not None:
            error_kw += _PRESENT_WEIGHT * (present_error_kw - error_kw)
        prior = 12 * self.error_kw**2 + 1e-12
        persistence = (self._products + _FIRST_PERSISTENCE * prior) / (self._squares + prior)
        persistence = min(max(persistence, 0.05), _MOST_PERSISTENCE)
        return np.asarray(lasting_kw + (error_kw - lasting_kw) * persistence ** (leads_h + 0.25))

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            "mean_kw": self._mean_kw.tolist(),
            "hours": self._hours.tolist(),
            "variance": self._variance.tolist(),
            "errors_kw": list(self._errors_kw),
            "sums": [self._count, self._squares, self._products],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any] | list[float]) -> "LoadLearner":
        """The inverse of ``state``. Format 1 stored the profile alone."""
        learner = cls()
        if isinstance(state, list):
            state = learner.state() | {"mean_kw": state, "hours": [3.0] * PROFILE_HOURS}
        table = np.array([state[key] for key in ("hours", "mean_kw", "variance")], dtype=float)
        errors_kw, sums = (list(map(float, state[key])) for key in ("errors_kw", "sums"))
        is_finite = np.isfinite([*table.ravel(), *errors_kw, *sums]).all()
        if table.shape != (3, PROFILE_HOURS) or not is_finite or table[::2].min() < 0:
            raise ValueError("not a learnt load")
        learner._hours, learner._mean_kw, learner._variance = table
        learner._errors_kw.extend(errors_kw)
        learner._count, learner._squares, learner._products = sums
        return learner
