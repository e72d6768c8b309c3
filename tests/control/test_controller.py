import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import BATTERY, WEDNESDAY, hourly, house, plan_day
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.guard import find_fault
from enrima_ctl.control.single_plan import midnight_s, start_at
from enrima_ctl.control.types import Observation, Override
from enrima_ctl.core.errors import InputError
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.model.solver import SolveError
from enrima_ctl.site import load_site

SITE = house()
MIDNIGHT = midnight_s(SITE, WEDNESDAY)


def at(hour):
    return MIDNIGHT + 3600 * hour


def reading(temp_c=18.0, **forecasts):
    return Observation({"zone_temp/main": temp_c}, forecasts)


def test_with_only_a_zone_temperature_it_plans_and_says_what_it_assumed():
    decision = Controller(SITE).step(at(8), reading())
    assert decision.mode == "optimal" and decision.setpoints.zones["main"].zone_temp_c >= 21
    said = " ".join(decision.assumptions)
    assert "Outdoor temperature: no forecast" in said and "Price of heat: the site's tariff" in said


def test_a_failed_solve_falls_back_to_the_last_plan_and_then_to_the_schedule(monkeypatch):
    controller = Controller(SITE)
    controller.step(at(0), reading())

    def fail(*_):
        raise SolveError("the solver stopped: test")

    with monkeypatch.context() as patch:
        patch.setattr(SiteModel, "plan", fail)
        decisions = [controller.step(at(hour), reading()) for hour in (1, 8)]
    assert [decision.mode for decision in decisions] == ["last_plan", "fallback"]
    assert decisions[1].setpoints.zones["main"].zone_temp_c == 21
    assert "because the solver stopped" in decisions[1].reason
    assert controller.step(at(9), reading()).mode == "optimal"


@pytest.mark.parametrize(
    ("column", "fault"),
    [
        ("zone.main.temp_c", "the heat balance of main"),
        ("flow.heat.purchase", "the balance of heat"),
        ("equipment.b.level_kwh", "the energy balance of b"),
    ],
)
def test_the_guard_refuses_a_plan_that_creates_energy(column, fault):
    site = house(equipment={"b": BATTERY})
    plan = plan_day(site)
    plan[column][5] += 1
    assert find_fault(site, start_at(site), plan) == f"the plan breaks {fault}"


def test_the_reason_names_the_price_that_it_preheats_for():
    site = load_site("office")
    now = midnight_s(site, site.typical_day.date) + 4 * 3600
    reason = Controller(site).step(now, reading(20.0)).reason
    assert reason.startswith("Preheating to 2")
    assert reason.endswith("°C, before heat goes from 0.06 to 0.10 €/kWh at 06:00.")


def test_the_current_reading_corrects_the_forecast_for_a_while():
    forecast = {"outdoor_temp_c": hourly(SITE, [0.0] * 30)}
    observation = Observation({"zone_temp/main": 18, "outdoor_temp": -4.0}, forecast)
    outdoor_c = Controller(SITE).step(at(1), observation).plan["outdoor_temp_c"]
    assert outdoor_c[0] < -3.5 and -0.2 < outdoor_c[-1] < 0


@settings(max_examples=15)
@given(st.floats(-20, 50) | st.just(math.nan), st.none() | st.floats(-100, 100), st.floats(0, 24))
def test_hard_limits_hold_whatever_is_read_or_asked(temp_c, asked_c, hour):
    override = None if asked_c is None else Override(at(hour + 2), {"main": asked_c})
    decision = Controller(SITE).step(at(hour), reading(temp_c), override)
    zone = decision.setpoints.zones["main"]
    assert 8 <= zone.zone_temp_c <= 28 and zone.cooling_temp_c > zone.zone_temp_c
    assert decision.valid_until > at(hour) and (decision.failure is None or math.isnan(temp_c))


def test_a_restarted_controller_keeps_its_estimates_and_the_months_peak():
    site = house(carriers={"heat": {"demand_charge_eur_kw": 5}})
    controller = Controller(site)
    for hour, bought_kw in enumerate([0, 30, 4]):
        readings = {"zone_temp/main": 18 + hour, "heat/main": 4.0, "purchase/heat": bought_kw}
        before = controller.step(at(hour), Observation(readings)).estimates
    restarted = Controller(site, json.loads(json.dumps(controller.state())))
    assert restarted.step(at(2) + 5, reading(20.0)).estimates == pytest.approx(before, abs=0.01)
    assert before["carrier.heat.peak_kw"] == 30
    assert restarted.step(at(24 * 17), reading()).estimates.get("carrier.heat.peak_kw", 0) == 0


def test_a_state_from_a_newer_release_is_refused():
    with pytest.raises(InputError, match="format 99; upgrade"):
        Controller(SITE, {"version": 99})


def test_it_learns_a_load_that_the_site_file_lacks():
    controller = Controller(SITE)
    for hour in range(-24 * 7, 1):
        load_kw = 6.0 if hour % 24 == 13 else 0.0  # The mean from 12:00 to 13:00.
        readings = {"zone_temp/main": 21, "load/electricity": load_kw}
        plan = controller.step(at(hour), Observation(readings)).plan
    expected_kw = plan["carrier.electricity.load_kw"]
    assert expected_kw[12] > 5 and np.delete(expected_kw, 12).max() == 0
