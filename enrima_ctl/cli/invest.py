"""``enrima invest``: what to install, when, and at what risk."""

import argparse
import importlib.util
import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from enrima_ctl.cli.common import (
    add_json,
    add_site,
    check_writable,
    number_in,
    print_json,
    print_table,
    write_file,
)
from enrima_ctl.cli.files import add_file_options, file_options
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.core.series import Series
    from enrima_ctl.site.schema import Site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_site(parser)
    add = parser.add_argument
    add(
        "--setting",
        action="append",
        default=[],
        metavar="NAME",
        help="apply [invest.settings.NAME]; may be repeated (fasad, pinkafeld: 1 to 4, storage)",
    )
    add("--weather", type=Path, metavar="FILE", help="a year of weather")
    add("--prices", type=Path, metavar="FILE", help="a year of prices, as simulate takes them")
    add("--metered", type=Path, metavar="FILE", help="a year of load_<carrier>_kw columns")
    add("--objective", choices=("cost", "co2", "primary_energy"), help="what to minimise")
    add("--risk-weight", type=number_in(0, 1), metavar="W", help="0 for the mean, 1 for CVaR")
    add("--seed", type=number_in(0, 2**32, int), metavar="N", help="seed of the scenario tree")
    add(
        "--front",
        type=number_in(0, 50, int),
        default=4,
        metavar="N",
        help="points on the front of cost against CO₂; 0 for none (default: 4)",
    )
    add(
        "--gap",
        type=number_in(0, 1),
        default=0.01,
        metavar="SHARE",
        help="stop once the plan is proven this near the best (default: 0.01)",
    )
    add(
        "--time-limit",
        type=number_in(0, 1e6),
        default=300.0,
        metavar="SECONDS",
        help="then give the best plan so far, with its proven gap (default: 300)",
    )
    add("--quick", action="store_true", help="keep to the typical days; do not run all 8760 hours")
    add(
        "--closed-loop",
        type=number_in(0, 365, int),
        metavar="DAYS",
        help="simulate the controller on the chosen equipment (default: 28 with --report, else 0)",
    )
    add("--report", type=Path, metavar="FILE", help="write the advice as an HTML page")
    add_json(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    """Solve the site's study and give the advice."""
    if not all(importlib.util.find_spec(name) for name in ("highspy", "scipy", "demandlib")):
        raise InputError(
            "invest needs HiGHS, SciPy and demandlib; in the project's folder, run: "
            "pip install '.[invest]'"
        )
    if args.front == 1:
        raise InputError("--front: a front has two ends; give 2 or more, or 0 for none")
    check_writable(args.report)
    from enrima_ctl.invest.advice import advise
    from enrima_ctl.invest.document import document
    from enrima_ctl.invest.lp import SolverError
    from enrima_ctl.site.invest_check import study_site
    from enrima_ctl.site.load import change_site, load_site

    site = study_site(load_site(args.site), args.setting)
    given = {key: getattr(args, key) for key in ("objective", "risk_weight", "seed")}
    site = change_site(site, {"invest": {k: v for k, v in given.items() if v is not None}})
    series, notes = _read_files(site, args)
    progress, usual_days = _Progress(), 28 if args.report and not args.quick else 0
    try:
        advice = advise(
            site,
            series.get("weather"),
            series.get("metered"),
            prices=series.get("prices"),
            gap=args.gap,
            time_limit_s=args.time_limit,
            front_points=args.front,
            every_hour=not args.quick,
            weighs=True,
            closed_loop_days=usual_days if args.closed_loop is None else args.closed_loop,
            progress=progress,
        )
    except SolverError as error:
        raise InputError(
            f"the solver failed ({error}); look for a cost, size or limit that is out of scale"
        ) from None
    finally:
        progress.close()
    result = document(advice, args.setting)
    result["notes"] += notes
    if args.json:
        print_json(result)
    else:
        _print_advice(result)
    if args.report:
        from enrima_ctl.invest.report import render

        write_file(args.report, render(result))
        print(f"Wrote {args.report}", file=sys.stderr)
    return 0


def _read_files(
    site: "Site", args: argparse.Namespace
) -> tuple["dict[str, dict[str, Series]]", list[str]]:
    """The series of each file, by its option, and notes on them."""
    from enrima_ctl.files import read_inputs, read_prices, read_weather
    from enrima_ctl.invest.demand import dated_year
    from enrima_sim.runs.backtest import bare_spot_notes, priced_carrier

    options, loaded = file_options(args), {}
    if args.metered:
        loaded["metered"] = read_inputs(args.metered, site, options)
    if args.prices:
        loaded["prices"] = read_prices(args.prices, site, options, priced_carrier(site))
    series = {key: each.series for key, each in loaded.items()}
    notes = [note for each in series.values() for note in bare_spot_notes(site, each)]
    if args.prices:
        notes.append(f"The prices of {priced_carrier(site)} are those of {args.prices.name}.")
    if args.weather:
        year = dated_year(site, series.get("metered"), series.get("prices"))
        span = (float(year.edges[0]), float(year.edges[-1])) if year else None
        loaded["weather"] = read_weather(args.weather, site, options, span)
        series["weather"] = loaded["weather"].series
        notes.append(f"The weather is that of {args.weather.name}.")
    return series, [*notes, *(note for each in loaded.values() for note in each.notes)]


class _Progress:
    """One line that is rewritten on a terminal; elsewhere, a line on news or every 10 s."""

    def __init__(self) -> None:
        self._started = self._shown = time.monotonic()
        self._work = ""
        self._live = sys.stderr.isatty()

    def __call__(self, work: str, gap: float) -> None:
        now = time.monotonic()
        if work == self._work and now - self._shown < (0.25 if self._live else 10):
            return
        self._work, self._shown = work, now
        line = f"{now - self._started:4.0f} s  {work}" + (
            "" if math.isinf(gap) else f", gap {gap:.1%}"
        )
        sys.stderr.write(f"\r{line}\x1b[K" if self._live else f"{line}\n")
        sys.stderr.flush()

    def close(self) -> None:
        """Clear the line."""
        if self._live:
            sys.stderr.write("\r\x1b[K")


def _print_advice(result: dict[str, Any]) -> None:
    from enrima_ctl.invest import wording

    def show(rows: list[list[str]], if_empty: str = "", text_columns: int = 1) -> None:
        if rows[1:]:
            print()
            print_table([[wording.in_currency(result, c) for c in r] for r in rows], text_columns)
        elif if_empty:
            print(f"\n{if_empty}")

    print(result["title"], *wording.answer(result), sep="\n")
    show(wording.now_rows(result))
    show(wording.option_rows(result), "", 2)
    if result["options"]:
        print(wording.options_key(result))
    if lines := wording.controller(result):
        print("", *lines, sep="\n")
    print(f"\n{wording.scope(result)}\n{wording.proof(result)}")
    totals = [
        [f"{label}, {unit}", wording.figure(old), wording.figure(new), wording.change(old, new)]
        for label, unit, old, new in wording.headlines(result)
    ]
    show([["Over the years", "Do nothing", "Invest", "Change"], *totals])
    show(wording.later_rows(result), "Later: buy nothing.", 4)
    if wording.has_risk(result):
        show(wording.spread_rows(result))
    show(wording.front_rows(result))
    show(wording.indicator_rows(result))
    print()
    for note in result["notes"]:
        print(f"- {note}")
