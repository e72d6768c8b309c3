"""The investment study at full size: 16 years, 25 scenarios and 12 typical days of 24 hours.

``python benchmarks/invest.py [CASE ...]`` solves each case in a process of its own, and exits 1 if
one misses a 1% gap, 5 minutes or 4 GB. ``--paper`` prints our results beside D7.3's Tables 1 to 6.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

from enrima_ctl.cli.common import print_table
from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.document import document
from enrima_ctl.site.invest_check import study_site
from enrima_ctl.site.load import change_site, load_site, site_path

MOST_GAP, MOST_S, MOST_MB = 0.01, 300.0, 4000.0
FULL_SIZE = """
[invest.settings.full_size.changes.invest]
years = 16
branch_years = [6, 11]
branches = 5
typical_days = 12
decision_years = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
"""
CASES = {
    "fasad": "fasad --front 0",
    "fasad-front": "fasad",
    "fasad-cut": "fasad --front 0 --setting 3",
    "fasad-risk": "fasad --front 0 --setting 4 --setting storage --risk-weight 0.5",
    "pinkafeld": "pinkafeld --front 0",
    "pinkafeld-front": "pinkafeld",
    "campus": "campus --front 0",
}

# EnRiMa deliverable D7.3. For each run: cost in k€, primary energy in MWh, CO₂ in t, CVaR in k€,
# then kW of CHP, PV and solar thermal. A run is "none" for doing nothing, or a setting.
Row = tuple[float, ...]
PAPER: dict[tuple[int, str], dict[str, Row]] = {
    (1, "fasad"): {
        "none": (3046, 40833, 7473, 3467, 0, 0, 0),
        "1": (2515, 26681, 4893, 2824, 11, 97.5, 1142.4),
        "storage": (2496, 26096, 4785, 2797, 11, 98, 1180.7),
        "2": (2536, 26599, 4875, 2833, 5.5, 88.9, 1172.6),
        "3": (3897, 20417, 3748, 4145, 27.5, 390, 5120.9),
        "4": (2514, 26852, 4921, 2813, 5.5, 98, 1156.5),
    },
    (2, "fasad objective='co2'"): {
        "1": (2537, 26197, 4801, 2826, 5.5, 88.4, 1263.1),
        "storage": (2516, 25610, 4693, 2804, 5.5, 84.5, 1319.4),
        "2": (2547, 26606, 4872, 2845, 0, 86.4, 1267.2),
        "3": (3909, 20416, 3748, 4157, 27.5, 366, 5217.4),
        "4": (2545, 26518, 4856, 2840, 0, 88.9, 1277.2),
    },
    (3, "fasad risk_weight=1"): {"1": (2776, 29589, 5422, 2822, 5.5, 95, 1237)},
    (4, "pinkafeld"): {
        "none": (929, 12008, 239, 1052, 0, 0, 0),
        # Three costs are illegible in our copy, and follow from the printed savings.
        "1": (887, 10096, 187, 971, 0, 97.28, 4.48),
        "storage": (871, 9107, 172, 953, 0, 97.28, 38.73),
        "2": (863, 9822, 180, 937, 0, 120.32, 4.48),
        "3": (4423, 8406, 147, 4477, 0, 1800.96, 100),
        "4": (867, 10115, 188, 910, 0, 96, 4.48),
    },
    (5, "pinkafeld objective='co2'"): {
        "1": (894, 9862, 185, 978, 0, 89.6, 54.49),
        "storage": (879, 8839, 170, 963, 0, 88.32, 97.07),
        "2": (882, 9506, 176, 959, 0, 108.8, 73.06),
        "3": (4423, 8406, 147, 4477, 0, 1800.96, 100),
        "4": (895, 9885, 186, 943, 0, 88.32, 54.49),
    },
    (6, "pinkafeld risk_weight=1"): {"1": (895, 9924, 183, 968, 0, 108.8, 10.81)},
}
TOTALS = ("expected_cost_eur", "expected_primary_energy_kwh", "expected_co2_kg", "cvar_eur")
BOUGHT = (("new_chp",), ("pv", "new_pv"), ("solar_thermal",))


def invest(words: str) -> tuple[dict[str, Any], float, float, float]:
    """Run the command at full size. Gives its JSON, wall and CPU seconds, and peak megabytes."""
    name, *options = words.split()
    with tempfile.TemporaryDirectory() as folder:
        site, output = Path(folder, "site.toml"), Path(folder, "advice.json")
        site.write_bytes(site_path(name).read_bytes() + FULL_SIZE.encode())
        command = [sys.executable, "-m", "enrima_ctl", "invest", str(site), "--json", *options]
        command += ["--setting", "full_size", "--time-limit", "3600"]
        started = time.monotonic()
        with output.open("w") as file, subprocess.Popen(command, stdout=file) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"enrima invest {words} failed")
        seconds, cpu_s = time.monotonic() - started, usage.ru_utime + usage.ru_stime
        return json.loads(output.read_text()), seconds, cpu_s, usage.ru_maxrss / 1000


def measure(names: list[str]) -> int:
    """Print each case's gap, time and memory."""
    rows, missed = [["Case", "Scenarios", "Days", "Gap", "Wall, s", "CPU, s", "Peak, MB"]], []
    for name in names:
        result, seconds, cpu_s, megabytes = invest(CASES[name])
        gap = max(each["gap"] for each in (result, *result["front"]))
        days = f"{result['typical_days']} + {result['peak_days']}"
        figures = (f"{value:.0f}" for value in (seconds, cpu_s, megabytes))
        rows.append([name, str(len(result["invest"]["scenarios"])), days, f"{gap:.2%}", *figures])
        if gap > MOST_GAP or seconds > MOST_S or megabytes > MOST_MB:
            missed.append(name)
    print_table(rows)
    print(f"Missed: {', '.join(missed)}" if missed else "All within 1%, 5 minutes and 4 GB.")
    return int(bool(missed))


def searched(words: str, setting: str) -> dict[str, Any]:
    """The plan of D7.3's own model, which has only typical days."""
    name, *keys = words.split()
    site = study_site(
        change_site(load_site(name), tomllib.loads(FULL_SIZE)), [setting, "full_size"]
    )
    return document(advise(change_site(site, {"invest": tomllib.loads("".join(keys))})))


def compare_with_paper() -> int:
    """Print the rows of the tables in docs/invest-validation.md: ours, then the paper's."""
    for (table, words), runs in PAPER.items():
        ours: dict[str, Any] = {}
        for setting in (run for run in runs if run != "none"):
            result = searched(words, setting)
            ours.setdefault("none", result["do_nothing"])
            ours[setting] = result["invest"]
        for run, printed in runs.items():
            bought = ours[run].get("expected_bought", {})
            values = [ours[run][key] / 1000 for key in TOTALS]
            values += [sum(bought[n]["size"] for n in names if n in bought) for names in BOUGHT]
            cells = (f"{our:,.0f} / {its:,.0f}" for our, its in zip(values, printed, strict=True))
            print(f"| {table} | {run} | {' | '.join(cells)} |", flush=True)
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--paper", action="store_true", help="compare with D7.3's tables")
    args = parser.parse_args()
    if not set(args.cases) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    sys.exit(compare_with_paper() if args.paper else measure(args.cases or list(CASES)))
