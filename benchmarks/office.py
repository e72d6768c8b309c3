"""The controller against timers on the EnergyPlus office: python benchmarks/office.py [PLOT.png]

Needs the extras named energyplus and bench. It takes about six minutes on two cores.
"""

import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyenergyplus

from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.core.schedule import Profile
from enrima_ctl.site.load import bundled_dir, change_site, load_site
from enrima_sim.baselines.timers import floors_c, run_schedule, run_setpoints
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.compare import compare, run_controller
from enrima_sim.runs.parallel import in_background
from enrima_sim.runs.what_if import with_tariff
from enrima_sim.scenario import Scenario

Totals = dict[str, float]

IDF = bundled_dir() / "office.idf"
WEATHER = Path(pyenergyplus.__file__).parent / "data" / "weather"
COMFORT_PRICES_EUR_KH = (0.1, 0.2, 0.5, 5.0)
EARLY_STARTS_H = (0, 1, 3, 5, 7)
# Plasterboard on studs, and a thin screed, with the masonry office's insulation.
LIGHT = {
    "wall": "wood,ins,gyp",
    "roof": "roofins,gyp",
    "floor": "ins,half",
    "part": "gyp",
}


def scenario(
    city: str = "Chicago", idf: Path = IDF, flat: bool = False, price: float | None = None
) -> Scenario:
    site = load_site("office")
    site = with_tariff(site, "heat", [0.10]) if flat else site
    site = change_site(site, {"control": {"comfort_price_eur_kh": price}}) if price else site
    return scenario_of(site, Request(weather=next(WEATHER.glob(f"*{city}*.epw")), plant=idf))


def light_office(folder: Path) -> Path:
    text = IDF.read_text()
    for name, layers in LIGHT.items():
        text = re.sub(rf"Construction,{name},.*", f"Construction,{name},{layers};", text)
    (folder / "light.idf").write_text(text)
    return folder / "light.idf"


def early_start(run: Scenario, hours: float) -> Totals:
    return run_schedule(run, hours).totals()


def night_boost(run: Scenario, boost_c: float, days: list[str], early_h: float) -> Totals:
    """A timer that also heats in the cheap hours. With a +, on Sundays too, and 0.5 h early."""
    period = {"days": days, "from": "00:00", "to": "06:00", "value": boost_c}
    nights = Profile.model_validate({"default": 0, "periods": [period]})
    boosted_c = Span(Schedules(run.site), run.edges).mean(nights)
    return run_setpoints(
        run, {"main": np.maximum(floors_c(run, early_h)["main"], boosted_c)}
    ).totals()


def row(label: str, totals: Totals) -> None:
    kwh, eur, kh = (totals[k] for k in ("space_heat_kwh", "cost_eur", "discomfort_kh"))
    print(f"| {label} | {kwh:.0f} | {eur:.1f} | {kh:.1f} |", flush=True)


def families(flat: bool) -> dict[str, dict[str, Totals]]:
    """The totals of each kind of controller, by its setting."""
    run, weekdays = scenario(flat=flat), ["mon", "tue", "wed", "thu", "fri"]
    jobs = {
        "Controller": {
            f"{price:g} €/K·h": partial(run_controller, scenario(flat=flat, price=price))
            for price in COMFORT_PRICES_EUR_KH
        },
        "Timer": {f"{h} h early": partial(early_start, run, h) for h in EARLY_STARTS_H},
    }
    if not flat:
        jobs["Timer with night boost"] = {
            "24 °C": partial(night_boost, run, 24, weekdays, 0),
            "26 °C": partial(night_boost, run, 26, weekdays, 0),
            "26 °C+": partial(night_boost, run, 26, [*weekdays, "sun"], 0.5),
        }
    with in_background([job for family in jobs.values() for job in family.values()]) as collect:
        results = iter(collect())
    return {name: {label: next(results) for label in family} for name, family in jobs.items()}


def plot(tariffs: dict[str, dict[str, dict[str, Totals]]], path: str) -> None:
    figure, axes = plt.subplots(1, len(tariffs), figsize=(11, 4.2), layout="constrained")
    for axis, (title, found) in zip(axes, tariffs.items(), strict=True):
        for (name, family), style in zip(found.items(), ("o-", "s--", "^"), strict=False):
            points = [(t["discomfort_kh"], t["cost_eur"]) for t in family.values()]
            axis.plot(*zip(*points, strict=True), style, label=name)
            labelled: list[tuple[float, float]] = []
            for label, point in zip(family, points, strict=True):
                if all(abs(point[0] - x) > 2 or abs(point[1] - y) > 0.8 for x, y in labelled):
                    labelled.append(point)
                    offset, side = ((-6, -9), "right") if name == "Controller" else ((6, 2), "left")
                    axis.annotate(
                        label, point, offset, textcoords="offset points", fontsize=8, ha=side
                    )
        axis.set(title=title, xlabel="Discomfort (K·h)", ylabel="Cost of four weeks (€)")
        axis.margins(x=0.15, y=0.1)
        axis.grid(alpha=0.3)
        axis.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    tariffs = {"Time-of-use price": families(flat=False), "Flat price": families(flat=True)}
    for title, found in tariffs.items():
        print(f"\n| Chicago, {title.lower()} | kWh | € | K·h |\n|---|---|---|---|")
        for name, family in found.items():
            for label, totals in family.items():
                row(f"{name}, {label}", totals)
    if sys.argv[1:]:
        plot(tariffs, sys.argv[1])
    print("\n| The same settings elsewhere | kWh | € | K·h |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        light = light_office(Path(folder))
        for label, run in (
            ("Denver", scenario("Denver")),
            ("San Francisco", scenario("San.Francisco")),
            ("Light construction, Chicago", scenario(idf=light)),
        ):
            found = compare(run)
            row(f"{label}: controller", found.traces["mpc"].totals())
            early = f"{found.early_start_h:g} h early"
            row(f"{label}: `schedule`, {early}", found.traces["schedule"].totals())


if __name__ == "__main__":
    main()
