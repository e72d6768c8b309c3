"""The controller's plans on 200 random days, beside the best of ten random starts at 1e-9."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from unittest.mock import patch

import numpy as np

from enrima_ctl.control.horizon import horizon_edges
from enrima_ctl.control.single_plan import midnight_s, outlook_over, start_at
from enrima_ctl.core.component import Start
from enrima_ctl.core.series import HOUR_S, Array, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.model import solver
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.site import Site, load_site
from enrima_sim.runs.parallel import in_background

SITES, DAYS, STARTS = ("pinkafeld", "fasad", "office", "campus"), 50, 10
TIGHT = solver.COLD | {"tol": 1e-9, "max_iter": 3000}


def random_day(site: Site, seed: int) -> tuple[Trace, Trace, Start]:
    """Outlooks made a step apart, in any season, with prices that may be negative."""
    random = np.random.default_rng(seed)
    day = int(random.integers(365))
    first = midnight_s(site, date(2025, 1, 1) + timedelta(days=day))
    hours = np.arange(site.control.horizon_hours + 30.0)
    summer, daily = -math.cos(2 * math.pi * (day - 15) / 365), -np.cos(np.pi * (hours - 3) / 12)
    sun = np.maximum(0.3 * summer - np.cos(np.pi * hours / 12), 0)
    swing = random.uniform(0, 0.1) * random.standard_normal(len(hours))
    priced = "electricity" if "electricity" in site.carriers else "heat"
    values = {
        "outdoor_temp_c": 10 + 11 * summer + random.normal(0, 4) + random.uniform(1, 6) * daily,
        "ghi_w_m2": random.uniform(0.1, 1) * (450 + 200 * summer) * sun,
        f"price_{priced}_eur_kwh": random.uniform(0.08, 0.25) + swing,
    }
    starts = first + HOUR_S * hours
    given = {name: Series.of(starts, starts + HOUR_S, series) for name, series in values.items()}
    now = first + HOUR_S * int(random.integers(1, 24))
    before, outlook = (
        outlook_over(site, horizon_edges(site, at), given) for at in (now - site.step_s, now)
    )
    return before, outlook, start_at(site, random.uniform(16, 22))


def best_of_random_starts(model: SiteModel, outlook: Trace, start: Start, seed: int) -> Array:
    """The least objective of a finished plan, and of one whose yes-or-no choices are relaxed."""
    random, found = np.random.default_rng([seed, 1]), []
    for _ in range(STARTS):
        numbers = model.numbers(outlook, start)
        lower = np.where(np.isfinite(numbers.lower), numbers.lower, 0)
        numbers.guess = random.uniform(lower, numbers.upper.clip(lower, lower + 30))
        with suppress(solver.SolveError):
            relaxed = model.solver.solve(numbers, None, math.inf)
            decided = model.commitment.decide(numbers, relaxed, math.inf)
            found.append((decided.objective, relaxed.objective))
    return np.min(found, axis=0)


def gaps(name: str, seeds: range) -> list[Array]:
    """The objective's excess over those two, for a warm-started plan as in closed loop."""
    site, found = load_site(name), []
    steps = len(horizon_edges(site, 0.0)) - 1
    model, reference = SiteModel(site, steps), SiteModel(site, steps)
    for seed in seeds:
        before, outlook, start = random_day(site, seed)
        model.forget()
        model.plan(before, start)
        model.plan(outlook, start)
        with patch.multiple(solver, COLD=TIGHT, WARM=TIGHT):
            best = best_of_random_starts(reference, outlook, start, seed)
        # On a day that costs next to nothing, a share of its cost says nothing.
        found.append((model.objective_eur - best) / np.maximum(np.abs(best), 10.0))
    return found


def main() -> None:
    parts = [(name, range(k, DAYS, 5)) for name in SITES for k in range(5)]
    with in_background([partial(gaps, *part) for part in parts]) as collect:
        table = np.reshape(collect(), (len(SITES), DAYS, 2))
    print("| Site | Days within 0.1% | Median excess | Worst | Over the relaxed: median, worst |")
    for name, (best, relaxed) in zip(SITES, table.transpose(0, 2, 1), strict=True):
        figures = (
            f"{(best <= 1e-3).sum()} of {DAYS} | {np.median(best):.3%} | {best.max():.3%} | "
            f"{np.median(relaxed):.2%}, {relaxed.max():.2%}"
        )
        print(f"| {name} | {figures} |")


if __name__ == "__main__":
    main()
