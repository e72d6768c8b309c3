"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none"}
    | {"unavailable", "unknown", "k.a.", "m", "---", "no data", "data loss", "missing", "undefined"}
)
_DASHES = str.maketrans("−–—‐‑’", "-----'")
_CELL = re.compile(
    r"(?P<before>[(€$£ +-]{0,4})(?P<digits>[.,]?\d[\d.,' ]*+)(?P<power>[eE][-+]?\d++)?"
    r"(?P<after>[)-]?) ?(?P<unit>(?:[^\W\d]|[°%€$£/]).{0,15})?"
)
_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?")
_COMMA = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?")
_PLAIN = re.compile(r"-?\d+(?:\.(?:\d{1,2}|\d{4,}))?|-?0\.\d+")


def read_number(cell: str) -> tuple[float, float, str] | None:
    """A cell's value if the decimal mark is a point, its value if a comma, and any unit in it.

    A reading that is impossible is NaN, so both are for an empty cell. None if it is no number.
    """
    if _PLAIN.fullmatch(cell):
        value = float(cell)
        return value, math.nan if "." in cell else value, ""
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).lstrip("'")
    if text.lower() in _MISSING or text.startswith("#"):
        return math.nan, math.nan, ""
    parts = _CELL.fullmatch(text)
    if parts is None or ("(" in parts["before"]) != (parts["after"] == ")"):
        return None
    digits, power = parts["digits"].rstrip(), parts["power"] or ""
    sign = -1 if "-" in parts["before"] or parts["after"] else 1
    point = comma = math.nan
    if _POINT.fullmatch(digits) and not (power and "," in digits):
        point = sign * float(re.sub("[,' ]", "", digits) + power)
    if _COMMA.fullmatch(digits) and not (power and "." in digits):
        comma = sign * float(re.sub("[.' ]", "", digits).replace(",", ".") + power)
    if math.isnan(point) and math.isnan(comma):
        return None
    return point, comma, parts["before"].strip("( +-") + (parts["unit"] or "")


def plain_number(cell: str) -> float:
    """A cell's value where no thousands mark is expected; NaN if it has none."""
    found = read_number(cell)
    if found is None or found[2]:
        return math.nan
    return found[1] if math.isnan(found[0]) or ("," in cell and "." not in cell) else found[0]


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with or without its unit."""
    found = read_number(cell)
    return found is not None and not (math.isnan(found[0]) and math.isnan(found[1]))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """``point`` or ``comma``, if the cells that can be read only one way agree."""
    marks = {
        "comma" if math.isnan(found[0]) else "point"
        for found in map(read_number, cells)
        if found is not None and math.isnan(found[0]) != math.isnan(found[1])
    }
    return marks.pop() if len(marks) == 1 else None
