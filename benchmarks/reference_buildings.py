"""The controller against tuned rules on the US DOE reference buildings, in EnergyPlus.

Needs the extra named energyplus. Name cases or groups, or none for the whole table. The rules'
settings come from tuned-rules.json, which --retune rewrites in a few minutes a case.
"""

import argparse
import json
import sys
import tempfile
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from statistics import mean

from enrima_ctl.core import signals
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.export import to_csv
from enrima_ctl.site.load import bundled_dir, load_site, read_toml
from enrima_sim.baselines.current import run_current
from enrima_sim.baselines.rules import run_rules, tune_rules
from enrima_sim.plants.energyplus.engine import bundled_weather
from enrima_sim.plants.energyplus.site_file.describe import site_toml
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import Scenario

SITES = Path(__file__).parent / "sites"
TUNED = Path(__file__).parent / "tuned-rules.json"
MODELS = bundled_weather()[0].parents[1] / "model"
STARTS = {
    "winter": date(2023, 1, 9),
    "spring": date(2023, 4, 3),
    "summer": date(2023, 7, 10),
    "autumn": date(2023, 10, 2),
}
# A name that ends in the weather and the season, the model, and whether it gets the offices' band.
FURTHER = (
    ("warehouse-denver-winter", "Warehouse", False),
    ("warehouse-oklahoma-summer", "Warehouse", True),
    ("retail-washington-summer", "Stand-aloneRetail", False),
    ("large-office-denver-winter", "LargeOffice", False),
    ("medium-office-francisco-winter", "MediumOffice", True),
    ("small-office-francisco-spring", "SmallOffice", True),
    ("small-office-miami-summer", "SmallOffice", True),
    ("small-office-phoenix-winter", "SmallOffice", True),
    ("fast-food-vegas-summer", "QuickServiceRestaurant", False),
    ("restaurant-newark-winter", "FullServiceRestaurant", False),
    ("new-small-office-denver-winter", "ASHRAE901_OfficeSmall", False),
    ("new-small-office-fresno-summer", "ASHRAE901_OfficeSmall", False),
    ("new-medium-office-denver-autumn", "ASHRAE901_OfficeMedium", False),
    ("new-retail-denver-winter", "ASHRAE901_RetailStandalone", False),
)
# The controller must not be changed with an eye on these.
HELD_OUT = (
    ("strip-mall-oklahoma-winter", "StripMall", False),
    ("supermarket-phoenix-summer", "SuperMarket", False),
    ("primary-school-newark-winter", "PrimarySchool", False),
)
DAYS = 28
# Required: the cost over the baseline's, and the discomfort beyond it in K·h a zone.
MOST_RATIO, MOST_EXTRA_KH = 1.02, 1.0
MASONRY_EUR, MASONRY_KH = 230.0, 4.7
# Past this change in the rules' cost since tuning, the plant or the rules are no longer the same.
STALE = 0.005


@dataclass(frozen=True)
class Case:
    """A model in a season. Its site file is ``site``, or else generated with ``changes``."""

    group: str
    model: Path
    city: str
    start: date
    changes: tuple[str, ...] = ()
    site: Path | None = None
    days: int = DAYS


def model(name: str) -> Path:
    if name.startswith("ASHRAE901"):
        return MODELS / f"{name}_STD2019_Denver.idf"
    return MODELS / f"RefBldg{name}New2004_Chicago.idf"


def all_cases() -> dict[str, Case]:
    cases = {}
    offices = [(size, season) for size in ("small", "medium") for season in ("winter", "summer")]
    for size, season in offices:
        where = (model(f"{size.title()}Office"), "Chicago", STARTS[season])
        cases[f"{size}-office-{season}"] = Case("offices", *where, ("office-band", "tariff"))
    for size, season in offices:
        name, office = f"doe-{size}-office-{season}", cases[f"{size}-office-{season}"]
        where = (office.model, office.city, office.start)
        cases[name] = Case("setpoints-only", *where, site=SITES / f"{name}.toml")
    for group, buildings in (("further", FURTHER), ("held-out", HELD_OUT)):
        for name, building, band in buildings:
            city, season = name.split("-")[-2:]
            changes = ("office-band", "tariff") if band else ("tariff",)
            cases[name] = Case(group, model(building), city.title(), STARTS[season], changes)
    files = {"model": bundled_dir() / "office.idf", "site": bundled_dir() / "office.toml"}
    cases["masonry"] = Case("masonry", city="Chicago", start=date(2023, 1, 2), days=35, **files)
    return cases


