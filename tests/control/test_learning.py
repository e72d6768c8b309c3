"""The controller against a building that is not as its site file says."""

import json
from dataclasses import replace

import numpy as np
import pytest

from builders import hourly, house
from enrima_ctl.building.construction import thermal_model
from enrima_ctl.control.controller import Controller
from enrima_ctl.estimation.kalman import ZoneEstimator
from enrima_ctl.physics.zone import Drivers, step
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario

BELIEVED = house(zones={"main": {"construction": "light"}})
TRUE = house(
    zones={"main": {"construction": "very_heavy", "envelope_u_w_m2k": 0.7}},
    inputs={"sensors": {"heat/main": {}}},
)


def test_the_estimator_finds_a_gain_and_the_mass_from_the_air_alone():
    model = thermal_model(BELIEVED.zones["main"])
    estimator, air_c, mass_c = ZoneEstimator(model, 20.0, learns=False), 20.0, 15.0
    drivers = Drivers(1.0, 0.0, 0.0, 0.0)
    for hour in range(150):
        heat_kw = 6.0 * (hour % 24 < 12)
        air_c, mass_c = step(model, air_c, mass_c, drivers._replace(other_kw=2.0)).heated(heat_kw)
        estimator.advance(drivers, 0, (heat_kw, heat_kw), air_c)
    assert (estimator.extra_gain_kw, estimator.mass_c) == pytest.approx((2.0, mass_c), abs=0.05)


@pytest.fixture(scope="module")
def run():
    hours = np.arange(24 * 13)
    outdoor_c = 5 * np.sin(hours / 17) + 3 * np.sin((hours - 9) * np.pi / 12)
    scenario = build_scenario(
        TRUE, days=10, series={"outdoor_temp_c": hourly(TRUE, outdoor_c)}, exact=True
    )
    controller, fits = Controller(BELIEVED), []

    def policy(now, observation):
        decision = controller.step(now, observation)
        fits.extend(controller.learn(now))
        return decision

    return controller, fits, run_policy(replace(scenario, settle_s=7 * 86400), policy)


def test_it_recalibrates_and_adopts_only_fits_that_predict_better(run):
    _, fits, trace = run
    adopted = [fit for fit in fits if fit["adopted"]]
    assert adopted and all(fit["holdout_rmse_k"] < fit["previous_rmse_k"] for fit in adopted)
    true, found = thermal_model(TRUE.zones["main"]), adopted[-1]["thermal"]
    assert found["air_loss_kw_k"] + found["mass_loss_kw_k"] == pytest.approx(
        true.air_loss_kw_k + true.mass_loss_kw_k, rel=0.2
    )
    assert found["mass_capacity_kwh_k"] == pytest.approx(true.mass_capacity_kwh_k, rel=0.35)
    assert trace.totals()["too_cold_kh"] < 0.5


def test_a_stored_fit_is_kept_until_the_site_file_describes_another_building(run):
    state = json.loads(json.dumps(run[0].state()))
    assert Controller(BELIEVED, state).state()["learner"]["adopted"] == state["learner"]["adopted"]
    assert Controller(TRUE, state).state()["learner"]["adopted"] == {}
