import numpy as np
import pytest

from builders import BATTERY, day_edges, hourly, house
from enrima_ctl.control.single_plan import outlook_over, start_at
from enrima_ctl.model import solver
from enrima_ctl.model.predictor import Predictor
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.site import load_site
from enrima_ctl.site.load import bundled_dir, change_site
from enrima_sim.runs.compare import run_controller
from enrima_sim.scenario import build_scenario

SITE = house(
    carriers={"electricity": {"load_kw": 2}},
    equipment={
        "battery": BATTERY,
        "pump": {"kind": "heat_pump", "capacity_kw": 15, "rated_cop": 4},
    },
    heating={"supply_temp_c": 60, "min_supply_temp_c": 30},
)


def objectives(warm):
    """Of six plans an hour apart, on seeded random prices."""
    prices = hourly(SITE, np.random.default_rng(0).uniform(0.05, 0.4, 30))
    model, found = SiteModel(SITE, 24), []
    for hour in range(6):
        edges = day_edges(SITE) + 3600 * hour
        if not warm:
            model.forget()
        model.plan(outlook_over(SITE, edges, {"price_electricity_eur_kwh": prices}), start_at(SITE))
        found.append(model.objective_eur)
    return found


@pytest.fixture(scope="module")
def cold():
    return objectives(warm=False)


def test_a_predicted_start_gives_the_plan_of_a_cold_one_with_little_left_to_do(cold, monkeypatch):
    iterations, finished = [], solver.Solver.finished

    def counting(*arguments):
        solution = finished(*arguments)
        iterations.append(solution.iterations)
        return solution

    monkeypatch.setattr(solver.Solver, "finished", counting)
    assert objectives(warm=True) == pytest.approx(cold, rel=1e-3)
    assert np.median(iterations) <= 1 < iterations[0]


@pytest.mark.parametrize("factor", [0.0, 1e3, np.nan])
def test_a_bad_warm_start_changes_no_plan(cold, monkeypatch, factor):
    predict = Predictor.__call__

    def spoilt(self, start, *others):
        return predict(self, tuple(part * factor for part in start), *others)

    monkeypatch.setattr(Predictor, "__call__", spoilt)
    assert objectives(warm=True) == pytest.approx(cold, rel=1e-3)


def test_an_idle_boiler_in_summer_draws_no_warning_from_the_factorisation(capfd):
    summer = {"typical_day": {"outdoor_temp_c": [24] * 24, "zone_temp_c": 24}}
    site = change_site(load_site(str(bundled_dir() / "template/site.toml")), summer)
    run_controller(build_scenario(site, days=2))
    assert capfd.readouterr() == ("", "")
