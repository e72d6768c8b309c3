"""How much of perfect foresight's saving a battery keeps: battery.py [--tariff NAME] [--seed N]

A house with 10 kW of PV and a 10 kWh battery, four weeks in each season of 2024, on the plant that
obeys its orders. The site file knows only a flat load. It reads ../shared/data.
"""

import argparse
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from year import AUSTRIA, DATA, print_row

from enrima_ctl.core.series import Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_ctl.site.load import change_site, parse_site
from enrima_sim.baselines.rules import run_rules, tune_rules
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.plants.household import household_kw
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import Scenario

SEASONS = {"January": 1, "April": 4, "July": 7, "October": 10}
RETAIL = {"price_eur_kwh": 0.25, "spot_fees_eur_kwh": 0.12, "spot_vat": 0.2}
TARIFFS = {
    "feed-in": RETAIL | {"sale_price_eur_kwh": 0.06},
    "dynamic": RETAIL | {"sale_price_eur_kwh": 0.06, "spot_sale_fee_eur_kwh": 0.0},
    "spot": {"price_eur_kwh": 0.1, "sale_price_eur_kwh": 0.1, "spot_sale_fee_eur_kwh": 0.0},
}
HOUSE = {
    "name": "house",
    "location": {"timezone": "Europe/Vienna", "latitude_deg": 47.08, "longitude_deg": 15.45},
    "zones": {
        "main": {
            "floor_area_m2": 120,
            "envelope_area_m2": 300,
            "envelope_u_w_m2k": 0.35,
            "construction": "air_only",
            "radiator": {"nominal_kw": 12},
        }
    },
    "carriers": {"heat": {"price_eur_kwh": 0.1}, "electricity": RETAIL | {"load_kw": 0.5}},
    "equipment": {
        "pv": {"kind": "solar", "capacity_kw": 10},
        "battery": {
            "kind": "storage",
            "carrier": "electricity",
            "capacity_kwh": 10,
            "max_charge_kw": 5,
            "max_discharge_kw": 5,
        },
    },
}
METERS = {"load/electricity": {}, "power/pv": {}}


def house(tariff: str, **changes: object) -> Site:
    """The house on one of the tariffs. On bare spot prices, the fees go."""
    tables = HOUSE | {
        "carriers": HOUSE["carriers"] | {"electricity": {"load_kw": 0.5} | TARIFFS[tariff]}
    }
    return change_site(parse_site(tables, "house"), changes)


def season(site: Site, month: int, days: int, seed: int) -> Scenario:
    """Real weather and prices, and a load that the controller is not told."""
    files = DATA / "weather" / AUSTRIA[0], DATA / "prices" / AUSTRIA[1]
    scenario = scenario_of(site, Request(*files, start=date(2024, month, 2), days=days, seed=seed))
    load_kw = household_kw(days + 1, 12 * seed + month).reshape(-1, 15).mean(axis=1)
    starts = scenario.start_s + 900.0 * np.arange(len(load_kw))
    load = Series.of(starts, starts + 900, load_kw)
    return replace(scenario, series={**scenario.series, "load_electricity_kw": load})


def bill_eur(run: Trace) -> float:
    """The electricity bill, with the battery's change of content at the mean price."""
    meter = run.group("carrier.electricity")
    rate = meter["purchase_kw"] * meter["price_eur_kwh"]
    rate -= meter["sale_kw"] * meter["sale_price_eur_kwh"]
    lost_kwh = 5 - run["equipment.battery.level_kwh"][-1]
    return float(rate @ run.hours + lost_kwh / 0.95 * meter["price_eur_kwh"].mean())


def foresight_eur(run: Trace, export: bool) -> float:
    """The least bill for the whole run, by a MILP that shares nothing with the model."""
    meter, steps, hours = run.group("carrier.electricity"), len(run), run.hours[0]
    one, sun_kw = sparse.eye(steps), run["equipment.pv.available_kw"]
    price, sale_price, load_kw = (
        meter[k] for k in ("price_eur_kwh", "sale_price_eur_kwh", "load_kw")
    )
    change, zeros = one - sparse.eye(steps, k=-1), np.zeros(steps)
    most_sold_kw = np.maximum(sun_kw - load_kw + 5 * export, 0)
    # Purchase, sale, PV, charge, discharge, level, and whether it buys and whether it charges.
    rows = [
        [one, -one, one, -one, one, None, None, None],
        [None, None, None, -0.95 * hours * one, hours / 0.95 * one, change, None, None],
        [one, None, None, None, None, None, -sparse.diags(load_kw + 5), None],
        [None, one, None, None, None, None, sparse.diags(most_sold_kw), None],
        [None, None, None, one, None, None, None, -5 * one],
        [None, None, None, None, one, None, None, 5 * one],
    ]
    balances = np.concatenate([load_kw, [5], zeros[1:]])
    highs = np.concatenate([balances, zeros, most_sold_kw, zeros, zeros + 5])
    lows = np.append(balances, np.full(4 * steps, -np.inf))
    costs = np.concatenate([price * hours, -sale_price * hours, *[zeros] * 6])
    costs[6 * steps - 1] = -(worth := price.mean() / 0.95)
    most = [load_kw + 5, most_sold_kw, sun_kw, *(zeros + each for each in (5, 5, 10, 1, 1))]
    # Only at these prices would it pay to buy and sell, or to charge and discharge, at once.
    is_binary = np.concatenate([*[zeros] * 6, price < sale_price, price < 0])
    found = milp(
        costs,
        integrality=is_binary,
        bounds=Bounds(0, np.concatenate(most)),
        constraints=LinearConstraint(sparse.bmat(rows), lows, highs),
        options={"mip_rel_gap": 1e-6},
    )
    return float(found.fun + 5 * worth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tariff", choices=TARIFFS, default="feed-in")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--step", type=int, default=60, help="in minutes")
    parser.add_argument("--export", action="store_true")
    parser.add_argument("--main-meter", action="store_true", help="no meter on the load or the PV")
    given = parser.parse_args()
    site = house(
        given.tariff,
        control={"step_minutes": given.step, "fine_hours": 2},
        equipment={"battery": {"export": given.export}},
        inputs={"sensors": {} if given.main_meter else METERS},
    )
    print_row("Season", "Self-consumption", "Tuned rules", "Controller", "Foresight", "Kept")
    print("|---" * 6 + "|")
    bills = {}
    for name, month in SEASONS.items():
        scenario = season(site, month, given.days, given.seed)
        plain = run_schedule(scenario, 0)
        runs = (
            run_rules(scenario, tune_rules(scenario)),
            run_policy(scenario, controller_policy(site)),
        )
        bills[name] = [*map(bill_eur, (plain, *runs)), foresight_eur(plain, given.export)]
    for name, eur in (bills | {"All": np.sum(list(bills.values()), axis=0)}).items():
        kept = f"{(eur[0] - eur[2]) / (eur[0] - eur[3]):.0%}" if eur[0] > eur[3] + 0.05 else ""
        print_row(name, *(f"{each:.2f}" for each in eur), kept)


if __name__ == "__main__":
    main()
