"""Before and after, beside OpenDSM's hourly model, on the sample meters that OpenDSM ships.

Run ``pip install opendsm==1.2.7 "multimethod<2"`` first. Its samples are simulated, with less use
after the works. Both models get the same year before them and the same year after.
"""

import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
from opendsm import eemeter

from enrima_ctl.core.series import Series
from enrima_ctl.site.load import change_site, load_site
from enrima_ctl.verify.before_after import before_after
from enrima_ctl.verify.measurements import from_series

SAMPLES = ("il-electricity-cdd-hdd", "il-electricity-cdd-only", "il-gas-hdd-only")
ZONE, YEAR = "America/Chicago", timedelta(days=365)


def ours(before: pd.DataFrame, after: pd.DataFrame) -> str:
    both = pd.concat([before, after])
    starts = np.array([moment.timestamp() for moment in both.index])
    columns = {"purchase_heat_kw": both.observed, "outdoor_temp_c": (both.temperature - 32) / 1.8}
    series = {name: Series.of(starts, starts + 3600, values) for name, values in columns.items()}
    site = change_site(load_site("office"), {"location": {"timezone": ZONE}})
    result = before_after(from_series(site, series), after.index[0].date())
    found, fit = result.carriers["heat"], result.fits["heat"]
    return f"{found.value:.0f} ({found.low:.0f} to {found.high:.0f}) | {fit['cv_rmse']:.0%}"


def theirs(before: pd.DataFrame, after: pd.DataFrame) -> str:
    # As electricity, hours of zero use would be left out.
    baseline = eemeter.HourlyBaselineData(before, is_electricity_data=False)
    model = eemeter.HourlyModel(settings={"seed": 1}).fit(baseline, ignore_disqualification=True)
    reporting = eemeter.HourlyReportingData(after, is_electricity_data=False)
    hours = model.predict(reporting, ignore_disqualification=True)
    return f"{(hours.predicted - hours.observed).sum():.0f} | {model.baseline_metrics.cvrmse:.0%}"


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Sample | Use after | Our saving (90%) | CV(RMSE) | OpenDSM's | CV(RMSE) |")
    for name in SAMPLES:
        meter, temp_f, about = eemeter.load_sample(f"{name}-hourly")
        hours = pd.DataFrame({"observed": meter.value, "temperature": temp_f}).tz_convert(ZONE)
        stop, start = (
            pd.Timestamp(about[f"blackout_{edge}_date"].date(), tz=ZONE)
            for edge in ("start", "end")
        )
        before = hours[(hours.index >= stop - YEAR) & (hours.index < stop)]
        after = hours[(hours.index >= start) & (hours.index < start + YEAR)]
        used = f"{after.observed.sum():.0f} {about['unit']}"
        print(f"| {name} | {used} | {ours(before, after)} | {theirs(before, after)} |", flush=True)


if __name__ == "__main__":
    main()
