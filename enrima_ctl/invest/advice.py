"""From a site to advice: the best plan, and the front of cost against CO₂."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Series
from enrima_ctl.invest.demand import site_years
from enrima_ctl.invest.diagnose import explain_impossible, required_caps
from enrima_ctl.invest.goal import Goal, expected
from enrima_ctl.invest.lp import INF
from enrima_ctl.invest.review import Review, review_plan
from enrima_ctl.invest.search import Search, SearchResult, StudyModel
from enrima_ctl.invest.study import CO2, COST, METRICS, build_study
from enrima_ctl.site.schema import Site

Progress = Callable[[str, float], None]
"""Takes the work in hand, and the proven gap so far (infinite while there is none)."""


@dataclass(frozen=True, eq=False)
class Advice:
    """A solved study."""

    model: StudyModel
    goal: Goal
    best: SearchResult
    """On the typical days."""
    review: Review
    """That plan as it is advised."""
    front: list[SearchResult]
    """From the cheapest plan to the cleanest."""
    front_cut_short: bool
    seconds: float


def advise(
    site: Site,
    weather: Mapping[str, Series] | None = None,
    metered: Mapping[str, Series] | None = None,
    *,
    prices: Mapping[str, Series] | None = None,
    gap: float = 0.01,
    time_limit_s: float = INF,
    front_points: int = 0,
    every_hour: bool = False,
    weighs: bool = False,
    closed_loop_days: int = 0,
    progress: Progress = lambda work, gap: None,
) -> Advice:
    """Solve the study of a site that has been through ``study_site``.

    With ``weighs``, each option gets its worth, on ``every_hour`` of the year or on typical days.
    """
    started = time.monotonic()
    deadline = started + time_limit_s
    years = site_years(site, weather, metered, lambda work: progress(work, INF), prices)
    study = build_study(site, years)
    progress(f"running {len(study.nodes)} nodes as the site is", INF)
    model, table = StudyModel(study), study.table
    goal = Goal(
        study, model.scale, METRICS.index(table.objective), table.risk_weight, required_caps(model)
    )
    search = Search(model, goal, gap, deadline, lambda now: progress("finding the best plan", now))
    best = search.run(try_first=model.do_nothing.plan)
    if best.bound == INF:
        work = "no plan exists: finding the cause"
        raise InputError(explain_impossible(model, deadline, lambda _: progress(work, INF)))
    if best.outcome is None:
        raise InputError(
            "no plan that meets every requirement was found in the time, nor a proof that there "
            "is none; raise --time-limit, or relax a requirement"
        )
    review = Review(best.outcome)
    if weighs:
        review = review_plan(
            model, goal, best.outcome, every_hour, deadline, lambda work: progress(work, INF)
        )
    if closed_loop_days:
        _close_loop(model, review, closed_loop_days, deadline, progress)
    front, cut_short = _front(model, goal, best, front_points, gap, deadline, progress)
    return Advice(model, goal, best, review, front, cut_short, time.monotonic() - started)


def _close_loop(
    model: StudyModel, review: Review, days: int, deadline: float, progress: Progress
) -> None:
    from enrima_ctl.invest.closed_loop import controller_gain

    def tick() -> None:
        progress("running the controller on the chosen equipment", INF)
        if time.monotonic() > deadline:
            raise InputError("the time ran out; raise --time-limit")

    try:
        tick()
        review.controller = controller_gain(model.stock, review.outcome.plan, days, tick)
    except InputError as error:
        review.notes.append(f"What the controller adds is not known: {error}.")


def _front(
    model: StudyModel,
    goal: Goal,
    best: SearchResult,
    points: int,
    gap: float,
    deadline: float,
    progress: Progress,
) -> tuple[list[SearchResult], bool]:
    """The ε-constraint front: the least expected cost under evenly spaced caps on expected CO₂."""
    known, front = [best], []

    def totals(found: SearchResult) -> tuple[float, float]:
        assert found.outcome is not None
        cost_eur, co2_kg, _ = expected(model.study, found.outcome.metrics)
        return cost_eur, co2_kg

    def add(metric: int, cap_kg: float | None = None) -> bool:
        caps = dict(goal.caps) | ({} if cap_kg is None else {CO2: cap_kg})
        if (metric, 0.0, caps) == (goal.metric, goal.risk_weight, goal.caps):
            front.append(best)
        elif time.monotonic() < deadline:
            work = f"tracing the front, point {len(front) + 1} of {points}"
            aim = replace(goal, metric=metric, risk_weight=0.0, caps=caps)
            search = Search(model, aim, gap, deadline, lambda now: progress(work, now))
            front.append(search.run([found.outcome for found in known if found.outcome]))
            known.append(front[-1])
        else:
            return False
        return True

    complete = points < 2 or (add(COST) and add(CO2))
    if complete and front:
        (_, most_kg), (_, least_kg) = map(totals, front)
        if most_kg - least_kg > 1e-4 * abs(most_kg):
            complete = all(add(COST, cap) for cap in np.linspace(most_kg, least_kg, points)[1:-1])
    efficient: list[SearchResult] = []
    for found in sorted(front, key=totals):
        if not efficient or totals(found)[1] < totals(efficient[-1])[1] * (1 - 1e-6):
            efficient.append(found)
    return efficient, not complete
