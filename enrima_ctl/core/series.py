"""Values over intervals of time. Every instant is in seconds since the Unix epoch."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

HOUR_S = 3600.0
DAY_S = 86400.0


def iso(instant_s: float, zone: tzinfo = UTC) -> str:
    """An instant in ISO 8601, to the second, with its offset."""
    return datetime.fromtimestamp(instant_s, zone).isoformat(timespec="seconds")


@dataclass(frozen=True, eq=False)
class Series:
    """Finite means over sorted intervals that do not overlap. A gap is unknown, never zero."""

    start: Array
    end: Array
    value: Array

    @classmethod
    def of(cls, start: ArrayLike, end: ArrayLike, value: ArrayLike) -> Self:
        """Sort the intervals, drop those with no value, and end each where the next begins."""
        starts, ends, values = (np.asarray(a, dtype=float) for a in (start, end, value))
        order = np.argsort(starts, kind="stable")
        order = order[np.isfinite(values[order])]
        starts, ends, values = starts[order], ends[order], values[order]
        ends[:-1] = np.minimum(ends[:-1], starts[1:])
        kept = ends > starts
        return cls(starts[kept], ends[kept], values[kept])

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def _integrals(self) -> tuple[Array, Array, Array]:
        """The running integral and the running covered time, at every start and end."""
        knots = np.column_stack([self.start, self.end]).ravel()
        width = self.end - self.start
        area, covered = (
            np.concatenate([[0.0], np.repeat(np.cumsum(part), 2)[:-1]])
            for part in (self.value * width, width)
        )
        return knots, area, covered

    def mean_over(self, edges: Array) -> Array:
        """The time-weighted mean between neighbouring edges; NaN where under half is known."""
        if not len(self):
            return np.full(len(edges) - 1, np.nan)
        knots, area, covered = self._integrals
        total, known = np.interp(edges, knots, area), np.interp(edges, knots, covered)
        known_s = known[1:] - known[:-1]
        known_s[known_s < 0.5 * (edges[1:] - edges[:-1])] = np.nan
        return (total[1:] - total[:-1]) / known_s

    def between(self, first_s: float, last_s: float) -> "Series":
        """The intervals that overlap the span, whole."""
        part = slice(self.end.searchsorted(first_s, "right"), self.start.searchsorted(last_s))
        return Series(self.start[part], self.end[part], self.value[part])

    def at(self, instants_s: Array) -> Array:
        """The value in force at each instant; NaN in a gap."""
        if not len(self):
            return np.full(len(instants_s), np.nan)
        index = self.start.searchsorted(instants_s, "right") - 1
        return np.where((index >= 0) & (instants_s < self.end[index]), self.value[index], np.nan)

    def merge(self, newer: "Series") -> "Series":
        """The newer series wherever it has values, and this one elsewhere."""
        edges = np.unique(np.concatenate([self.start, self.end, newer.start, newer.end]))
        fresh = newer.at(edges[:-1])
        values = np.where(np.isnan(fresh), self.at(edges[:-1]), fresh)
        return Series.of(edges[:-1], edges[1:], values)
