"""Water heating in closed loop, on the simulator's plant."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from builders import hourly
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.single_plan import midnight_s
from enrima_ctl.control.triggers import TriggerMonitor
from enrima_ctl.control.types import Observation
from enrima_ctl.site.load import change_site, load_site
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario

MODULATING = {"min_load": 0, "min_run_minutes": 0, "min_off_minutes": 0}
HERE = Path(__file__).parent


def slab_house():
    changes = {"control": {"horizon_hours": 12}, "equipment": {"heat_pump": MODULATING}}
    return change_site(load_site("house"), changes)


def closed_loop(site, days, misread=lambda hour, readings: readings):
    """The plant's trace and the decisions, with readings bent by ``misread``."""
    scenario, controller, decisions = build_scenario(site, days, exact=True), Controller(site), []

    def policy(now, observation):
        readings = misread((now - scenario.start_s) / 3600, dict(observation.readings))
        decisions.append(controller.step(now, replace(observation, readings=readings)))
        return decisions[-1]

    return run_policy(scenario, policy), decisions


def off_by(error_k, hours, **more):
    def misread(hour, readings):
        if hour in hours:
            readings["zone_temp/main"] += error_k
        return readings | {name: float(hour in hours) for name in more.values()}

    return misread


@pytest.fixture(scope="module")
def undisturbed():
    return closed_loop(slab_house(), 3)


@pytest.mark.parametrize(
    "misread",
    [off_by(3.0, (35, 36, 37)), off_by(-3.0, (34,)), off_by(-4.0, (34, 35), contact="window/main")],
    ids=["sun on the sensor", "a draught", "a window contact"],
)
def test_a_transient_leaves_no_trace_the_next_day(undisturbed, misread):
    usual, _ = undisturbed
    trace, decisions = closed_loop(slab_house(), 3, misread)
    assert any("nothing is learnt" in note for d in decisions for note in d.assumptions)
    next_day = slice(54, 72)
    assert np.abs(trace["zone.main.temp_c"] - usual["zone.main.temp_c"])[next_day].max() < 0.1
    assert np.abs(trace["supply_water_temp_c"] - usual["supply_water_temp_c"])[next_day].max() < 1
    assert trace["too_cold_kh"].sum() < usual["too_cold_kh"].sum() + 0.1


def test_a_cold_room_gets_heat_at_once_unless_its_window_is_open():
    site = slab_house()
    cold = closed_loop(site, 0.5, off_by(-2.0, (11,)))[1][-1].setpoints
    assert cold.circuits["heating"].on
    assert cold.circuits["heating"].supply_temp_c == 40
    assert cold.devices["heat_pump"]["mode"] != "blocked"
    aired = closed_loop(site, 0.5, off_by(-2.0, (11,), contact="window/main"))[1][-1].setpoints
    assert aired.circuits["heating"].supply_temp_c < 35


def test_a_departure_that_lasts_is_believed():
    trace, decisions = closed_loop(slab_house(), 3, off_by(-2.0, range(30, 99)))
    assert not any("nothing is learnt" in note for d in decisions[36:] for note in d.assumptions)
    assert (trace["zone.main.temp_c"] - 2 > trace["zone.main.comfort_min_c"] - 0.2)[54:].all()


def test_a_room_stays_warm_when_the_forecast_sun_never_comes():
    fog = {"typical_day": {"outdoor_temp_c": 0, "ghi_w_m2": 0}}
    site = change_site(load_site(HERE / "sun-forecast-wrong.toml"), fog)
    sun = hourly(site, 3 * ([0] * 8 + [70, 190, 290, 340, 340, 290, 190, 70] + [0] * 8))
    scenario = build_scenario(site, 2, start_s=sun.start[0], exact=True)
    controller, decisions = Controller(site), []

    def policy(now, observation):
        forecasts = dict(observation.forecasts) | {"ghi_w_m2": sun}
        decisions.append(controller.step(now, replace(observation, forecasts=forecasts)))
        return decisions[-1]

    trace = run_policy(scenario, policy)
    assert trace["too_cold_kh"].sum() < 1
    assert decisions[-1].estimates["zone.main.capacity_factor"] == 1


def test_the_supply_rises_to_its_limit_while_a_room_stays_cold():
    site = load_site(HERE / "sun-forecast-wrong.toml")
    sun = hourly(site, 2 * ([0] * 8 + [400] * 8 + [0] * 8))
    seen = Observation({"zone_temp/main": 19.2, "outdoor_temp": 0}, {"ghi_w_m2": sun})
    controller = Controller(site)
    supply_c = [controller.step(now, seen).setpoints.supply_water_temp_c for now in sun.start[9:14]]
    assert min(supply_c) > 45
    assert supply_c[-1] > 53


