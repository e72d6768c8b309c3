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
COLUMNS = ("cost_eur", "space_heat_kwh", "co2_kg", "too_cold_kh", "too_warm_kh")


def run_year(site: str) -> None:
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
        f"{found['failed_solves']} failed, the timer {found['early_start_h']:g} h early"
    )
    print(f"| Controller | {' | '.join(COLUMNS)} |")
    for name, totals in found["controllers"].items():
        print(f"| {name} | {' | '.join(f'{totals[key]:.0f}' for key in COLUMNS)} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["pinkafeld"]:
        run_year(name)
