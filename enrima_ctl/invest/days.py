"""A year reduced to typical days by k-medoids, with the peak days kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from enrima_ctl.core.series import Array

Indices = NDArray[np.intp]
DAYS_PER_YEAR = 365


@dataclass(frozen=True, eq=False)
class Days:
    """The days that stand for a year. A profile of the year has a row of 24 hours for each day."""

    chosen: Indices
    """The medoids, then the peak days."""
    stands_in: Indices
    """For each day of the year, its place in ``chosen``."""
    peaks: int

    @classmethod
    def all(cls, count: int) -> "Days":
        """Every day of a year, each for itself."""
        return cls(np.arange(count), np.arange(count), 0)

    @property
    def are_all(self) -> bool:
        """Whether these are all the days, in their order."""
        return len(self.chosen) == len(self.stands_in)

    @property
    def weights(self) -> Array:
        """The days a year that each stands for."""
        return np.asarray(np.bincount(self.stands_in) * (DAYS_PER_YEAR / len(self.stands_in)))

    @property
    def hours(self) -> Array:
        """The hours a year that each hour stands for."""
        return np.repeat(self.weights, 24)

    def pick(self, profile: Array) -> Array:
        """The chosen days as they were."""
        return profile[self.chosen].ravel()

    def mean(self, profile: Array) -> Array:
        """The mean of the days that each stands for. For prices, so that none is an outlier."""
        if self.are_all:
            return self.pick(profile)
        groups = range(len(self.chosen))
        return np.concatenate([profile[self.stands_in == group].mean(axis=0) for group in groups])

    def scaled(self, profile: Array) -> Array:
        """The chosen days, with the medoids scaled to the year's total but not past its peak."""
        values, hours = self.pick(profile), self.hours
        total, peak = profile.mean() * hours.sum(), profile.max()
        typical = np.arange(len(values)) < 24 * (len(self.chosen) - self.peaks)
        for _ in range(len(values)):
            missing = total - hours @ values
            free = typical & (values < peak) if missing > 0 else typical
            movable = hours[free] @ values[free]
            if abs(missing) <= 1e-12 * total:
                break
            if movable <= 0:  # The medoids miss a rare demand altogether.
                return self.mean(profile)
            values[free] = np.minimum(values[free] * (1 + missing / movable), peak)
        return values


def choose_days(features: Sequence[Array], peaks: Sequence[Array], count: int) -> Days:
    """Cluster days by their features, apart from the day on which each of ``peaks`` is highest."""
    varied = [(f - f.min()) / np.ptp(f) for f in features if np.ptp(f) > 0]
    points = np.hstack(varied or [features[0]])
    kept = sorted({int(p.max(axis=1).argmax()) for p in peaks if np.ptp(p.max(axis=1)) > 1e-9})
    others = np.setdiff1d(np.arange(len(points)), kept)
    distance = cdist(points[others], points[others])
    medoids = k_medoids(distance, count)
    stands_in = np.empty(len(points), dtype=np.intp)
    stands_in[others] = distance[:, medoids].argmin(axis=1)
    stands_in[kept] = len(medoids) + np.arange(len(kept))
    return Days(np.array([*others[medoids], *kept], dtype=np.intp), stands_in, len(kept))


def k_medoids(distance: Array, count: int) -> list[int]:
    """Partitioning around medoids: build greedily, then swap while that helps.

    There are fewer than ``count`` if fewer points are distinct.
    """

    def best_addition(medoids: list[int]) -> tuple[int, float]:
        nearest = distance[:, medoids].min(axis=1, initial=np.inf)
        totals = np.minimum(distance, nearest[:, None]).sum(axis=0)
        return int(totals.argmin()), float(totals.min())

    medoids: list[int] = []
    total = np.inf
    while len(medoids) < count and total > 1e-9:
        point, total = best_addition(medoids)
        medoids.append(point)
    improved = True
    while improved:
        improved = False
        for place in range(len(medoids)):
            point, after = best_addition(medoids[:place] + medoids[place + 1 :])
            if after < total - 1e-9:
                medoids[place], total, improved = point, after, True
    return sorted(medoids)
