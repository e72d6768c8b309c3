"""Which columns hold a table's time, and what their headers say about it."""

import math
import re

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.units import slug
from enrima_ctl.files.cells import plain_number
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import END_WORDS, PART_WORDS, DataTable, bare_words, names_time, words
from enrima_ctl.files.stamps import is_clock, is_date

_END = re.compile(
    r"end(ing|ed|time|date|zeit\w*|datum)?|\w*ende|fin|fine|eind\w*|slut\w*|(period|interval)end"
)
_START = frozenset({"start", "begin", "beginning", "beginn", "von", "from", "debut", "inicio"})
_SAID_END = re.compile(
    r"(interval|period|hour)_end(ing|s)?(_|$)|end_of_(\w+_){0,3}?(interval|period|hour)"
    r"|(intervall|perioden)ende|ende_de[sr]_\w*(intervall|zeitraum|viertelstunde|periode)"
    r"|fin(al)?_d(e|u|el)_(\w+_)?(interval|period|pas_)|preceding_(hour|interval|\d+_min)"
)


class TimeColumns:
    """One column of times, a date beside an hour, or year, month and day."""

    def __init__(self, table: DataTable, job: Job) -> None:
        everything = range(len(table.header))
        bare = [bare_words(name) for name in table.header]
        named = [i for i in everything if names_time(table.header[i]) and table.first(i)]
        dates = [i for i in everything if is_date(table.first(i))]
        dates = [i for i in dates if i in named or not table.first(i).isdecimal()]
        clocks = [i for i in named if is_clock(table.first(i))]
        clocks = clocks or [i for i in everything if is_clock(table.first(i))]
        ends = [i for i in sorted({*named, *dates, *clocks}) if _names_end(table.header[i])]
        part = {
            key: next((i for i in named if bare[i][0] in names and i not in dates), None)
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
        hours += [i for i in counts if bare[i] in (["time"], ["zeit"], ["uhrzeit"])]
        others = (i for i in hours if i not in (self.time, None))
        self.hour = asked.get("hour", next(others, None))
        self.minute = part["minute"]
        others = (i for i in sorted(ends, key=lambda i: i not in clocks) if i != self.hour)
        self.end = next((i for i in others if i != self.time), None)
        if self.time in ends and self.end in dates:
            self.end = None  # The same end again, in another zone.
        self.only_ends = self.end is None and (self.time in ends or self.hour in ends)
        """The header says that the times end their intervals."""
        titles = (line for line in table.titles() if not re.search(r"\d[-./]\d\d?[-./]\d", line))
        said = any(_SAID_END.search(slug(line)) for line in titles)
        self.said_ends = said and not _START.intersection(words(table.header[self.time]))
        """A row above the header says so."""
        self.on_change = bool({"changed", "updated"} & set(bare[self.time]))
        self.used = {*named, *dates, *clocks, *asked.values()}


def _names_end(header: str) -> bool:
    found = words(header)
    weak = names_time(header) and END_WORDS.intersection(bare_words(header))
    return bool(weak or any(map(_END.fullmatch, found))) and not _START.intersection(found)


def date_order(header: str) -> str | None:
    """The order that a header such as ``Date (MM/DD/YYYY)`` spells out."""
    if re.search(r"(?i)\bmm?[-./]dd?[-./]yy", header):
        return "mdy"
    return "dmy" if re.search(r"(?i)\b(dd?|tt|jj)[-./]mm?[-./](yy|jj|aa)", header) else None
