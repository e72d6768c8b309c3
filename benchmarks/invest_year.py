"""The advised sizes against the optimum of one linear program of 8760 hours.

``python benchmarks/invest_year.py WEATHER [PRICES]`` offers PV, a battery, a heat pump and a boiler
to the template's office, at the command's defaults. It exits 1 past 10% in a size or 0.2% in cost.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from enrima_ctl.cli.common import print_table
from enrima_ctl.files import FileOptions, read_prices, read_weather
from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.demand import dated_year
from enrima_ctl.invest.year import SiteYear
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.site.invest_check import study_site
from enrima_ctl.site.load import bundled_dir, change_site, load_site

BATTERY = {"carrier": "electricity", "capacity_kwh": 1, "max_charge_kw": 0.5}
OFFERS = {
    "pv": ({"kind": "solar", "capacity_kw": 1}, 1000),
    "battery": ({"kind": "storage", **BATTERY, "max_discharge_kw": 0.5}, 250),
    "pump": ({"kind": "heat_pump", "capacity_kw": 1, "rated_cop": 4.6}, 600),
    "boiler": (
        {
            "kind": "converter",
            "input": "gas",
            "output": "heat",
            "capacity_kw": 1,
            "efficiency": 0.9,
        },
        150,
    ),
}
STUDY = {
    "heating": {"curve": [[-12, 60], [15, 30]]},
    "carriers": {"electricity": {"sale_price_eur_kwh": 0.04}},
    "invest": {
        "demand": {"electricity": {"load_kwh": 12000}},
        "changes": {"equipment": {"boiler": {"capacity_kw": 0.001}}},
        "candidates": {
            f"new_{name}": {"equipment": unit, "cost_eur": eur, "max_units": 60}
            | {"whole_units": False}
            for name, (unit, eur) in OFFERS.items()
        },
    },
}
ANNUITY = sum(1.05**-year for year in range(16))


def optimum(year: SiteYear, fixed: np.ndarray | None = None) -> tuple[float, np.ndarray]:
    """The least discounted cost and its sizes, from equations that the study does not share."""
    outdoor_c, price = year.outdoor_temp_c.ravel(), year.price_eur_kwh("electricity").ravel()
    sun = np.minimum(0.85 * year.sun()(30, 180).ravel(), 1)
    cops = cop(outdoor_c, np.interp(outdoor_c, (-12, 15), (60, 30)), 4.6, 7, 35)
    ones, one = np.ones(len(sun)), sparse.eye(len(sun))
    names = "pv", "into", "out", "level", "pump", "boiler", "buy", "sell"

    def rows(size: int = 0, per_unit: object = 0.0, **terms: object) -> object:
        sizes = np.zeros((len(sun), 4))
        sizes[:, size] = -per_unit * ones
        return sparse.hstack([sizes, *(terms.get(name, 0 * one) for name in names)])

    before = sparse.eye(len(sun), k=-1) + sparse.eye(len(sun), k=len(sun) - 1)
    balances = [
        rows(pv=one, into=-one, out=one, pump=sparse.diags(-1 / cops), buy=one, sell=-one),
        rows(pump=one, boiler=one),
        rows(level=before - one, into=0.95 * one, out=-one / 0.95),
    ]
    limits = [rows(0, sun, pv=one), rows(1, 0.5, into=one), rows(1, 0.5, out=one)]
    limits += [rows(1, 1, level=one), rows(2, 1, pump=one), rows(3, 1, boiler=one)]
    limits.append(rows(sell=one, pv=-one))
    heat_kw = np.maximum(year.demand_kw["heat"].ravel() - 0.001, 0)
    running = {"boiler": 0.09 / 0.9 * ones, "buy": price, "sell": -np.minimum(price, 0.04)}
    cost = [
        [eur for _, eur in OFFERS.values()],
        *(ANNUITY * running.get(n, 0 * ones) for n in names),
    ]
    sizes = [(0, 60)] * 4 if fixed is None else [(size, size + 1e-5) for size in fixed]
    found = linprog(
        np.concatenate(cost),
        sparse.vstack(limits),
        np.zeros(len(limits) * len(sun)),
        sparse.vstack(balances),
        np.concatenate([year.demand_kw["electricity"].ravel(), heat_kw, 0 * ones]),
        sizes + [(0, None)] * (len(names) * len(sun)),
    )
    return (found.fun, found.x[:4]) if found.success else (np.inf, np.zeros(4))


def main(weather: Path, prices: Path | None) -> int:
    """Print the sizes and their cost over all the hours."""
    site, options = load_site(bundled_dir() / "template/site.toml"), FileOptions()
    site = study_site(change_site(site, STUDY))
    spot = read_prices(prices, site, options, "electricity").series if prices else None
    dated = dated_year(site, None, spot)
    span = (dated.edges[0], dated.edges[-1]) if dated else None
    series = read_weather(weather, site, options, span).series
    advice = advise(site, series, prices=spot, every_hour=True, weighs=True)
    year, stock = advice.model.study.years[None], advice.model.stock
    best_eur, best = optimum(year)
    table = [["Sizes", *OFFERS, "Extra cost"], ["One LP", *(f"{x:.2f}" for x in best), ""]]
    for name, outcome in (
        ("Typical days", advice.best.outcome),
        ("Advised", advice.review.outcome),
    ):
        sizes = stock.units(outcome.plan)[0, 1:]
        extra = optimum(year, sizes)[0] / best_eur - 1
        table.append([name, *(f"{x:.2f}" for x in sizes), f"{extra:.3%}"])
    print_table(table)
    return int(extra > 0.002 or not np.allclose(sizes, best, rtol=0.1, atol=0.01))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weather", type=Path)
    parser.add_argument("prices", type=Path, nargs="?")
    sys.exit(main(**vars(parser.parse_args())))
