"""``enrima report``: a daemon's history as a page, a table or totals."""

import argparse
import sys
import time
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import (
    add_json,
    check_writable,
    day,
    number_in,
    print_json,
    print_table,
    write_file,
)
from enrima_ctl.cli.status import INSTALLED_SITE
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.core.trace import Trace
    from enrima_ctl.site import Site
    from enrima_sim.runs.result import Comparison

INSTALLED_STATE_DIR = Path("/var/lib/enrima")


def add_history_arguments(parser: argparse.ArgumentParser) -> None:
    """Add SITE and --state-dir, which ``site_and_state_dir`` reads."""
    add = parser.add_argument
    add(
        "site",
        metavar="SITE",
        nargs="?",
        help=f"the daemon's site file or bundled site (default: {INSTALLED_SITE})",
    )
    add(
        "--state-dir",
        metavar="DIR",
        type=Path,
        help=f"the daemon's (default: {INSTALLED_STATE_DIR} for {INSTALLED_SITE}, "
        "or else as for run)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_history_arguments(parser)
    add = parser.add_argument
    add("--start", metavar="DATE", type=day, help="the first day")
    add(
        "--days",
        metavar="N",
        type=number_in(1, 3660, int),
        help="how long: from --start, or else up to now (default: all that is kept)",
    )
    add(
        "--replay-days",
        metavar="N",
        type=number_in(0, 3660, int),
        default=7,
        help="simulate the last N of these days beside the baselines (default: 7; 0 for none)",
    )
    add(
        "--report",
        metavar="FILE",
        type=Path,
        help="write the HTML page here (default: <site>-history.html, unless --csv or --json)",
    )
    add("--csv", metavar="FILE", type=Path, help="write every step")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Print the recorded totals, and write the files."""
    from enrima_ctl.cli.summary import TOTALS, print_notes
    from enrima_ctl.history.logbook import read_logbook
    from enrima_ctl.history.read import provenance, read_history
    from enrima_ctl.report.export import history_json, to_csv
    from enrima_sim.report import render_history
    from enrima_sim.report.document import period

    site, state_dir = site_and_state_dir(args)
    page = args.report
    if not (page or args.csv or args.json):
        page = Path(f"{site.name}-history.html")
    check_writable(page, args.csv)
    if page and args.csv and page.resolve() == args.csv.resolve():
        raise InputError(f"{page}: --report and --csv need a file each")
    first_s, last_s = _span(site, args)
    history = read_history(state_dir, site, first_s, last_s)
    if args.csv:
        write_file(args.csv, to_csv({"recorded": history}, site.location.zone))
    replay = _replay(site, history, args.replay_days) if page else ""
    if page:
        # A daemon notes its start a moment before its first decision.
        first_s = max(first_s or 0.0, history.edges[0] - site.step_s)
        book = read_logbook(state_dir, first_s, history.edges[-1] - 1e-3)
        write_file(page, render_history(site, history, replay, book))
    document = history_json(site, history, None if isinstance(replay, str) else replay.to_json())
    if args.json:
        print_json(document)
    else:
        print(f"{site.title or site.name}, {period(site, history)}\n")
        cells = (
            [
                site.money.label(title),
                "unknown" if (total := document["totals"][key]) is None else f"{total:{style}}",
            ]
            for key, (title, style) in TOTALS.items()
        )
        print_table(list(cells))
        print()
        print_notes(provenance(history, site.money))
    for words, path in (("report", page), ("table", args.csv)):
        if path:
            print(f"The {words} is in {path}.", file=sys.stderr)
    return 0


def site_and_state_dir(args: argparse.Namespace) -> tuple["Site", Path]:
    """The daemon's, which by default are those of the installed service."""
    from enrima_ctl.daemon.state_dir import default_state_dir
    from enrima_ctl.site import load_site, site_path

    if not args.site and not INSTALLED_SITE.exists():
        raise InputError(f"there is no {INSTALLED_SITE}; give the daemon's SITE")
    path = site_path(args.site or INSTALLED_SITE)
    site = load_site(path)
    installed = path.resolve() == INSTALLED_SITE.resolve()
    return site, args.state_dir or (INSTALLED_STATE_DIR if installed else default_state_dir(site))


def _span(site: "Site", args: argparse.Namespace) -> tuple[float | None, float | None]:
    from enrima_ctl.control.single_plan import midnight_s
    from enrima_ctl.core.series import DAY_S

    if args.start is None:
        return args.days and time.time() - args.days * DAY_S, None
    end_s = args.days and midnight_s(site, args.start + timedelta(days=args.days))
    return midnight_s(site, args.start), end_s


def _replay(site: "Site", history: "Trace", days: int) -> "Comparison | str":
    """The simulation beside the baselines, or why there is none."""
    from tqdm import tqdm

    from enrima_sim.report.replay import replay_scenario
    from enrima_sim.runs.compare import compare

    if not days:
        return "No simulation was asked for: --replay-days is 0."
    scenario = replay_scenario(site, history, days)
    if scenario is None:
        return "A simulation needs a whole day of recorded weather, and there is none yet."
    steps, every_s = len(scenario.steps), 0.1 if sys.stderr.isatty() else 10.0
    with tqdm(None, "Replay", steps, leave=False, unit="step", delay=1, mininterval=every_s) as bar:

        def progress(*_: object) -> None:
            bar.update()

        return compare(scenario, progress=progress)
