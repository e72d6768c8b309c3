"""A deferrable load runs once in each window, when that is cheapest."""

import numpy as np
import pytest

from control.garage import decide, powered
from control.room import at, by_hour, restarted
from enrima_ctl.control.controller import Controller
from enrima_ctl.core.errors import InputError
from enrima_ctl.equipment.coefficients import StudyYear
from enrima_sim.baselines.rules import run_rules, tune_rules
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario

WASHER = {
    "kind": "deferrable",
    "window": [{"from": "10:30", "to": "17:00"}],
    "energy_kwh": 3,
    "run_minutes": 90,
}
BY_HOUR = {11: 0.1, 14: 0.15, 15: 0.2}
PRICES = {"price_electricity_eur_kwh": by_hour(lambda hour: BY_HOUR.get(hour % 24, 0.4))}


def controller(**keys):
    return Controller(powered({"washer": WASHER | keys}, 8))


def runs(controller, hour, until, readings=None, restart=False):
    """The hours from and to which it is on, with a decision whenever one is asked for by time."""
    found = []
    while hour < until:
        decision = decide(controller, hour, readings, PRICES)
        following = min(hour // 1 + 1, until, *((t.at_s - at(0)) / 3600 for t in decision.triggers))
        if power_kw := decision.setpoints.devices["washer"]["power_kw"]:
            assert power_kw == 2
            found.append((hour, round(following, 2)))
        hour, controller = following, restarted(controller) if restart else controller
    return found


def test_a_run_in_one_piece_takes_the_cheapest_stretch():
    assert runs(controller(), 10, 18) == [(14, 15), (15, 15.5)]


def test_a_run_is_neither_broken_off_nor_repeated_after_a_restart():
    assert runs(controller(), 14, 17, restart=True) == [(14, 15), (15, 15.5)]


def test_an_interruptible_run_takes_the_cheapest_hours_of_each_day():
    pump = Controller(powered({"washer": WASHER | {"interruptible": True, "window": [{}]}}, 24))
    assert runs(pump, 11, 37) == [(11, 12), (14, 14.5), (35, 36)]


def test_a_window_may_open_within_a_step():
    assert runs(controller(window=[{"from": "10:30", "to": "12:00"}]), 10, 13) == [
        (10.5, 11),
        (11, 12),
    ]


def test_with_no_job_it_stays_off_and_a_job_that_comes_too_late_is_reported():
    washer = controller()
    assert runs(washer, 14, 16, {"plugged/washer": 0}) == []
    late = decide(washer, 16, {"plugged/washer": 1}, PRICES)
    assert late.warnings == (
        "washer will not finish its run by its window's end at 17:00 on Wednesday.",
    )


def test_a_study_counts_one_run_a_day_even_if_the_window_never_closes():
    site = powered({"pump": WASHER | {"window": [{}]}})
    year = StudyYear(site, np.zeros((7, 24)), None, lambda _: np.ones((7, 24)), {})
    assert site.equipment["pump"].coefficients(year).store.use_kw.sum(axis=1) == pytest.approx(3)


def test_a_run_that_fits_no_window_is_refused():
    with pytest.raises(InputError, match="over its longest window, of 390"):
        controller(run_minutes=400)


@pytest.mark.parametrize(("interruptible", "cheapest_eur"), [(False, 0.5), (True, 0.35)])
def test_the_plant_runs_it_once_under_every_controller(interruptible, cheapest_eur):
    tariff = [BY_HOUR.get(hour, 0.4) for hour in range(24)]
    washer = WASHER | {"interruptible": interruptible}
    site = powered({"washer": washer}, 8, price_eur_kwh=tariff)
    scenario = build_scenario(site, start_s=at(9), end_s=at(18), exact=True)
    plain, ruled = run_schedule(scenario, 0), run_rules(scenario, tune_rules(scenario))
    planned = run_policy(scenario, controller_policy(site))
    drawn = [run["equipment.washer.power_kw"] for run in (plain, ruled, planned)]
    assert [kw.sum() for kw in drawn] == pytest.approx([3, 3, 3])
    assert [kw @ tariff[9:18] for kw in drawn] == pytest.approx([0.6, cheapest_eur, cheapest_eur])
