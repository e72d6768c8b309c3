"""From a table's time columns to the interval of each row."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, HOUR_S, Array
from enrima_ctl.core.units import find_unit, unit_choices
from enrima_ctl.feeds import timestamps
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.cells import plain_number
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import DataTable, bare_words, bracketed
from enrima_ctl.files.stamps import (
    RANGE,
    is_clock,
    is_date,
    months_come_first,
    read_clock,
    read_stamp,
)
from enrima_ctl.files.time_columns import TimeColumns, date_order
from enrima_ctl.files.time_zones import check_zone_column, settle_abbreviations, table_zone

_LONGEST_ROW_S = 367 * DAY_S
_SERIAL_1970 = 25569  # Spreadsheets count days from 1900.


@dataclass
class RowIntervals:
    """Each row's interval, which is NaN if the clocks skipped it."""

    start: Array
    end: Array
    ending: bool
    """The file's times are the ends."""
    dated: bool = True


@dataclass
class _Times:
    """Wall times, with NaN for an offset or an end that is not given."""

    wall: Array
    offset: Array
    end_wall: Array
    end_offset: Array
    ending: bool = False
    """The times end their intervals."""


def read_timeline(
    table: DataTable, columns: TimeColumns, job: Job, stated: tzinfo | None, metered: bool
) -> RowIntervals:
    """Read the time columns. ``stated`` is a zone that the file's format fixes.

    ``metered`` says that the rows hold only power or energy, which meters often stamp at the end.
    """
    index = columns.time
    headed = [index] if columns.hour is None or ":" in table.first(index) else [index, columns.hour]
    stated = stated or table_zone(table, headed, job)
    zone = job.zone(stated)
    job = job.with_options(date_order=job.options.date_order or date_order(table.header[index]))
    if columns.parts:
        cells = zip(*(_whole(table, part) for part in columns.parts), strict=True)
        times = _read_dates(table, [f"{y:.0f}-{m:.0f}-{d:.0f}" for y, m, d in cells], job)
    elif compact := _compact_hours(table.column(index), job):
        times = _read_dates(table, compact, job)
    elif is_date(table.first(index)) and "time" not in job.options.units:
        times = _read_dates(table, table.column(index), job, carry=columns.hour is not None)
    else:
        counts = _numbers(table, index)
        elapsed_s = _elapsed_s(counts, table.header[index], job)
        if elapsed_s is not None:
            elapsed = _Times(elapsed_s, *_unknown(len(counts), 3))
            return RowIntervals(*_intervals(elapsed, UTC, job), dated=False)
        times = _read_counts(counts)
    if columns.hour is not None and not (times.wall % DAY_S).any():
        _add_time_of_day(times, table, columns, zone, job)
    elif columns.end is not None and is_date(table.first(columns.end)):
        ends = _read_dates(table, table.column(columns.end), job, lenient=True)
        times.end_wall, times.end_offset = ends.wall, ends.offset
    times.ending |= columns.only_ends or columns.said_ends or (metered and _ends_days(times.wall))
    if np.isnan(times.offset).any() and stated is None:
        check_zone_column(table, job)
        job.defaults.append(f"took its times to be in {zone}; --file-timezone gives another")
    open_ended = not np.isfinite(times.end_wall).any() and not times.ending
    if open_ended and not job.options.stamp and not columns.on_change:
        hint = ", though they run from one step after midnight to midnight"
        job.defaults.append(
            f"took each time as the start of its interval{hint * _ends_days(times.wall)}; "
            "--stamp end takes it as the end"
        )
    return RowIntervals(*_intervals(times, zone, job))


def _ends_days(wall_s: Array) -> bool:
    """Whether the times run from one step after a midnight to a midnight, as ends of days do."""
    times = np.unique(wall_s)
    step_s = np.median(np.diff(times)) if len(times) > 2 else DAY_S
    return bool(step_s <= HOUR_S and times[0] % DAY_S == step_s and times[-1] % DAY_S == 0)


def _unknown(rows: int, columns: int) -> Array:
    return np.full((columns, rows), np.nan)


def _refuse(table: DataTable, row: int, cell: str, wanted: str) -> InputError:
    return InputError(f"line {table.rows[row].line}: {shown(cell)} is no {wanted}")


def _numbers(table: DataTable, index: int) -> Array:
    cells = table.column(index)
    values = np.array([plain_number(cell) for cell in cells])
    for row in np.flatnonzero(~(np.abs(values) < 1e19))[:1]:
        raise _refuse(table, row, cells[row], "time; write it like 2024-01-31 13:00")
    return values


