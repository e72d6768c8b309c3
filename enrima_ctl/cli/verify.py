"""``enrima verify``: the saving, measured at the meters."""

import argparse
import sys
from datetime import datetime
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import add_json, check_writable, day, print_json, print_table, write_file
from enrima_ctl.cli.files import add_file_options, file_options
from enrima_ctl.cli.report import add_history_arguments, site_and_state_dir
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.site import Site
    from enrima_ctl.verify.result import Verification


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_history_arguments(parser)
    add = parser.add_argument
    add(
        "--log",
        metavar="FILE",
        type=Path,
        help="in place of the history: time, outdoor_temp_c and purchase_<carrier>_kw",
    )
    add(
        "--since",
        metavar="DATE",
        type=day,
        help="compare the days from this one on with those before (default: the site's trial, "
        "or else the first day after shadow mode)",
    )
    add("--weather", metavar="FILE", type=Path, help="the measured weather, if --log lacks it")
    add("--prices", metavar="FILE", type=Path, help="the prices, if they were not the site's")
    add("--report", metavar="FILE", type=Path, help="write the owner's page here, as HTML")
    add_json(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    """Print the saving, and write the page."""
    from enrima_ctl.verify.history import verify_history

    if args.log and args.state_dir:
        raise InputError("--log takes the place of the history; leave out --state-dir")
    if not args.log and (args.weather or args.prices):
        raise InputError("--weather and --prices go with --log; the history has its own")
    check_writable(args.report)
    for path in filter(None, (args.log, args.weather, args.prices, args.site and Path(args.site))):
        if args.report and args.report.resolve() == path.resolve():
            raise InputError(f"{path}: is an input; give --report a file of its own")
    site, state_dir = site_and_state_dir(args)
    if args.log:
        result = _from_files(site, args)
    else:
        today = datetime.now(site.location.zone).date()
        result = verify_history(site, state_dir, today, args.since)
    if args.report:
        from enrima_ctl.report.verification import render_verification

        write_file(args.report, render_verification(result))
    if args.json:
        print_json(result.to_json())
    else:
        _print(result)
    if args.report:
        print(f"The report is in {args.report}.", file=sys.stderr)
    return 0


def _from_files(site: "Site", args: argparse.Namespace) -> "Verification":
    from enrima_ctl.core.signals import OUTDOOR_TEMP
    from enrima_ctl.files import read_meters, read_prices, read_weather
    from enrima_ctl.verify.alternating import alternating_days, assign
    from enrima_ctl.verify.before_after import before_after
    from enrima_ctl.verify.measurements import from_series
    from enrima_sim.runs.backtest import bare_spot_notes, priced_carrier

    if not (args.since or site.trial):
        raise InputError("--log needs --since DATE, the first day under the controller")
    options = file_options(args)
    files = [read_meters(args.log, site, options)]
    if args.weather:
        files.append(read_weather(args.weather, site, options))
        if files[-1].typical_year:
            raise InputError(f"{args.weather}: is a typical year; give the weather that there was")
    if args.prices:
        files.append(read_prices(args.prices, site, options, priced_carrier(site)))
    for note in (note for loaded in files for note in loaded.notes):
        print(note, file=sys.stderr)
    series = {name: each for loaded in files for name, each in loaded.series.items()}
    if OUTDOOR_TEMP.name not in series:
        raise InputError(
            f"{args.log}: has no {OUTDOOR_TEMP.name}; name a column so, point at one with "
            f"--column {OUTDOOR_TEMP.name}=HEADER, or give --weather"
        )
    try:
        data = from_series(site, series)
        data.warnings += bare_spot_notes(site, series)
        if args.since or not site.trial:
            return before_after(data, args.since)
        assign(data, site.trial)
        return alternating_days(data)
    except InputError as error:
        raise InputError(f"{args.log}: {error}") from None


def _print(result: "Verification") -> None:
    from enrima_ctl.report.verification import comfort_rows, fit_rows, saving_rows, subtitle

    site = result.data.site
    print(f"{site.title or site.name}: {subtitle(result)}\n\n{fill(result.sentence(), 100)}\n")
    for rows in (saving_rows(result), comfort_rows(result), fit_rows(result)):
        if len(rows) > 1:
            print_table(rows)
            print()
    for note in result.notes():
        print(fill(note, 100, subsequent_indent="  "))
