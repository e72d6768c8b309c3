"""Over seeded buildings with a known saving, the 90% interval holds it in 85 to 95%."""

from datetime import timedelta

import numpy as np
import pytest

from enrima_ctl.site.trial import Trial
from enrima_ctl.verify.alternating import alternating_days, assign
from enrima_ctl.verify.before_after import before_after
from verify.buildings import FIRST, Buildings

CASES = 200


def coverage(results, truth):
    """By quantity, the share of intervals that hold the truth."""
    held = {name: [] for name in truth}
    for case, result in enumerate(results):
        for name, found in (
            result.carriers | {"cost": result.cost_eur, "co2": result.co2_kg}
        ).items():
            held[name].append(found.low <= truth[name][case] <= found.high)
    return {name: float(np.mean(hits)) for name, hits in held.items()}


def trial_coverage(cases, seed=0, weeks=12, block_days=3):
    buildings = Buildings(cases, 7 * weeks, seed)
    trials = [Trial(start=FIRST, weeks=weeks, block_days=block_days, seed=n) for n in range(cases)]
    run, results = buildings.run(buildings.draws(trials)), []
    for case, trial in enumerate(trials):
        assign(data := buildings.measured(run, case), trial)
        results.append(alternating_days(data))
    return coverage(results, buildings.truth(buildings.run(0), buildings.run(1)))


def before_after_coverage(cases, seed=0, before=91, after=56):
    buildings = Buildings(cases, before + after, seed)
    run = buildings.run(np.arange(before + after)[:, None] >= before)
    since = FIRST + timedelta(days=before)
    results = (before_after(buildings.measured(run, case), since) for case in range(cases))
    return coverage(results, buildings.truth(buildings.run(0), run, before))


def false_verdicts(cases, seed=0, weeks=12):
    """The share of trials with no saving in which any look gives a verdict."""
    buildings = Buildings(cases, 7 * weeks, seed, saves=False)
    trials = [Trial(start=FIRST, weeks=weeks, seed=n) for n in range(cases)]
    run, wrong = buildings.run(buildings.draws(trials)), 0
    for case, trial in enumerate(trials):
        assign(data := buildings.measured(run, case), trial)
        for days in range(7 * weeks, 27, -1):
            data.meters[0].kwh[days * 24 :] = np.nan
            if alternating_days(data).verdict != "undecided":
                wrong += 1
                break
    return wrong / cases


@pytest.mark.slow
@pytest.mark.parametrize("method", [trial_coverage, before_after_coverage])
def test_the_interval_holds_the_truth_as_often_as_it_says(method):
    shares = method(CASES)
    assert all(0.85 <= share <= 0.95 for share in shares.values()), shares


@pytest.mark.slow
def test_looking_every_day_brings_few_false_verdicts():
    assert false_verdicts(30, weeks=9) <= 0.1