def _compact_hours(cells: list[str], job: Job) -> list[str] | None:
    """Times like 2024013113, which count in ones where seconds since 1970 would not."""
    pattern = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")
    if "time" in job.options.units or not all(map(pattern.fullmatch, cells)):
        return None
    steps = np.diff(np.unique([int(cell) for cell in cells]))
    return [f"{c[:8]} {c[8:]}:00" for c in cells] if len(steps) and steps.min() < 24 else None


def _whole(table: DataTable, index: int) -> list[float]:
    return list(_numbers(table, index).tolist())


def _read_dates(
    table: DataTable, cells: list[str], job: Job, carry: bool = False, lenient: bool = False
) -> _Times:
    """With ``carry``, a blank repeats the date above. With ``lenient``, a bad one is NaN."""
    cells = settle_abbreviations(cells, job)
    month_first = months_come_first(cells, job.options.date_order)
    if len({cell[-6:] for cell in cells if re.search(r":\d\d-\d\d:\d\d$", cell)}) > 2:
        cells = [f"{cell[:-6]} - {cell[-5:]}" for cell in cells]  # Ranges, and not offsets.
    found = _unknown(len(cells), 5)
    for row, cell in enumerate(cells):
        if carry and row and not cell:
            found[:, row] = found[:, row - 1]
            continue
        first, *rest = RANGE.split(cell)
        stamp = read_stamp(first, month_first)
        if stamp is None:
            if lenient:
                continue
            raise _refuse(table, row, cell, "date; write it like 2024-01-31 13:00")
        found[:3, row] = stamp
        if rest and (end := read_stamp(rest[0], month_first)):
            found[3:, row] = end[0] + end[1], end[2]
        elif rest and (until := read_clock(rest[0])):
            found[3:, row] = stamp[0] + until[0], until[1]
    ending = bool((found[1] == DAY_S).any() and not (found[1] == 0).any())
    return _Times(found[0] + np.nan_to_num(found[1]), found[2], found[3], found[4], ending)


def _elapsed_s(counts: Array, header: str, job: Job) -> Array | None:
    """Seconds since the start, unless these numbers are dates."""
    asked = job.options.units.get("time")
    spellings = [asked] if asked else [*bracketed(header), bare_words(header)[-1]]
    unit = next(filter(None, (find_unit(text, "time") for text in spellings)), None)
    if asked and unit is None:
        raise InputError(f"--unit time={asked} is no unit of time; use {unit_choices('time')}")
    least, steps = counts.min(), np.diff(np.unique(counts))
    serial = 30_000 < least < 70_000 and not (len(steps) and np.median(steps) > 1)
    if least * (unit.scale if unit else 1) >= timestamps.FIRST_COUNT_S and (
        unit is None or unit.scale <= 1
    ):
        return None
    if unit is None and not serial:
        raise InputError(
            f"the column {shown(header)} holds numbers, and no dates; if they are elapsed time, "
            f"add --unit time=UNIT, with one of {unit_choices('time')}"
        )
    if unit is not None and counts.max() * unit.scale - least * unit.scale > 100 * 366 * DAY_S:
        raise InputError(f"its times span over 100 years in {unit.symbol}; check --unit time")
    return None if unit is None else np.round(counts * unit.scale, 3)


def _read_counts(counts: Array) -> _Times:
    """Counts since 1970, which are in UTC, or a spreadsheet's days, which are wall times."""
    times = _Times(*_unknown(len(counts), 4))
    if counts.min() < 1e5:
        # Five decimals of a day leave half a second of doubt.
        wall = (counts - _SERIAL_1970) * DAY_S
        minutes = np.round(wall / 60) * 60
        times.wall = minutes if np.abs(wall - minutes).max() < 5 else np.round(wall)
    else:
        times.wall = np.array([timestamps.epoch_seconds(count) for count in counts.tolist()])
        times.offset[:] = 0
    if times.wall.max() > 7e9:
        raise InputError("its times are neither dates nor counts since 1970; add --unit time=UNIT")
    return times


