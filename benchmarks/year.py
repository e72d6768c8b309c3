"""A year in closed loop with its baselines, as the command runs it: year.py [SITE ...]

It reads the weather and the 2024 prices named below from ../shared/data. Without that folder, it
repeats the site's typical day.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
AUSTRIA = ("AUT_ST_Graz.Univ.112900_TMYx.epw", "smard_2024_hourly.csv")
SPAIN = ("ESP_PV_Bilbao-AP-080250_TMYx-2004-2018.epw", "omie_2024")
FILES = {"pinkafeld": AUSTRIA, "fasad": SPAIN, "campus": AUSTRIA}
COLUMNS = {
    "cost_eur": "Cost, €",
    "space_heat_kwh": "Space heat, kWh",
    "co2_kg": "CO₂, kg",
    "too_cold_kh": "Too cold, K·h",
    "too_warm_kh": "Too warm, K·h",
}


def run_year(site: str) -> None:
    """Print the site's rows of the table in docs/simulation.md, and on stderr how the run went."""
    command = [sys.executable, "-m", "enrima_ctl", "simulate", site, "--json"]
    command += ["--start", "2024-01-01", "--days", "366"]
    weather, prices = FILES[site]
    if DATA.is_dir():
        command += ["--weather", f"{DATA}/weather/{weather}", "--prices", f"{DATA}/prices/{prices}"]
    began = time.perf_counter()
    found = json.loads(subprocess.check_output(command))
    print(
        f"{site}, {'real year' if DATA.is_dir() else 'typical day'}: "
        f"{time.perf_counter() - began:.0f} s, {found['solves']} solves, "
        f"{found['failed_solves']} failed, rules tuned to {found['rules_settings']}",
        file=sys.stderr,
    )
    ours_eur = found["controllers"]["mpc"]["cost_eur"]
    for name, totals in found["controllers"].items():
        cells = [f"{totals[key]:,.0f}" for key in COLUMNS]
        if name == "mpc":
            print_row(f"`{site}`", "Controller", *cells, "")
        else:
            change = f"{ours_eur / totals['cost_eur'] - 1:+.1%}".replace("-", "\N{MINUS SIGN}")
            print_row("", f"`{name}`", *cells, change)


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print_row("Site", "Run", *COLUMNS.values(), "The controller's cost")
    print("|---" * (len(COLUMNS) + 3) + "|")
    for name in sys.argv[1:] or ["pinkafeld"]:
        run_year(name)
