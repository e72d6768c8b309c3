"""Laying a typical year on real dates."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.series import HOUR_S, Array, Series
from enrima_ctl.files.job import Job, counted

DEFAULT_YEAR = 2024
_MONTH_DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_YEAR_H = 366 * 24
_LEAP_DAY = slice(59 * 24, 60 * 24)
_DAY_BEFORE = slice(58 * 24, 59 * 24)


def leap_hours(month: Array, day: Array, hour: Array) -> NDArray[np.int64]:
    """Each date's hour in a leap year, from 0; -1 for a date that no year has."""
    valid = (month >= 1) & (month <= 12) & (hour >= 0) & (hour < 24)
    index = np.where(valid, month - 1, 0).astype(int)
    valid &= (day >= 1) & (day <= _MONTH_DAYS[index])
    days = (np.cumsum(_MONTH_DAYS) - _MONTH_DAYS)[index] + day - 1
    return np.where(valid, days * 24 + hour, -1).astype(np.int64)


def lay_year(
    hours: NDArray[np.int64],
    columns: dict[str, Array],
    offset_h: float,
    job: Job,
    instant_at_end: str | None = None,
) -> dict[str, Series]:
    """Hourly series over the job's span, each date with the weather of that day and month.

    The column named ``instant_at_end`` was read at each hour's end, and is averaged over the hour.
    """
    zone = job.site.location.zone
    first_s, last_s = job.span or (
        datetime(DEFAULT_YEAR, 1, 1, tzinfo=zone).timestamp(),
        datetime(DEFAULT_YEAR + 1, 1, 1, tzinfo=zone).timestamp(),
    )
    # One more hour in front gives the first its temperature at the start.
    local_h = np.arange(np.floor(first_s / HOUR_S + offset_h) - 1, last_s / HOUR_S + offset_h)
    days = local_h.astype("datetime64[h]").astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    slots = leap_hours(months.astype(int) % 12 + 1, (days - months).astype(int) + 1, local_h % 24)
    start_s = (local_h[1:] - offset_h) * HOUR_S
    if (days_held := len(np.unique(hours // 24))) < 365:
        job.notes.append(f"holds only {counted(days_held, 'day')} of the year")
    found = {}
    for key, column in columns.items():
        known = np.isfinite(column)
        counts = np.bincount(hours[known], minlength=_YEAR_H)
        year = np.bincount(hours[known], column[known], _YEAR_H) / np.where(counts, counts, np.nan)
        if not counts[_LEAP_DAY].any() and counts[_DAY_BEFORE].any():
            year[_LEAP_DAY] = year[_DAY_BEFORE]
            if (slots[1:] == _LEAP_DAY.start).any():
                job.notes.append("29 February repeats the weather of the 28th")
        before, values = year[slots[:-1]], year[slots[1:]]
        if key == instant_at_end:
            values = np.where(np.isnan(before), values, (before + values) / 2)
        found[key] = Series.of(start_s, start_s + HOUR_S, values)
    return found
