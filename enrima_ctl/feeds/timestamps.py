"""From wall-clock times to instants. A wall time is in seconds, counted as if it were UTC."""

import math
from collections import Counter
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from enrima_ctl.core.series import DAY_S, HOUR_S, Array
from enrima_ctl.feeds.payload import PayloadError, number, shown

EPOCH = datetime(1970, 1, 1)
FIRST_COUNT_S = 3e8  # The year 1979. A smaller count is an index or elapsed time.
_LAST_S = 7e9  # The year 2191. A larger count is in milliseconds, or finer.


def wall_and_offset(stamp: datetime) -> tuple[float, float]:
    """A time's wall seconds, and its offset from UTC, which is NaN if it has none."""
    offset = stamp.utcoffset()
    wall_s = (stamp.replace(tzinfo=None) - EPOCH).total_seconds()
    return wall_s, math.nan if offset is None else offset.total_seconds()


def epoch_seconds(count: float) -> float:
    """A count since 1970 in seconds, whether it came in s, ms, µs or ns."""
    while abs(count) > _LAST_S:
        count /= 1000
    return count


def json_time(value: Any) -> tuple[float, float]:
    """The wall seconds and the offset of an ISO 8601 time or a count since 1970."""
    count = number(value)
    if count >= 0:
        return epoch_seconds(count), 0.0
    try:
        stamp = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        stamp = None
    if stamp is None or not 1900 < stamp.year < 2200:
        raise PayloadError(f"has the time {shown(value)}; send ISO 8601 or seconds since 1970")
    return wall_and_offset(stamp)


def offset_s(wall_s: float, zone: tzinfo, fold: int = 0) -> float:
    """The zone's offset at a wall time. ``fold`` 1 is the one after the clocks change."""
    offset = (EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def offsets_s(wall_s: Array, zone: tzinfo, fold: int) -> Array:
    """``offset_s`` for many times, asking the zone once for each quarter of an hour."""
    quarters, index = np.unique(wall_s // 900, return_inverse=True)
    return np.array([offset_s(quarter * 900, zone, fold) for quarter in quarters.tolist()])[index]


def day_span(midnight_wall_s: float, zone: tzinfo) -> tuple[float, float]:
    """The first instant of a local day, and its length: 23, 24 or 25 hours."""
    first, last = (w - offset_s(w, zone) for w in (midnight_wall_s, midnight_wall_s + DAY_S))
    return first, last - first


def localise(wall_s: Array, given_s: Array, zone: tzinfo) -> Array:
    """Instants for rows of wall times; NaN where the clocks skipped that time.

    ``given_s`` holds each row's own offset, or NaN. An hour that comes twice is told apart by the
    order of its rows, and the rows may run backwards.
    """
    before, after = offsets_s(wall_s, zone, 0), offsets_s(wall_s, zone, 1)
    offsets = np.where(before < after, np.nan, before)
    repeated = np.flatnonzero((before > after) & np.isnan(given_s))
    turns = np.sign(np.diff(wall_s))
    if turns.sum() < -np.abs(turns).sum() / 2:
        repeated = repeated[::-1]
    days = (wall_s[repeated] + 12 * HOUR_S) // DAY_S
    for day in np.unique(days):
        rows = repeated[days == day]
        second = rows[_second_pass(wall_s[rows])]
        offsets[second] = after[second]
    return wall_s - np.where(np.isnan(given_s), offsets, given_s)


def _second_pass(wall_s: Array) -> list[int]:
    """Which rows of a repeated hour come after the clocks went back."""
    turns = np.flatnonzero(np.diff(wall_s) <= 0)
    if len(turns) == 1:
        return list(range(turns[0] + 1, len(wall_s)))
    total, seen, second = Counter(wall_s.tolist()), Counter[float](), []
    for row, wall in enumerate(wall_s.tolist()):
        seen[wall] += 1
        if seen[wall] > (total[wall] + 1) // 2:
            second.append(row)
    return second


def infer_ends(start_s: Array, lone_step_s: float = HOUR_S) -> Array:
    """Where rows end that give only their start: at the next, unless rows are missing there.

    The step may change along the way, as when a market moves to quarter-hours.
    """
    starts, index = np.unique(start_s, return_inverse=True)
    if len(starts) < 2:
        return start_s + lone_step_s
    steps = np.diff(starts)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    regular = steps <= 1.5 * usual
    # Four equal steps in a row are a step of their own, and not four gaps.
    runs = np.cumsum(np.concatenate([[0], np.diff(steps) != 0]))
    regular |= np.bincount(runs)[runs] >= 4
    latest = np.maximum.accumulate(np.where(regular, np.arange(len(steps)), -1))
    widths = np.minimum(steps, np.where(latest >= 0, steps[latest], usual))
    ends: Array = starts + np.append(widths, widths[-1])
    return ends[index]


def intervals(starts: list[Any], ends: list[Any] | None, zone: tzinfo) -> tuple[Array, Array]:
    """The starts and ends of JSON rows. An end that is absent or wrong is inferred."""
    wall_s, given_s = np.array([json_time(start) for start in starts]).reshape(-1, 2).T
    for start in starts:
        if number(start) < FIRST_COUNT_S:
            raise PayloadError(f"has the time {shown(start)}; send ISO 8601 or seconds since 1970")
    start_s = localise(wall_s, given_s, zone)
    if np.isnan(start_s).any():
        skipped = starts[int(np.isnan(start_s).argmax())]
        raise PayloadError(f"has the time {shown(skipped)}, which {zone} skips; add its offset")
    end_s = infer_ends(start_s)
    for row, end in enumerate(ends or []):
        if end is not None:
            wall, given = json_time(end)
            instant = wall - (offset_s(wall, zone, 1) if math.isnan(given) else given)
            if instant > start_s[row]:
                end_s[row] = instant
    return start_s, end_s
