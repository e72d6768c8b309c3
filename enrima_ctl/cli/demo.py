"""``enrima demo``: a broker, the daemon and a simulated building, fast-forwarded."""

import argparse
import sys
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import (
    add_json,
    add_site,
    check_writable,
    number_in,
    print_json,
    write_file,
)

if TYPE_CHECKING:
    from enrima_ctl.control.types import Decision, Observation
    from enrima_ctl.site import Site
    from enrima_sim.runs.loop import Policy
    from enrima_sim.runs.result import Comparison
    from enrima_sim.scenario import Scenario

# A longer run gets a progress bar in place of a line for each step.
_MOST_LINES = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_site(parser, default="pinkafeld")
    add = parser.add_argument
    add("--days", metavar="N", type=number_in(1, 366, int), default=1, help="(default: 1)")
    add("--seed", type=number_in(0, 2**32, int), default=0, help="of every error and stray")
    add(
        "--broker",
        metavar="URL",
        help="a dry run on this broker, with the site's login and under enrima-dry-run/ "
        "(default: an embedded broker on loopback)",
    )
    add(
        "--pace",
        metavar="SECONDS",
        type=number_in(0, 3600),
        default=0.0,
        help="wait this long after each step, to watch the topics (default: 0)",
    )
    add("--report", metavar="FILE", type=Path, help="write an HTML report")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Run the site's typical day, and print the outcome beside the baselines."""
    from enrima_ctl.cli.summary import print_comparison
    from enrima_ctl.site import load_site, site_path
    from enrima_sim.dry_run.broker import broker_policy
    from enrima_sim.runs.backtest import Request, scenario_of

    check_writable(args.report)
    scenario = scenario_of(load_site(args.site), Request(days=args.days, seed=args.seed))
    _say(f"Starting {'' if args.broker else 'a broker and '}the daemon...")
    with broker_policy(scenario, args.broker, site_path(args.site).parent) as daemon:
        _say(f"The daemon controls a simulated {scenario.site.name} on {daemon.where}\n")
        comparison = _watch(scenario, daemon, args.pace)
    if args.json:
        print_json(comparison.to_json())
    else:
        print_comparison(comparison)
    if args.report:
        from enrima_sim.report import render

        write_file(args.report, render(comparison))
        _say(f"The report is in {args.report}.")
    return 0


def _watch(scenario: "Scenario", daemon: "Policy", pace_s: float) -> "Comparison":
    from tqdm import tqdm

    from enrima_sim.runs.compare import compare

    steps = len(scenario.steps)
    lines = steps <= _MOST_LINES
    if lines:
        _say("time       out °C  in °C  set °C  why")
    every_s = 0.1 if sys.stderr.isatty() else 10.0
    with tqdm(total=steps, unit="step", leave=False, disable=lines, mininterval=every_s) as bar:

        def watched(now: float, observation: "Observation") -> "Decision":
            decision = daemon(now, observation)
            if lines:
                _say(_line(scenario.site, observation, decision))
            bar.update()
            time.sleep(pace_s)
            return decision

        comparison = compare(scenario, watched)
    _say("")
    return comparison


def _line(site: "Site", observation: "Observation", decision: "Decision") -> str:
    """What the daemon heard of the first zone, and what it answered."""
    zone, readings = site.first_zone, observation.readings
    when = datetime.fromtimestamp(decision.issued_at, site.location.zone)
    return (
        f"{when:%a %H:%M}  {readings['outdoor_temp']:6.1f}  {readings[f'zone_temp/{zone}']:5.1f}  "
        f"{decision.setpoints.zones[zone].zone_temp_c:6.1f}  {decision.reason}"
    )


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
