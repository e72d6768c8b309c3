"""CPU time of a closed-loop step here and in release 1: against_release.py CHECKOUT SITE.toml ...

CHECKOUT is release 1, unpacked. Both run the same day of each season at the same time, on the
weather and the 2024 prices in ../shared/data, or in the folder that ENRIMA_DATA names. The first
two steps, which build the program, are left out.
"""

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
MONTHS = (1, 4, 7, 10)


def step_ms(package: str, path: str, month: int) -> float:
    """The mean over a day, with the plant."""
    backtest, loop = (import_module(f"{package}.{name}") for name in ("backtest", "loop"))
    site, times = import_module("enrima_ctl.site").load_site(path), []
    request = backtest.Request(*FILES, start=date(2024, month, 15), days=1)
    scenario = backtest.scenario_of(site, request)
    policy = loop.controller_policy(scenario.site)
    loop.run_policy(scenario, policy, lambda *_: times.append(time.process_time()))
    return 1000 * (times[-1] - times[1]) / (len(times) - 2)


def start(tree: Path, package: str, path: str) -> subprocess.Popen[str]:
    paths = {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'sim'}", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--one", package, path]
    return subprocess.Popen(command, env=os.environ | paths, stdout=subprocess.PIPE, text=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    if sys.argv[1] == "--one":
        print(*(step_ms(*sys.argv[2:], month) for month in MONTHS))
        raise SystemExit
    for path in sys.argv[2:]:
        runs = start(Path(sys.argv[1]), "enrima_sim", path), start(HERE, "enrima_sim.runs", path)
        old, new = ([float(ms) for ms in run.communicate()[0].split()] for run in runs)
        cells = (f"{ours:.0f} against {theirs:.0f}" for ours, theirs in zip(new, old, strict=True))
        print(f"| {Path(path).stem} | {' | '.join(cells)} | {sum(old) / sum(new):.1f} |")
