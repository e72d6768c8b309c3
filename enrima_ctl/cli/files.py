"""The options that settle how a file is read. Every command that reads one has them."""

import argparse
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import number_in

if TYPE_CHECKING:
    from enrima_ctl.files import FileOptions


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise argparse.ArgumentTypeError(f"{text!r} should be a name, = and a value")
    return name.strip().lower(), value.strip()


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add the options. None is needed for a file that is not ambiguous."""
    add = parser.add_argument_group("reading files").add_argument
    add(
        "--column",
        metavar="NAME=HEADER",
        type=_pair,
        action="append",
        default=[],
        help="which column holds what, by header or number, such as zone_temp_c=Ti or time=1",
    )
    add(
        "--unit",
        metavar="NAME=UNIT",
        type=_pair,
        action="append",
        default=[],
        help="a column's unit, such as heat_kw=W, price=ct/kWh, or time=s for elapsed seconds",
    )
    add(
        "--ignore-column",
        metavar="HEADER",
        action="append",
        default=[],
        help="leave out a column that looks like a misspelt one",
    )
    add("--area", metavar="CODE", help="the country or bidding zone in a price file, such as AT")
    add("--date-order", choices=("dmy", "mdy"), help="whether 01/02 is in February or January")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where 1,234 is unclear")
    add(
        "--file-timezone",
        metavar="ZONE",
        help="the zone of times with no offset, such as UTC or UTC+1 (default: the site's)",
    )
    add(
        "--stamp",
        choices=("start", "end"),
        help="whether a row's time starts or ends its interval (default: start)",
    )
    add(
        "--energy",
        choices=("counter", "interval"),
        help="whether a column of kWh is a meter's running total, or the amount in each row",
    )
    add(
        "--fill",
        choices=("hold", "interpolate"),
        help="whether a value holds until the next row, as in a log of changes, or is a sample",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook that has several")
    add(
        "--max-gap-hours",
        metavar="H",
        type=number_in(0, 8784),
        default=3.0,
        help="fill gaps up to this long, and refuse longer ones (default: 3)",
    )


def file_options(args: argparse.Namespace) -> "FileOptions":
    """The options as the readers take them."""
    from enrima_ctl.files import FileOptions

    return FileOptions(
        columns=dict(args.column),
        units=dict(args.unit),
        ignore=tuple(args.ignore_column),
        area=args.area,
        date_order=args.date_order,
        decimal=args.decimal,
        timezone=args.file_timezone,
        stamp=args.stamp,
        energy=args.energy,
        fill=args.fill,
        sheet=args.sheet,
        max_gap_hours=args.max_gap_hours,
    )