def _add_time_of_day(
    times: _Times, table: DataTable, columns: TimeColumns, zone: tzinfo, job: Job
) -> None:
    index = columns.hour or 0
    cells = settle_abbreviations(table.column(index), job)
    four_digits = all(re.fullmatch(r"\d{4}", cell) for cell in cells)
    dotted = any(re.fullmatch(r"\d\d?\.(15|30|45)", cell) for cell in cells)
    if not (four_digits or dotted or any(map(is_clock, cells))):
        spans = [re.fullmatch(r"(\d\d?) ?- ?\d\d?", cell) for cell in cells]
        if all(spans):
            hours = np.array([float(span[1]) for span in spans if span])
        else:
            hours = _numbers(table, index)
            if (columns.only_ends or columns.said_ends) and hours.min() >= 1:
                job = job.with_options(stamp=job.options.stamp or "end")
            hours = hours - _first_hour(hours, columns.minute is not None, job)
        minutes = 0 if columns.minute is None else _numbers(table, columns.minute)
        _add_hours(times, hours, zone)
        times.wall += minutes * 60
        return
    ends = table.column(columns.end) if columns.end is not None else [""] * len(cells)
    found = _unknown(len(cells), 4)
    for row, (cell, end) in enumerate(zip(cells, ends, strict=True)):
        first, *rest = re.split(r" ?[-–] ?(?!\d{4}$)|(?<=^\d{4})-", cell)
        start = read_clock(first)
        if start is None:
            raise _refuse(table, row, cell, "time of day; write it like 13:00")
        found[:, row] = *start, *(read_clock(rest[0] if rest else end) or (np.nan, np.nan))
    times.end_wall, times.end_offset = times.wall + found[2], found[3]
    times.wall, times.offset = times.wall + found[0], found[1]
    times.ending = bool((found[0] == DAY_S).any() and not (found[0] == 0).any())


def _first_hour(hours: Array, with_minutes: bool, job: Job) -> int:
    """Whether a day's first hour is numbered 0 or 1."""
    if hours.min() < 0 or hours.max() > 25:
        raise InputError(
            f"has the hour {hours.max():g}; give the time of day, like 13:15, in place of periods"
        )
    if job.options.stamp is not None or hours.min() < 1:
        return int(job.options.stamp == "end")
    if hours.max() < 24 and not with_minutes:
        raise InputError(
            "its hour 1 could start or end at 01:00; add --stamp start or --stamp end to say which"
        )
    return int(hours.max() >= 24)


def _add_hours(times: _Times, hours: Array, zone: tzinfo) -> None:
    """On the days that the clocks change, hours may be counted on rather than read off them."""
    for midnight in np.unique(times.wall).tolist():
        first_s, length_s = timestamps.day_span(midnight, zone)
        if length_s != DAY_S:
            rows = times.wall == midnight
            if np.array_equal(np.unique(hours[rows]), np.arange(length_s / HOUR_S)):
                times.offset[rows] = midnight - first_s
    times.wall = times.wall + np.round(hours * HOUR_S)
    times.end_wall = times.wall  # Known to be starts, whatever --stamp says.


def _intervals(times: _Times, zone: tzinfo, job: Job) -> tuple[Array, Array, bool]:
    given = np.isfinite(times.end_wall)
    ending = not given.any() and (job.options.stamp == "end" if job.options.stamp else times.ending)
    instants = timestamps.localise(times.wall, times.offset, zone)
    if ending:  # An interval may end at the very time from which the clocks skip.
        before = times.wall - timestamps.offsets_s(times.wall, zone, 0)
        instants = np.where(np.isnan(instants), before, instants)
    _note_order(times, instants, job)
    real = np.isfinite(instants)
    other = np.full(len(instants), np.nan)
    sign = -1 if ending else 1
    other[real] = sign * timestamps.infer_ends(sign * instants[real], job.site.step_s)
    if np.abs(other - instants)[real].max(initial=0) > _LONGEST_ROW_S and not given.all():
        raise InputError("its rows are over a year apart; check their dates, or add an end column")
    if ending:
        job.notes.append(
            "took each time as the end of its interval; --stamp start takes it as the start"
        )
        return other, instants, True
    wall, offset = times.end_wall[given], times.end_offset[given]
    offset = np.where(np.isnan(offset), times.offset[given], offset)
    ends = wall - np.where(np.isnan(offset), timestamps.offsets_s(wall, zone, 1), offset)
    # An end that is not after its own start, or is after the next, is wrong.
    starts = np.append(np.unique(instants[real]), np.inf)
    following = starts[starts[:-1].searchsorted(instants[given], "right")]
    other[given] = np.where((instants[given] < ends) & (ends <= following), ends, other[given])
    return instants, other, False


def _note_order(times: _Times, instants: Array, job: Job) -> None:
    """Only the order of rows tells the two halves of the autumn's hour apart."""
    steps = np.diff(instants[np.isfinite(instants)])
    if (steps > 0).any() and (steps < 0).any():
        job.notes.append("sorted its rows by time")
        bare = np.isnan(times.offset) & np.isfinite(instants)
        if len(np.unique(times.wall[bare])) < len(np.unique(instants[bare])):
            job.notes.append(
                "of the hour that comes twice in autumn, took the upper rows as summer time; "
                "write offsets, like 02:00+01:00, if that is wrong"
            )
