"""From a table's time columns to the interval of each row."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, HOUR_S, Array
from enrima_ctl.core.units import find_unit, slug, unit_choices
from enrima_ctl.feeds import timestamps
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.cells import plain_number
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import (
    END_WORDS,
    PART_WORDS,
    DataTable,
    bare_words,
    bracketed,
    names_time,
)
from enrima_ctl.files.stamps import (
    RANGE,
    is_clock,
    is_date,
    months_come_first,
    read_clock,
    read_stamp,
)

_HEADER_ZONES = {
    "cet_cest": "Europe/Berlin",
    "eet_eest": "Europe/Helsinki",
    "wet_west": "Europe/Lisbon",
}
_ZONE_HEADERS = ("timezone", "time_zone", "tz", "utc_offset", "zeitzone", "zona_horaria")
_SAID_ZONE = re.compile(r"(?i)(?:time|zeit|hora)\D*\b((?:UTC|GMT)(?: ?[-+][\d:]+)?)")
_LONGEST_ROW_S = 367 * DAY_S
_SERIAL_1970 = 25569  # Spreadsheets count days from 1900.


@dataclass
class RowIntervals:
    """Each row's interval, which is NaN if the clocks skipped it, and the columns that gave it."""

    start: Array
    end: Array
    used: set[int]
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


def read_timeline(table: DataTable, job: Job, stated: tzinfo | None = None) -> RowIntervals:
    """Find the time columns and read them. ``stated`` is a zone that the file's format fixes."""
    columns = _Columns(table, job)
    index = columns.time
    zone = _zone(table, index, job, stated)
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
            return RowIntervals(*_intervals(elapsed, UTC, job), columns.used, dated=False)
        times = _read_counts(counts)
    if columns.hour is not None and not (times.wall % DAY_S).any():
        _add_time_of_day(times, table, columns, zone, job)
    elif columns.end is not None and is_date(table.first(columns.end)):
        ends = _read_dates(table, table.column(columns.end), job, lenient=True)
        times.end_wall, times.end_offset = ends.wall, ends.offset
    times.ending |= columns.only_ends
    if np.isnan(times.offset).any() and zone == job.site.location.zone:
        _check_zone_column(table, zone, job)
    return RowIntervals(*_intervals(times, zone, job), columns.used)


class _Columns:
    """Which columns hold the time: one, a date beside an hour, or year, month and day."""

    def __init__(self, table: DataTable, job: Job) -> None:
        everything = range(len(table.header))
        words = [bare_words(name) for name in table.header]
        named = [i for i in everything if names_time(table.header[i]) and table.first(i)]
        ends = [i for i in named if END_WORDS.intersection(words[i])]
        dates = [i for i in everything if is_date(table.first(i))]
        dates = [i for i in dates if i in named or not table.first(i).isdecimal()]
        clocks = [i for i in named if is_clock(table.first(i))]
        clocks = clocks or [i for i in everything if is_clock(table.first(i))]
        part = {
            key: next((i for i in named if words[i][0] in names and i not in dates), None)
            for key, names in PART_WORDS.items()
        }
        asked = {
            k: table.find(k, v) for k, v in job.options.columns.items() if k in ("time", "hour")
        }
        ymd = [i for key in ("year", "month", "day") if (i := part[key]) is not None]
        self.parts = ymd if len(ymd) == 3 and not dates and "time" not in asked else []
        counts = [i for i in named if not math.isnan(plain_number(table.first(i)))]
        ranked = sorted(
            dates or self.parts or counts,
            key=lambda i: (i in ends, i not in named, "utc" not in slug(table.header[i])),
        )
        if not ranked and "time" not in asked:
            raise InputError(f"has no column of dates among {table.listed()}; add --column time=…")
        self.time = asked["time"] if "time" in asked else ranked[0]
        hours = [*sorted(clocks, key=lambda i: i in ends), part["hour"]]
        hours += [i for i in counts if words[i] in (["time"], ["zeit"], ["uhrzeit"])]
        others = (i for i in hours if i not in (self.time, None))
        self.hour = asked.get("hour", next(others, None))
        self.minute = part["minute"]
        self.end = next((i for i in ends if i not in (self.time, self.hour)), None)
        self.only_ends = self.end is None and (self.time in ends or self.hour in ends)
        self.used = {*named, *dates, *clocks, *asked.values()}


