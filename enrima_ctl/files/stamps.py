"""Dates and times of day as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.core.units import slug

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            *("jan ene", "feb", "mar mrz", "apr abr", "may mai", "jun", "jul", "aug ago"),
            *("sep", "oct okt", "nov", "dec dez dic"),
        ),
        1,
    )
    for name in names.split()
}
_ZONE_NAMES: dict[float, str] = {
    **{0: "Z UTC GMT WET", 1: "WEST BST CET MEZ", 2: "CEST MESZ EET SAST", 3: "EEST MSK"},
    **{-3: "ADT", -4: "AST EDT", -5: "EST CDT", -6: "CST MDT", -7: "MST PDT"},
    **{-8: "PST AKDT", -9: "AKST", -10: "HST", 5.5: "IST", 8: "SGT HKT AWST", 9: "JST KST"},
    **{9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT"},
}
ZONES_H = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}

_NUMERIC = (
    r"(?P<first>\d\d?)(?P<mark>[./-]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d(?!\d))"
)
_DATES = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[./-](?P<month>\d\d?)[./-](?P<day>\d\d?)",
        _NUMERIC,
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)[. -]+(?P<name>[^\W\d]{3,10})[., -]+(?P<year>\d{4}|\d\d(?![\d:]))",
        r"(?P<name>[^\W\d]{3,10})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
)
# In English, German and Spanish. Without a comma, "Mar" is the month.
_WEEKDAY = re.compile(
    r"(?i)(?:mo|tu|we|th|fr|s[aáuo]|d[io]|mi|lu|jue|vi|martes|mar(?=\.?,))[^\W\d]{0,8}\.?[, ] ?"
)
_CLOCK = re.compile(
    # Austrian exports write the hour that comes twice as 2A and 2B.
    r"(?P<hour>\d\d?)(?:[AB](?=:))?"
    r"(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?\)?(?: UTC)?",
    re.IGNORECASE,
)
RANGE = re.compile(r" (?:-|–|to|bis) |–")


@lru_cache(maxsize=4096)
def read_clock(text: str) -> tuple[float, float] | None:
    """Seconds since midnight, and the offset from UTC or NaN; None if it is no time of day."""
    parts = _CLOCK.fullmatch(text)
    if parts is None or (parts["zone"] and parts["zone"].upper() not in ZONES_H):
        return None
    hour = int(parts["hour"])
    if parts["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    seconds = float((parts["second"] or "0").replace(",", "."))
    clock_s = hour * HOUR_S + int(parts["minute"] or 0) * 60 + seconds
    offset_s = ZONES_H[parts["zone"].upper()] * HOUR_S if parts["zone"] else math.nan
    if parts["sign"]:
        offset_s = int(parts["hours"]) * HOUR_S + int(parts["minutes"] or 0) * 60
        offset_s *= -1 if parts["sign"] == "-" else 1
    return (clock_s, offset_s) if clock_s <= DAY_S else None


def read_stamp(text: str, month_first: bool = False) -> tuple[float, float, float] | None:
    """A date's midnight as wall seconds, the time of day, and the offset from UTC.

    The last two are NaN where the text has none. None if the text is no date.
    """
    if len(text) > 60:
        return None
    text = " ".join(text.lstrip("'").split())
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    parts = next(filter(None, (pattern.match(text) for pattern in _DATES)), None)
    midnight_s = _midnight_s(parts[0], parts.re, month_first) if parts else None
    if parts is None or midnight_s is None:
        return None
    rest = text[parts.end() :].lstrip("T ,:_")
    clock = read_clock(rest) if rest else (math.nan, math.nan)
    return None if clock is None else (midnight_s, *clock)


@lru_cache(maxsize=4096)
def _midnight_s(text: str, pattern: re.Pattern[str], month_first: bool) -> float | None:
    found = pattern.match(text)
    parts = found.groupdict() if found else {}
    if "first" in parts:
        order = ("month", "day") if month_first else ("day", "month")
        parts |= dict(zip(order, (parts["first"], parts["second"]), strict=True))
    month = _MONTHS.get(slug(parts["name"])[:3], 0) if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    year += 0 if len(parts["year"]) == 4 else 2000 if year < 70 else 1900
    try:
        day = date(year, month, int(parts["day"]))
    except ValueError:
        return None
    return (day - date(1970, 1, 1)).days * DAY_S if 1900 < year < 2200 else None


def is_date(cell: str) -> bool:
    """Whether a cell starts with a date. Ten digits in a row are a count, and no date."""
    text = RANGE.split(cell[:130])[0]
    if text.isdecimal() and len(text) not in (8, 12, 14):
        return False
    if re.fullmatch(r"\d+[.,]\d+", text):
        return False
    text = re.sub(r"(?<=:\d\d)-\d\d?:\d\d$", "", text)
    return read_stamp(text) is not None or read_stamp(text, month_first=True) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day, or a range of two."""
    return (
        bool(re.match(r"\d\d?([AB]?:\d\d|\s?[aApP]\.?[mM]|(\.\d\d)? ?Uhr)", cell))
        and len(cell) < 40
    )


def months_come_first(cells: Iterable[str], order: str | None) -> bool:
    """Whether these dates put the month first. Dots mean the day, as everywhere in Europe."""
    if order is not None:
        return order == "mdy"
    unclear = None
    pattern = re.compile(rf"[^\d]{{0,12}}({_NUMERIC})")
    for parts in filter(None, map(pattern.match, cells)):
        first, second = int(parts["first"]), int(parts["second"])
        if first > 12 or second > 12:
            return second > 12
        if first != second and parts["mark"] != ".":
            unclear = unclear or parts[1]
    if unclear:
        raise InputError(
            f"the date {unclear} could have its day or its month first, and no other settles it; "
            "add --date-order dmy or --date-order mdy"
        )
    return False
