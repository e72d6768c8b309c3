"""Finding the table among titles, notes and totals."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.units import UNITS, find_unit, slug
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.cells import is_number, plain_number
from enrima_ctl.files.grid import Row
from enrima_ctl.files.job import Job, counted
from enrima_ctl.files.stamps import is_clock, is_date

SEARCHED_ROWS = 200

END_WORDS = frozenset({"end", "to", "until", "stop", "bis", "ende", "fin", "hasta", "tot"})
PART_WORDS = {
    "year": ("year", "jahr", "ano"),
    "month": ("month", "monat", "mes", "mo"),
    "day": ("day", "tag", "dia", "dy"),
    "hour": ("hour", "hr", "stunde", "hora", "period", "periodo"),
    "minute": ("minute",),
}
_TIME_WORDS = END_WORDS.union(
    *PART_WORDS.values(),
    ("time", "times", "timestamp", "stamp", "date", "datetime", "timedate", "t", "ts", "mtu"),
    ("start", "from", "begin", "interval", "of", "elapsed", "unix", "epoch", "local", "utc"),
    ("datum", "zeit", "uhrzeit", "zeitstempel", "zeitpunkt", "von", "anfang", "beginn", "fecha"),
    ("s", "ms", "min", "h", "seconds", "minutes", "hours", "days", "gmt", "cet", "cest", "ending"),
    ("horodate", "horodatage", "heure", "tijd", "tijdstip", "van", "dt", "changed", "updated"),
)
# These may stand beside a word of time, and alone they name none.
_FILLERS = frozenset({"last", "read", "and", "de", "debut", "valid", "mess", "iso", "dk", "lst"})
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def words(header: str) -> list[str]:
    """The words of a header, in lower case. ``HourUTC`` is two, and ``kWh`` one."""
    return slug(re.sub(r"(?<=[a-z]{2})(?=[A-Z](?!Wh))", " ", header)).split("_")


def bare_words(header: str) -> list[str]:
    """The words of a header, without what it has in brackets."""
    return words(_BRACKETS.sub(" ", header))


def bracketed(header: str) -> list[str]:
    """What a header has in brackets."""
    return _BRACKETS.findall(header)


def names_time(header: str) -> bool:
    """Whether a header is one that a time column has."""
    found = set(bare_words(header)) - _FILLERS
    return bool(found) and _TIME_WORDS.issuperset(found)


@dataclass
class DataTable:
    """Headers, the rows of data under them, and whatever stood above."""

    header: list[str]
    rows: list[Row]
    preamble: list[Row]
    value: int | None = None
    """The column of values, in a table of one point."""
    points: tuple[str, ...] = ()
    """What that point may be called."""
    listed_with_others: bool = False

    def titles(self) -> list[str]:
        """The rows above the header, as text."""
        return [" ".join(filter(None, row.cells))[:300] for row in self.preamble]

    def about(self) -> dict[str, str]:
        """What the rows above say by name: ``Unit: W``, two cells, or names over values."""
        found: dict[str, str] = {}
        for row, below in pairwise([*self.preamble, Row(0, [])]):
            name, colon, value = row.cells[0].partition(":")
            if colon or len(row.cells) == 2:
                found.setdefault(slug(name), value.strip() or row.cell(1))
            elif len(row.cells) > 2 and not any(map(is_number, row.cells)):
                found = dict(zip(map(slug, row.cells), below.cells, strict=False)) | found
        return {name: value for name, value in found.items() if value}

    def column(self, index: int) -> list[str]:
        """A column's cells."""
        return [row.cell(index) for row in self.rows]

    def first(self, index: int) -> str:
        """A column's first cell with any text."""
        return next(filter(None, (row.cell(index) for row in self.rows)), "")

    def find(self, name: str, header: str) -> int:
        """The column that ``--column name=header`` points at."""
        if self.value is not None and slug(header) in map(slug, self.points):
            return self.value
        for same in (str, slug, bare_words):
            found = [i for i, own in enumerate(self.header) if same(own) == same(header)]
            if len(found) == 1:
                return found[0]
        if (
            header.isdecimal()
            and not self.listed_with_others
            and 1 <= int(header[:9]) <= len(self.header)
        ):
            return int(header) - 1
        raise InputError(
            f"--column {name}={header} fits no single column; give the number or the header of "
            f"one of {self.listed()}"
        )

    def listed(self, indexes: list[int] | None = None) -> str:
        """Headers, for a message."""
        places = range(len(self.header)) if indexes is None else indexes
        names = [shown(self.header[i]) if self.header[i] else f"column {i + 1}" for i in places]
        return ", ".join(names[:20]) + (" and more" if len(names) > 20 else "")


