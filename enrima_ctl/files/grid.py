"""From the bytes of a CSV file or a workbook to rows of text."""

import csv
import datetime as dt
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from enrima_ctl.core.errors import InputError
from enrima_ctl.files.spaces import is_spaced, spaced_records

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 300_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1000
_PIECE = 1_000_000


class Row(NamedTuple):
    """A row that is not blank: its line, and its trimmed cells up to the last with any text."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        """A cell, which is empty past the end of the row."""
        return self.cells[index] if index < len(self.cells) else ""


def text_rows(text: str, delimiter: str) -> list[Row]:
    """The rows of delimited text."""
    if "\0" in text:
        raise InputError("is not text; unpack it if it is an archive, or save it as CSV or xlsx")
    _count_cells(text, delimiter)
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        return _collect(spaced_records(lines))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    unpaired = text.count('"') % 2

    def records() -> Iterator[tuple[int, list[str]]]:
        line = 1
        try:
            for cells in reader:
                if unpaired and reader.line_num > line:
                    raise csv.Error
                yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"line {line}: has a quote that is never closed, or a cell of over 131 kB; mend it"
            ) from None

    return _collect(records())


def check_cells(count: int) -> None:
    """Refuse a table that is over the limit."""
    if count > MAX_CELLS:
        raise InputError(f"has over {MAX_CELLS:,} cells, the limit; export less")


def _count_cells(text: str, delimiter: str) -> None:
    """Count in pieces, before any cell is kept. A row weighs as one cell more."""
    total = quoted = 0
    for first in range(0, len(text) if len(text) > MAX_CELLS // 2 else 0, _PIECE):
        parts = text[first : first + _PIECE].split('"')
        plain = "0".join(parts[quoted::2])
        quoted = (quoted + len(parts) - 1) % 2
        lines = plain.count("\n")
        total += lines + (
            len(plain.split()) if delimiter == " " else plain.count(delimiter) + lines
        )
        check_cells(total)


def find_delimiter(text: str) -> str:
    """Whichever splits most of the data lines alike. A comma comes last: it may be a decimal."""
    lines = re.sub(r'"[^"\n]*"', "0", text[:200_000]).split("\n")[:400]
    lines = [line for line in lines if line.strip()]
    data = [line for line in lines if re.match(r"[\s,;|]*[-+(]?\d", line)] or lines
    # ENTSO-E has a bar inside its cells, as in BZN|AT.
    for mark in "\t;|" if not any("BZN|" in line for line in data) else "\t;":
        if 2 * sum(mark in line for line in data) > len(data):
            return mark
    return " " if is_spaced(data) else ","


def _collect(records: Iterator[tuple[int, list[str]]]) -> list[Row]:
    rows, total = [], 0
    for line, raw in records:
        total += len(raw) + 1
        check_cells(total)
        cells = [sys.intern(cell.strip()) for cell in raw]  # Most values come many times.
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"line {line}: has over {MAX_COLUMNS} columns, the limit; export less")
        if cells:
            rows.append(Row(line, cells))
    return rows


def sheet_rows(data: bytes) -> dict[str, list[Row]]:
    """The rows of each visible sheet of an xlsx workbook, with formulas as last calculated."""
    import openpyxl  # Slow to import.

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(item.file_size for item in archive.infolist())
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB, the limit")
            check_cells(sum(_sheet_cells(archive, name) for name in archive.namelist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, not values.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs state them wrongly.
                    values = enumerate(sheet.iter_rows(values_only=True), 1)
                    sheets[sheet.title] = _collect((n, list(map(_text, r))) for n, r in values)
            book.close()
    except InputError:
        raise
    except Exception:  # A damaged workbook fails in any of zip, zlib, XML and openpyxl.
        raise InputError(
            "is a zip archive or a damaged workbook; unpack it, or save it again as xlsx or CSV"
        ) from None
    return sheets


def _sheet_cells(archive: zipfile.ZipFile, name: str) -> int:
    if "worksheets/" not in name:
        return 0
    with archive.open(name) as sheet:
        return sum(piece.count(b"</c>") for piece in iter(lambda: sheet.read(_PIECE), b""))


def _text(value: Any) -> str:
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        # A number cell must never look like one with a thousands mark.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else str(value)
