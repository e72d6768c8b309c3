"""Logs that have a row only when a value changes, as Home Assistant's and many trends do."""

import numpy as np

from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series
from enrima_ctl.files.job import Job
from enrima_ctl.files.timeline import RowIntervals

_PIECE_S = 900.0
_MAX_PIECES = 1_000_000


def held_ends(
    times: RowIntervals, values: Array, amount: bool, said: bool, key: str, job: Job
) -> Array | None:
    """Each row's end if its value holds until the next row; None if the rows are regular.

    ``said`` is the header's word for it. With only the times as evidence, a value other than 0
    holds for a day at most.
    """
    fill, known = job.options.fill, np.isfinite(values) & np.isfinite(times.start)
    starts, first = np.unique(times.start[known], return_index=True)
    if fill == "interpolate" or times.ending or len(starts) < 2:
        return None
    sure = said or fill == "hold"
    switched = job.wanted[key].kind in ("power", "share", "flow")
    if not sure and (amount or not _looks_held(starts, values[known][first], switched)):
        return None
    # A state such as "unavailable" ends the value before it. A blank beside other columns does not.
    stops = np.unique(times.start[np.isfinite(times.start)]) if said else starts
    following = np.append(stops, np.nan)[stops.searchsorted(times.start, "right")]
    ends: Array = np.where(np.isnan(following), np.nanmax(times.end), following)
    if not sure:
        ends = np.where((ends - times.start > DAY_S) & (values != 0), times.end, ends)
    if not amount:
        job.notes.append(
            f"{key}: took the rows as changes, each value holding until the next, for up to "
            f"{(ends - times.start)[known].max() / HOUR_S:.3g} h; --fill interpolate takes them "
            "as samples"
        )
    return ends


def _looks_held(starts: Array, values: Array, switched: bool) -> bool:
    """Whether the rows keep no step, or else pause only while something is off."""
    steps = np.diff(starts)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    if len(steps) < 5 or usual >= DAY_S:
        return False
    pauses = steps > 1.5 * usual
    if switched and np.diff(values).all():
        if pauses.sum() > 1 and not values[:-1][pauses].any():
            return True
        if np.mean((values[1:] == 0) != (values[:-1] == 0)) > 0.9 and np.ptp(steps) > 0.2 * usual:
            return True
    # A step that comes three times running is a logger's, whatever rows are missing around it.
    same = np.abs(np.diff(steps)) <= 0.1 * steps[1:]
    least = steps.min()
    on_grid = least >= _PIECE_S / 3 and not (steps % least).any()
    return not on_grid and bool(np.mean(same[1:] & same[:-1]) < 0.25)


def extend(series: Series, last_s: float, key: str) -> Series:
    """Hold the last value to the log's end, a day at most. A zone gets a row each quarter-hour."""
    end = series.end.copy()
    end[-1] = max(end[-1], min(last_s, end[-1] + DAY_S))
    series = Series(series.start, end, series.value)
    if key != "zone_temp_c" or end[-1] - series.start[0] > _MAX_PIECES * _PIECE_S:
        return series
    grid = np.arange(np.ceil(series.start[0] / _PIECE_S) * _PIECE_S, end[-1], _PIECE_S)
    edges = np.unique(np.r_[series.start, end, grid])
    return Series.of(edges[:-1], edges[1:], series.at(edges[:-1]))
