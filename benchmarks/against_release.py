"""The time of `enrima simulate` here and in release 1, which is unpacked in CHECKOUT.

Each runs the whole command in turn, on the weather and the 2024 prices in ../shared/data, or in
the folder that ENRIMA_DATA names. Release 1 needs most of an hour for a year. So with --sample, its
year is reckoned from its closed loop on some days from the 8th of each month. That leaves out its
start and its baselines, and so favours it.
"""

import argparse
import calendar
import os
import subprocess
import sys
import time
from datetime import date
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("ENRIMA_DATA", HERE.parent / "shared" / "data"))
FILES = (DATA / "weather/AUT_ST_Graz.Univ.112900_TMYx.epw", DATA / "prices/smard_2024_hourly.csv")
YEAR = 2024
TIMED = """import os, sys
from enrima_ctl.cli.main import main
if main():
    sys.exit(1)
print(*os.times()[:4])"""


def month_s(path: Path, month: int, days: int) -> float:
    """Release 1's CPU time for a month, from some days of it, less the two steps that build."""
    backtest, loop = (import_module(f"enrima_sim.{name}") for name in ("backtest", "loop"))
    site, times = import_module("enrima_ctl.site").load_site(path), []
    # Neighbouring months begin on other weekdays, so the sample has its share of weekends.
    request = backtest.Request(*FILES, start=date(YEAR, month, 8), days=days)
    scenario = backtest.scenario_of(site, request)
    policy = loop.controller_policy(scenario.site)
    loop.run_policy(scenario, policy, lambda *_: times.append(time.process_time()))
    steps = calendar.monthrange(YEAR, month)[1] * 86400 / site.step_s
    return steps * (times[-1] - times[1]) / (len(times) - 2)


def run(tree: Path, *arguments: object) -> str:
    paths = {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'sim'}", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=tree, env=os.environ | paths, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def command_s(tree: Path, path: Path, start: str, days: int) -> tuple[float, float, float]:
    """The time by the clock, the CPU time of the controller's process, and that of the others."""
    files = ("--weather", FILES[0], "--prices", FILES[1])
    began = time.perf_counter()
    said = run(tree, "-c", TIMED, "simulate", path, *files, "--start", start, "--days", days)
    user_s, system_s, *others_s = map(float, said.split()[-4:])
    return time.perf_counter() - began, user_s + system_s, sum(others_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", metavar="CHECKOUT", type=Path)
    parser.add_argument("sites", metavar="SITE.toml", type=Path, nargs="+")
    parser.add_argument("--start", metavar="DATE", help="the first day (default: the whole year)")
    parser.add_argument("--days", type=int, default=28, help="how long, with --start")
    parser.add_argument("--sample", metavar="DAYS", type=int, help="of each month, for release 1")
    parser.add_argument("--in-release", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.sample and args.start:
        parser.error("--sample is for the whole year; leave out --start")
    if args.in_release:
        print(sum(month_s(args.sites[0], month, args.sample) for month in range(1, 13)))
        return
    release = args.checkout.resolve()
    span = (args.start, args.days) if args.start else (f"{YEAR}-01-01", 366)
    print("| Site | | Clock, s | CPU of the controller's process, s | Of the baselines', s |")
    for path in (each.resolve() for each in args.sites):
        new = command_s(HERE, path, *span)
        print(f"| {path.stem} | Now | {' | '.join(f'{s:.0f}' for s in new)} |", flush=True)
        if args.sample:
            own = (Path(__file__).resolve(), release, path, "--sample", args.sample, "--in-release")
            print(f"| | Release 1 | | {float(run(release, *own)):.0f} | |", flush=True)
        else:
            old = command_s(release, path, *span)
            print(f"| | Release 1 | {' | '.join(f'{s:.0f}' for s in old)} |", flush=True)


if __name__ == "__main__":
    main()
