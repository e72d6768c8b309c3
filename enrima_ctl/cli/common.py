"""Arguments and output that several commands share."""

import argparse
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from enrima_ctl.core.errors import InputError


def add_site(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the SITE argument, which is optional if it has a default."""
    about = "a site file, or a bundled site: home, school, office, campus, fasad or pinkafeld"
    parser.add_argument(
        "site", metavar="SITE", nargs="?" if default else None, default=default, help=about
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def number_in(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    """An argument type for a number within bounds."""

    def number(text: str) -> Any:
        value = kind(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text} is not from {low:g} to {high:g}")
        return value

    return number


def day(text: str) -> date:
    """An argument type for a date."""
    try:
        found = date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no date like 2024-01-31") from None
    if not 1971 <= found.year <= 2200:
        raise argparse.ArgumentTypeError(f"{text} is not from 1971 to 2200")
    return found


def print_json(document: Any) -> None:
    """Print the command's one JSON document."""
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print rows in aligned columns: text to the left, then numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def check_writable(*paths: Path | None) -> None:
    """Refuse an output file before the long work that would fill it."""
    for path in paths:
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{path}: cannot be written; name a file in a folder that exists")


def write_file(path: Path, text: str) -> None:
    """Write an output file. One that exists, such as a site file, survives a full disk."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.new")
    try:
        if target.is_file():
            draft.write_text(text, encoding="utf-8")
            draft.chmod(target.stat().st_mode)
            draft.replace(target)
        else:
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
