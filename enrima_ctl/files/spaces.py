"""Columns between spaces, as loggers and scripts print them."""

import re
from collections.abc import Iterator

from enrima_ctl.core.errors import InputError

_CLOCK = r"\d\d?:\d\d[\d:.+Z-]*(?: [AP]M)?(?: [A-Z]{2,3}T\b| UTC| [-+]\d{4}\b)?"
_DATE = r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}"
# Text in quotes, a date with its time, or a word. A unit after it belongs to it.
_CELL = re.compile(rf'"([^"]*)"|((?:{_DATE} +{_CLOCK}|{_CLOCK}(?!\S)|\S+)(?: °[CF]\b)?)')
_HEADER = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]])?)')
_DATA = re.compile(r'\s*"?[-+]?\d')


def is_spaced(lines: list[str]) -> bool:
    """Whether most of these lines have several cells, and a comma only as a decimal mark."""

    def spaced(line: str) -> bool:
        cells = [bare for _, bare in _CELL.findall(line[:2000])]
        commas = (cell for cell in cells if "," in cell)
        return len(cells) > 1 and all(re.fullmatch(r"-?\d+,\d+", cell) for cell in commas)

    return 2 * sum(spaced(line) for line in lines if _DATA.match(line)) > len(lines)


def spaced_records(lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells. A short row is refused, since any cell may be the blank one."""
    above: list[tuple[int, str]] = []
    width = 0
    for number, line in enumerate(lines, 1):
        cells = [quoted or bare for quoted, bare in _CELL.findall(line)]
        if not _DATA.match(line):
            above += [(number, line.strip())] if cells else []
            continue
        for place, text in above:
            yield place, _header(text, cells, first=not width)
        above, width = [], width or len(cells)
        if 1 < len(cells) < width:
            raise InputError(
                f"line {number}: has {len(cells)} cells between spaces, and the first row {width}; "
                "write NaN for a missing value"
            )
        yield number, cells
    yield from ((place, [text]) for place, text in above)


def _header(text: str, below: list[str], first: bool) -> list[str]:
    """A line's names if it has one for each cell below; else it is a title."""
    line = text.lstrip("# ") if first else text
    for names in (re.split(r" {2,}", line), [a or b for a, b in _HEADER.findall(line)]):
        if len(names) == len(below) + 1 and " " in below[0]:
            names[:2] = [" ".join(names[:2])]  # The date's and the time's.
        if len(names) == len(below):
            return [name.strip('"') for name in names]
    return [text]
