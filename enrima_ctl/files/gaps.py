"""Rows that repeat, and rows that are missing."""

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import HOUR_S, Array, Series, iso
from enrima_ctl.files.job import Job, counted

# These change in steps, so a gap keeps the value before it.
_HELD = ("comfort_", "valve", "internal_gain", "setpoint", "cooling_setpoint", "plant_on")
# An interval that is said to end at 00:59 ends at 01:00.
_SEAM_S = 60.0
_MAX_PIECES = 96


def _when(instant_s: float, job: Job) -> str:
    """A time for a message. Elapsed times lie in 1970."""
    zone = job.site.location.zone
    return iso(instant_s, zone) if abs(instant_s) > 1e8 else f"hour {instant_s / HOUR_S:g}"


def join(start_s: Array, end_s: Array, values: Array, key: str, job: Job) -> Series:
    """A series from rows in any order. A row may come twice, but not with two values."""
    order = np.argsort(start_s, kind="stable")
    start_s, end_s, values = start_s[order], end_s[order], values[order]
    again = np.flatnonzero(np.diff(start_s) == 0)
    for row in again[~np.isclose(values[again], values[again + 1], rtol=1e-9, atol=0)][:1]:
        raise InputError(
            f"{key} is both {values[row]:g} and {values[row + 1]:g} at {_when(start_s[row], job)}; "
            "remove one of the rows, or check the time column and --file-timezone"
        )
    if len(again):
        job.notes.append(f"left out {counted(len(again), 'repeated row')}")
    return Series.of(start_s, end_s, values)


def pad(series: Series, first_s: float, last_s: float, key: str, job: Job) -> Series:
    """Extend a column over a few empty cells at the table's top and bottom."""
    if not len(series):
        return series
    start, end, value = series.start, series.end, series.value
    longest_s = job.options.max_gap_hours * HOUR_S
    for missing_s, edge in ((start[0] - first_s, "start"), (last_s - end[-1], "end")):
        if missing_s > _SEAM_S:
            done = "the nearest is used" if missing_s <= longest_s else "they are left out"
            job.notes.append(
                f"{key}: no values for {missing_s / HOUR_S:.3g} h at the {edge}; {done}"
            )
    if _SEAM_S < start[0] - first_s <= longest_s:
        start, end, value = np.r_[first_s, start], np.r_[start[0], end], np.r_[value[0], value]
    if _SEAM_S < last_s - end[-1] <= longest_s:
        start, end, value = np.r_[start, end[-1]], np.r_[end, last_s], np.r_[value, value[-1]]
    return Series(start, end, value)


def fill(series: Series, key: str, job: Job) -> Series:
    """The series with short gaps filled and noted. A long one is refused, or left open."""
    start, end, value = series.start, series.end.copy(), series.value
    widths, missing_s = end - start, start[1:] - end[:-1]
    seams = np.flatnonzero(missing_s <= np.minimum(_SEAM_S, widths[:-1] / 2))
    end[seams] = start[seams + 1]
    gaps = np.flatnonzero(start[1:] > end[:-1])
    is_long = missing_s[gaps] > job.options.max_gap_hours * HOUR_S + 1
    if job.keeps_gaps and is_long.any():
        job.notes.append(f"{key}: left {counted(int(is_long.sum()), 'long gap')} open")
        gaps, is_long = gaps[~is_long], is_long[~is_long]
    if not len(gaps):
        return Series(start, end, value)
    worst = gaps[missing_s[gaps].argmax()]
    longest = f"{missing_s[worst] / HOUR_S:.4g} h from {_when(end[worst], job)}"
    if is_long.any():
        raise InputError(
            f"{key} has no values for {longest}, and at most {job.options.max_gap_hours:g} h are "
            "filled; add the rows, cut the file there, or raise --max-gap-hours. If it has a row "
            "only when the value changes, add --fill hold"
        )
    job.notes.append(f"{key}: filled {counted(len(gaps), 'gap')}, the longest {longest}")
    pieces = np.clip(np.round(missing_s[gaps] / widths[gaps]), 1, _MAX_PIECES).astype(int)
    if pieces.sum() > max(len(value), 10 * _MAX_PIECES):
        pieces[:] = 1  # The filling stays smaller than the data.
    gap = np.repeat(gaps, pieces)
    step_s = np.repeat(missing_s[gaps] / pieces, pieces)
    place = np.arange(len(gap)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    new_start = end[gap] + place * step_s
    between = np.interp(new_start + step_s / 2, (start + end) / 2, value)
    new_value = value[gap] if key.startswith(_HELD) else between
    starts, values = np.r_[start, new_start], np.r_[value, new_value]
    return Series.of(starts, np.r_[end, start[gap + 1]], values)