def find_table(rows: list[Row], job: Job) -> DataTable:
    """The first table whose header names its times, or else the first that has times.

    One row of values between two headers describes the table below, and comes last.
    """
    if not rows:
        raise InputError("is empty; export it again")
    start, best = None, -1
    for found in _starts(rows[:SEARCHED_ROWS], job):
        named = bool(found.header) and names_time(Row(0, found.header).cell(found.key) or "time")
        below = [cell for row in rows[found.first + 1 : found.first + 2] for cell in row.cells]
        goes_on = len(below) < 2 or below == found.header
        goes_on = goes_on or any(is_number(cell) or is_date(cell) for cell in below)
        rank = 2 * (bool(found.header) and goes_on) + named
        start, best = (found, rank) if rank > best else (start, best)
        if rank == 3:
            break
    cells = (cell for row in rows for cell in row.cells)
    if start is None and not any(is_number(c) or re.search(r"\d[-./:]\d", c) for c in cells):
        raise InputError("has no rows of times and values; export it again")
    if start is None:
        raise InputError(
            "has no table with a column of times; write times like 2024-01-31 13:00, or name "
            "their column with --column time=HEADER"
        )
    data = rows[start.first :]
    width = max(len(row.cells) for row in data[:SEARCHED_ROWS])
    names = start.header or [str(number + 1) for number in range(width)]
    body = _without_extras(data, start.key, rows[start.top : start.first], job)
    _check_widths(body, names)
    return DataTable(names, body, rows[: start.top])


class _Start(NamedTuple):
    """Where a table may begin: its header's row, its first row of data, and its time column."""

    header: list[str]
    top: int
    first: int
    key: int


def _starts(rows: list[Row], job: Job) -> Iterator[_Start]:
    header: list[str] = []
    top = 0
    for index, row in enumerate(rows):
        below = rows[index + 1] if index + 1 < len(rows) else Row(0, [])
        if any(is_number(cell) or is_date(cell) for cell in row.cells) and not _heads(row, below):
            key = _time_cell(row, header, job)
            if key is not None:
                yield _Start(header, top if header else index, index, key)
            header = []
        elif header and _is_units(row, header):
            units = (row.cell(i).strip("[]()-") for i in range(len(header)))
            header = [f"{n} [{u}]" if u else n for n, u in zip(header, units, strict=True)]
        elif len(row.cells) > 1:
            header, top = row.cells, index


def _heads(row: Row, below: Row) -> bool:
    """Whether a row is a header although it has numbers, such as those of rooms."""
    return not any(map(is_date, row.cells)) and any(
        names_time(cell) and is_date(below.cell(index)) for index, cell in enumerate(row.cells)
    )


def _is_units(row: Row, header: list[str]) -> bool:
    cells = [cell for cell in row.cells if cell]
    units = [c for c in cells if c[0] in "[(" or any(find_unit(c, kind) for kind in UNITS)]
    if 2 * len(units) >= len(cells):
        return True
    under_header = any(map(names_time, header)) and len(row.cells) <= len(header)
    return (bool(units) or under_header) and not any(map(names_time, cells))


def _time_cell(row: Row, header: list[str], job: Job) -> int | None:
    """Where the time is, if this is the first row of data."""
    names = Row(0, header)
    dates = [index for index, cell in enumerate(row.cells) if is_date(cell)]
    numbers = [i for i, cell in enumerate(row.cells) if i not in dates and is_number(cell)]
    if dates and (numbers or names_time(names.cell(dates[0]))):
        return dates[0]
    asked = job.options.columns.get("time")
    for index in numbers if header and not all(map(names_time, header)) else ():
        name = names.cell(index)
        if names_time(name) or (asked and slug(asked) in (slug(name), str(index + 1))):
            return index
    return None


def _without_extras(rows: list[Row], key: int, heading: list[Row], job: Job) -> list[Row]:
    """The rows without comments, repeated headers and the footer."""

    def holds_data(row: Row) -> bool:
        time = row.cell(key)
        if is_date(time) or not math.isnan(plain_number(time)):
            return len(row.cells) > 1 or is_date(time)
        # A row whose time is mistyped is data, so that it gets its message.
        timed = time[:1].isdigit() or any(map(is_clock, row.cells))
        return timed and sum(map(is_number, row.cells[:key] + row.cells[key + 1 :])) > 0

    repeats = [row.cells for row in heading]
    body = [r for r in rows if r.cells not in repeats]
    body = [r for r in body if key != 0 or not r.cells[0].startswith("#")]
    end = len(body)
    while end > 1 and not holds_data(body[end - 1]):
        end -= 1
    if any(any(map(is_number, row.cells)) for row in body[end:]):
        job.notes.append(
            f"left out {counted(len(body) - end, 'row')} with no time, from line {body[end].line}"
        )
    return body[:end]


def _check_widths(rows: list[Row], header: list[str]) -> None:
    for row in rows:
        if any(map(is_number, row.cells[len(header) :])):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells under {len(header)} headers; name "
                "every column, and with decimal commas separate the columns by semicolons"
            )