def test_a_room_that_falls_under_its_limit_brings_a_decision_within_minutes():
    site = slab_house()
    controller, noon = Controller(site), hourly(site, [0] * 24).start[12]
    warm, cold = ({"zone_temp/main": c, "outdoor_temp": 5} for c in (22.0, 20.3))
    before = controller.step(noon, Observation(warm))
    monitor = TriggerMonitor(before.triggers)
    causes = [monitor.check(noon + 60 * minute, cold) for minute in (10, 11, 12)]
    assert causes == [None, None, "main is too cold"]
    after = controller.step(noon + 720, Observation(cold)).setpoints
    assert after.circuits["heating"].on
    assert after.devices["heat_pump"]["mode"] != "blocked"
    assert after.supply_water_temp_c > before.setpoints.supply_water_temp_c + 5


def test_a_radiator_that_stands_for_a_floor_gives_its_heat_late():
    site = load_site(HERE.parents[1] / "benchmarks" / "sites" / "released-house.toml")
    _, decisions = closed_loop(site, 0.25, off_by(-0.5, (5,)))
    assert all(decision.mode == "optimal" for decision in decisions)
    plan = decisions[-1].plan
    taken_kw, given_kw = plan["circuit.heating.heat_kw"], plan["zone.main.heat_kw"]
    assert np.ptp(taken_kw) > 1
    assert given_kw[1:] == pytest.approx((taken_kw[1:] + given_kw[:-1]) / 2, abs=0.01)


def test_a_floor_s_stand_in_uses_a_cheap_hour_without_a_surge():
    site = load_site(HERE.parents[1] / "benchmarks" / "sites" / "released-house.toml")
    price = hourly(site, [0.3] * 8 + [0.12] + [0.3] * 39)
    forecasts = {"price_electricity_eur_kwh": price, "outdoor_temp_c": hourly(site, [0] * 48)}
    controller, seen = Controller(site), Observation({"zone_temp/main": 20.7}, forecasts)
    plan = [controller.step(now, seen) for now in price.start[:2]][-1].plan
    heat_kw = plan["circuit.heating.heat_kw"]
    assert 1 < heat_kw[7] - heat_kw[6] < 3


def test_a_room_as_warm_as_its_water_is_planned_no_heat_at_all():
    site = load_site(HERE / "sun-forecast-wrong.toml")
    summer = {"outdoor_temp_c": hourly(site, [31] * 72)}
    now = summer["outdoor_temp_c"].start[12]
    decision = Controller(site).step(now, Observation({"zone_temp/main": 30.0}, summer))
    assert decision.mode == "optimal"
    assert not decision.plan["zone.main.heat_kw"].any()


def test_the_margin_starts_wide_and_fades_while_the_room_is_warm(undisturbed):
    margins_k = [decision.estimates["zone.main.margin_k"] for decision in undisturbed[1]]
    assert margins_k[0] == pytest.approx(0.6)
    assert 0.2 < margins_k[-1] < 0.5


def test_a_heat_meter_that_disagrees_with_the_floors_nameplate_changes_little():
    site = change_site(slab_house(), {"inputs": {"sensors": {"heat": {}}}})

    def misread(_, readings):
        return {name: 1.5 * v if name == "heat/main" else v for name, v in readings.items()}

    (usual, _), (trace, _) = closed_loop(site, 1.5), closed_loop(site, 1.5, misread)
    assert trace["too_cold_kh"][24:].sum() < 0.1
    assert trace["zone.main.temp_c"][24:] == pytest.approx(usual["zone.main.temp_c"][24:], abs=0.3)


def test_a_floor_that_was_told_to_stop_may_have_gone_on():
    site = load_site(HERE.parents[1] / "benchmarks" / "sites" / "released-house.toml")
    controller, warm = Controller(site), Observation({"zone_temp/main": 23, "outdoor_temp": 15})
    first, second = (controller.step(now, warm) for now in hourly(site, [0, 0]).start)
    assert not first.setpoints.circuits["heating"].on
    assert second.sample["zone.main.least_heat_kw"] == 0
    assert second.sample["zone.main.most_heat_kw"] > 0.5


@pytest.mark.parametrize(("level", "mode"), [(0.15, "normal"), (0.9, "blocked")])
def test_a_water_heater_is_blocked_only_while_its_store_would_cover_a_surprise(level, mode):
    site = load_site("campus")
    readings = {"zone_temp/offices": 21.5, "zone_temp/hall": 19.5, "level/tank": level}
    now = midnight_s(site, site.typical_day.date) + 21 * 3600
    orders = Controller(site).step(now, Observation(readings)).setpoints
    assert orders.equipment_kw["water_heater"] == 0
    assert orders.devices["water_heater"]["mode"] == mode
