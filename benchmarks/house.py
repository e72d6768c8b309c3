"""The controller against tuned heating curves on the EnergyPlus house.

    python benchmarks/house.py WEATHER.epw PRICES_2024.csv

Needs the extra named energyplus. It takes about 15 minutes of CPU time.
"""

import sys
from datetime import date
from functools import partial
from pathlib import Path

from enrima_ctl.core import signals
from enrima_ctl.core.trace import Trace
from enrima_ctl.site.load import bundled_dir, load_site
from enrima_sim.baselines.rule import Chosen
from enrima_sim.baselines.rules import Rulebook
from enrima_sim.baselines.tuning import score_eur, search
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.runs.parallel import in_background
from enrima_sim.scenario import Scenario

# Each run settles for a week, and then counts four.
STARTS = {"January": date(2024, 1, 1), "November": date(2024, 10, 28)}
BY_PRICE = (
    "zones.boost",
    "zones.boost_h",
    "heating.dear_hours_lower_k",
    "heat_pump.blocked_dearest_h",
)
# A low curve that the room's temperature corrects both ways.
ROOM_LED = {
    "zones.early_start_h": 8,
    "zones.midday_preheat_k": 1,
    "heating.shift_k": -2,
    "heating.room_influence_k_k": 5,
    "heating.warm_room_lower_k_k": 2,
    "heating.off_over_limit_k": 5,
}


def scenario(weather: Path, prices: Path | None, start: date) -> Scenario:
    request = Request(weather, prices, plant=bundled_dir() / "house.idf", start=start, days=35)
    return scenario_of(load_site("house"), request)


def tuned(
    run: Scenario, second_start: Chosen, without: tuple[str, ...] = ()
) -> tuple[Chosen, Trace]:
    """The rules, tuned with hindsight on the whole run, from their defaults and a second start."""
    book = Rulebook(run)
    settings = {
        name: each._replace(second_start=second_start.get(name))
        for name, each in book.settings().items()
        if name not in without
    }
    chosen = search(settings, lambda each: score_eur(run.site, book.run(each)))
    print(chosen, file=sys.stderr)
    return chosen, book.run(chosen)


def rows(label: str, weather: Path, prices: Path | None, start: date) -> str:
    run = scenario(weather, prices, start)
    chosen, curve = tuned(run, ROOM_LED, BY_PRICE)
    traces = {"Tuned curve": curve}
    if prices:
        traces["Curve with price rules"] = tuned(run, chosen)[1]
    traces["Controller"] = run_policy(run, controller_policy(run.site))
    curve_eur, lines = traces["Tuned curve"].totals()["cost_eur"], []
    for name, trace in traces.items():
        eur, cold_kh = (trace.totals()[key] for key in ("cost_eur", "too_cold_kh"))
        starts = trace[signals.STARTS.of("heat_pump")].sum()
        figures = f"{eur:.2f} | {eur / curve_eur - 1:+.1%} | {cold_kh:.1f} | {starts:.0f}"
        lines.append(f"| {label} | {name} | {figures} |")
    return "\n".join(lines)


def main() -> None:
    weather, prices = map(Path, sys.argv[1:3])
    jobs = [
        partial(rows, f"{month}, {tariff}", weather, file, start)
        for tariff, file in (("spot", prices), ("flat", None))
        for month, start in STARTS.items()
    ]
    print("| Run | | € | Against the curve | Too cold, K·h | Starts |\n|---|---|---|---|---|---|")
    with in_background(jobs) as collect:
        print("\n".join(collect()))


if __name__ == "__main__":
    main()