def _zone(table: DataTable, index: int, job: Job, stated: tzinfo | None) -> tzinfo:
    """A zone that the format or the header fixes, the option's, one hinted at, or the site's."""
    header = table.header[index]
    stated = stated or _header_zone(header)
    if stated is None and job.options.timezone is None:
        lines = (" ".join(row.cells) for row in table.preamble)
        said = [found[1] for line in lines if (found := _SAID_ZONE.search(line[:300]))]
        if said and (stated := _header_zone(said[0])):
            job.notes.append(f"took its times to be in {said[0]}, as its title says")
        elif {"cet", "mez"} & set(slug(header).split("_")):
            stated = ZoneInfo(_HEADER_ZONES["cet_cest"])
    return job.zone(stated)


def _check_zone_column(table: DataTable, zone: tzinfo, job: Job) -> None:
    """A column that names another zone may be about the times, or only about the place."""
    own = {str(zone), "", *(datetime(2024, month, 1, tzinfo=zone).tzname() for month in (1, 7))}
    for index, header in enumerate(table.header):
        if slug(header) in _ZONE_HEADERS and job.options.timezone is None:
            for other in sorted(name for name in set(table.column(index)) if name not in own):
                raise InputError(
                    f"has {shown(other)} under {shown(header)}, and the site is in {zone}; say "
                    "which zone its times are in, with --file-timezone ZONE"
                )


def _header_zone(header: str) -> tzinfo | None:
    name = slug(header)
    if fixed := re.search(r"(?i)(?:UTC|GMT) ?([-+]\d\d?)(?::00)?(?![\d:])", header):
        return ZoneInfo(f"Etc/GMT{-int(fixed[1]):+d}") if abs(int(fixed[1])) <= 12 else None
    if {"utc", "gmt"} & set(name.split("_")) and not re.search(r"[-+]\d", header):
        return UTC
    return next((ZoneInfo(zone) for key, zone in _HEADER_ZONES.items() if key in name), None)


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
    times: _Times, table: DataTable, columns: _Columns, zone: tzinfo, job: Job
) -> None:
    index = columns.hour or 0
    cells = table.column(index)
    four_digits = all(re.fullmatch(r"\d{4}", cell) for cell in cells)
    dotted = any(re.fullmatch(r"\d\d?\.(15|30|45)", cell) for cell in cells)
    if not (four_digits or dotted or any(map(is_clock, cells))):
        spans = [re.fullmatch(r"(\d\d?) ?- ?\d\d?", cell) for cell in cells]
        if all(spans):
            hours = np.array([float(span[1]) for span in spans if span])
        else:
            hours = _numbers(table, index)
            hours = hours - _first_hour(hours, columns.minute is not None, job)
        minutes = 0 if columns.minute is None else _numbers(table, columns.minute)
        _add_hours(times, hours, zone)
        times.wall += minutes * 60
        return
    ends = table.column(columns.end) if columns.end is not None else [""] * len(cells)
    found = _unknown(len(cells), 4)
    for row, (cell, end) in enumerate(zip(cells, ends, strict=True)):
        first, *rest = re.split(" ?[-–] ?", cell)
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


def _intervals(times: _Times, zone: tzinfo, job: Job) -> tuple[Array, Array]:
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
        job.notes.append("took each time as the end of its interval")
        return other, instants
    wall, offset = times.end_wall[given], times.end_offset[given]
    offset = np.where(np.isnan(offset), times.offset[given], offset)
    ends = wall - np.where(np.isnan(offset), timestamps.offsets_s(wall, zone, 1), offset)
    # An end that is not after its own start, or is after the next, is wrong.
    starts = np.append(np.unique(instants[real]), np.inf)
    following = starts[starts[:-1].searchsorted(instants[given], "right")]
    other[given] = np.where((instants[given] < ends) & (ends <= following), ends, other[given])
    return instants, other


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
