"""Held-out errors of `enrima calibrate`: python benchmarks/calibration.py [FOLDER]

FOLDER holds the measured logs named below. The office's log is made here, by EnergyPlus.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pyenergyplus

from enrima_ctl.core.series import iso
from enrima_ctl.site.load import bundled_dir, load_site
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.runs.backtest import Request, scenario_of

MEASURED = {
    "flexhouse_inputPRBS1.csv": "--column zone_temp_c=yTi --column outdoor_temp_c=Ta "
    "--column heat_kw=Ph --column ghi_w_m2=Ps --unit ghi_w_m2=kW/m2",
    "armadillo_data_H2.csv": "--column zone_temp_c=T_int --column outdoor_temp_c=T_ext "
    "--column heat_kw=P_hea --column ghi_w_m2=I_sol --unit heat_kw=W --unit time=s",
    "darkgreybox_demo_data.csv": "--column zone_temp_c=Ti --column outdoor_temp_c=Ta "
    "--column heat_kw=Ph",
}


def office_log(path: Path) -> Path:
    """Four Chicago weeks under a timer that starts three hours early."""
    weather = next((Path(pyenergyplus.__file__).parent / "data/weather").glob("*Chicago*.epw"))
    request = Request(weather=weather, plant=bundled_dir() / "office.idf")
    scenario = scenario_of(load_site("office"), request)
    trace = run_schedule(scenario, 3)
    columns = (
        map(iso, trace.edges[1:-1]),
        trace["zone.main.temp_c"][:-1],
        trace["outdoor_temp_c"][1:],
        scenario.series["ghi_w_m2"].mean_over(trace.edges[1:]),
        trace["zone.main.heat_kw"][1:],
    )
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join(["time,zone_temp_c,outdoor_temp_c,ghi_w_m2,heat_kw", *rows]))
    return path


def report(log: Path, options: str = "") -> None:
    command = [sys.executable, "-m", "enrima_ctl", "calibrate", "office", "--log", log, "--json"]
    found = json.loads(subprocess.check_output([*command, *options.split()]))
    errors = (f"{found[key + '_rmse_k']:.2f}" for key in ("holdout", "yesterday", "site_file"))
    print(f"| {log.name} | {found['held_out_days']:.1f} | {' | '.join(errors)} |", flush=True)


def main() -> None:
    print("| Log | Days held out | Fitted, K | Same hour yesterday, K | Site file, K |")
    with tempfile.TemporaryDirectory() as folder:
        report(office_log(Path(folder, "office.csv")))
    for name, options in MEASURED.items() if sys.argv[1:] else ():
        report(Path(sys.argv[1], name), options)


if __name__ == "__main__":
    main()