def scenario(name: str, case: Case, folder: Path, days: int | None = None) -> Scenario:
    """A generated site file is written to the folder."""
    weather = next(epw for epw in bundled_weather() if case.city in epw.name)
    path = case.site or folder / f"{name}.toml"
    if not case.site:
        changes = {each: read_toml(SITES / f"{each}.toml") for each in case.changes}
        path.write_text(site_toml(case.model, name, weather, changes), encoding="utf-8")
    days = days or case.days
    span = {"start": case.start, "days": days, "settle_days": min(7, days // 2)}
    return scenario_of(load_site(path), Request(weather=weather, plant=case.model, **span))


def tuned(name: str, case: Case, folder: Path, again: bool) -> tuple[dict[str, float], float]:
    """The settings of ``rules`` for the whole run, and its cost. With no air handlers, a timer."""
    if again or name not in json.loads(TUNED.read_text()):
        run = scenario(name, case, folder)
        chosen = tune_rules(run)
        entry = {"cost_eur": round(run_rules(run, chosen).totals()["cost_eur"], 1), **chosen}
        TUNED.write_text(json.dumps(json.loads(TUNED.read_text()) | {name: entry}, indent=2) + "\n")
    chosen = json.loads(TUNED.read_text())[name]
    return chosen, chosen.pop("cost_eur")


def figures(trace: Trace) -> tuple[float, float, str]:
    """The cost, the discomfort of the mean zone, and all figures as cells of the table."""
    totals, temps_c = trace.totals(), signals.ZONE_TEMP.by_owner(trace.columns)
    cost_eur, kh = totals["cost_eur"], totals["discomfort_kh"] / len(temps_c)
    lacking_m3 = trace[signals.FRESH_AIR_SHORTFALL.name].sum()
    coldest_c = min(each.min() for each in temps_c.values())
    return cost_eur, kh, f"{cost_eur:.1f} | {kh:.2f} | {lacking_m3:.0f} | {coldest_c:.1f}"


def run_case(name: str, case: Case, args: argparse.Namespace, folder: Path) -> float | None:
    """Print a row, and return the ratio of the costs."""
    chosen, tuned_eur = tuned(name, case, folder, args.retune)
    run = scenario(name, case, folder, args.days)
    traces = {"rules": run_rules(run, chosen)}
    rules_eur, rules_kh, row = figures(traces["rules"])
    if not args.days and abs(rules_eur / tuned_eur - 1) > STALE:
        print(f"{name}: the rules cost {tuned_eur} € when tuned; use --retune", file=sys.stderr)
    ratio = None
    if args.baselines_only:
        today = run.site.current_control
        row += f" | {figures(run_current(run, today))[0]:.1f}" if today else " | "
    else:
        began_s = time.process_time()
        traces["mpc"] = run_policy(run, controller_policy(run.site))
        cost_eur, kh, cells = figures(traces["mpc"])
        ratio = cost_eur / rules_eur
        passes = ratio <= MOST_RATIO and kh <= rules_kh + MOST_EXTRA_KH
        if case.group == "masonry" and not args.days:
            passes = cost_eur <= MASONRY_EUR and kh <= MASONRY_KH
        row += f" | {cells} | {ratio:.3f} | {'yes' if passes else 'NO'}"
        row += f" | {time.process_time() - began_s:.0f}"
    print(f"| {name} | {row} |", flush=True)
    if args.csv:
        for label, trace in traces.items():
            text = to_csv({label: trace}, run.site.location.zone)
            (args.csv / f"{name}.{label}.csv").write_text(text, encoding="utf-8")
    return ratio


def main() -> None:
    cases = all_cases()
    groups = list(dict.fromkeys(case.group for case in cases.values()))
    known = list(dict.fromkeys([*groups, *cases]))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="CASE", help=", ".join(known))
    add("--days", type=int, help="a shorter run, of which half is for settling, up to 7 days")
    add("--retune", action="store_true", help=f"tune the rules again, and rewrite {TUNED.name}")
    add("--csv", type=Path, metavar="FOLDER", help="write CASE.toml, .mpc.csv and .rules.csv")
    add("--baselines-only", action="store_true", help="do not run the controller")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"there is no case {unknown[0]}; use {', '.join(known)}")
    if args.csv:
        args.csv.mkdir(parents=True, exist_ok=True)
    each = ["€", "K·h a zone", "Air lacking, m³", "Coldest, °C"]
    heads = ["Case", f"Rules: {each[0]}", *each[1:]]
    if args.baselines_only:
        heads.append("Own schedules: €")
    else:
        heads += [f"Controller: {each[0]}", *each[1:], "Ratio", "Passes", "CPU s"]
    print(f"| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    ratios: dict[str, list[float]] = {}
    for name, case in cases.items():
        if args.names and not {name, case.group} & set(args.names):
            continue
        with tempfile.TemporaryDirectory(prefix="enrima-") as folder:
            if ratio := run_case(name, case, args, args.csv or Path(folder)):
                ratios.setdefault(case.group, []).append(ratio)
    for group, found in ratios.items():
        if len(found) > 1:
            print(f"\nMean ratio of {len(found)} cases of {group}: {mean(found):.3f}")


if __name__ == "__main__":
    main()
