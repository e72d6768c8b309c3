"""What the building gets when a sensor or the solver is lost, or an operator steps in."""

import pytest

from builders import HOUSE, house
from control.room import Room, at, by_hour, drive, known_house, restarted
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Observation, Override
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.model.solver import SolveError

WARM = Observation({"zone_temp/main": 21.0})


@pytest.fixture
def break_solver(monkeypatch):
    def fail(*_, **__):
        raise SolveError("the solver stopped: test")

    return lambda: monkeypatch.setattr(SiteModel, "plan", fail)


def test_with_no_sensor_at_all_the_room_is_warm_when_people_come():
    controller, room, air_c = Controller(known_house()), Room(16.0, 15.0), {}
    for hour in range(24):
        decision = controller.step(at(hour), Observation())
        assert decision.mode == "fallback" and "no recent zone temperature" in decision.reason
        room.follow(decision.setpoints)
        air_c[hour + 1] = room.air_c
    assert min(air_c[hour] for hour in range(7, 19)) > 20.9
    assert air_c[23] < 19, "the night setback is kept"


@pytest.mark.parametrize("hour", [5, 6])
def test_a_fallback_starts_a_heavy_building_hours_early(hour):
    site = house(zones={"main": {"construction": "heavy"}}, control={"horizon_hours": 2})
    setpoints = Controller(site).step(at(hour), Observation()).setpoints
    assert setpoints.zones["main"].zone_temp_c >= 21


def test_a_zone_that_loses_its_sensor_follows_the_schedule_while_the_others_are_planned():
    site = house(zones={"annex": HOUSE["zones"]["main"]}, control={"horizon_hours": 6})
    controller, mild = Controller(site), {"zone_temp/main": 22.0, "outdoor_temp": 15.0}
    controller.step(at(1), Observation(mild | {"zone_temp/annex": 22.0}))
    decision = [controller.step(at(hour), Observation(mild)) for hour in range(2, 6)][-1]
    schedule = Controller(site).step(at(5), Observation()).setpoints
    assert decision.mode == "optimal" and decision.setpoints.zones["main"].zone_temp_c < 21
    assert decision.setpoints.zones["annex"].zone_temp_c >= 21
    assert decision.setpoints.supply_water_temp_c >= schedule.supply_water_temp_c
    assert [note for note in decision.assumptions if "annex" in note and "schedule" in note]


def test_one_missed_reading_is_bridged_by_the_model():
    controller, room = Controller(known_house()), Room()
    drive(controller, room, range(10))
    decision = controller.step(at(10), Observation({"outdoor_temp": 0.0}))
    assert decision.mode == "optimal"
    assert decision.plan["zone.main.heat_kw"][0] == pytest.approx(room.heat_kw, rel=0.25)


def test_an_override_is_held_and_planned_for_until_it_ends():
    controller, override = Controller(known_house()), Override(at(22), {"main": 25.0})
    held = controller.step(at(20), WARM, override)
    assert held.mode == "override" and held.setpoints.zones["main"].zone_temp_c == 25
    assert held.plan["zone.main.temp_c"][1] > 24.9 > held.plan["zone.main.temp_c"][2]
    after = controller.step(at(22), WARM, override)
    assert after.mode == "optimal" and after.setpoints.zones["main"].zone_temp_c < 21


@pytest.mark.parametrize("restart", [False, True])
def test_a_plan_made_under_an_override_is_not_followed_after_it(break_solver, restart):
    controller, override = Controller(known_house()), Override(at(20.5), {"main": 27.0})
    controller.step(at(20), WARM, override)
    break_solver()
    controller = restarted(controller) if restart else controller
    decision = controller.step(at(20.5), WARM, override)
    assert decision.mode == "fallback" and decision.setpoints.zones["main"].zone_temp_c < 21


def test_a_zone_with_no_sensor_is_not_preheated_on_the_models_word():
    site = house(zones={"annex": HOUSE["zones"]["main"]}, control={"horizon_hours": 12})
    prices = {"price_heat_eur_kwh": by_hour(lambda hour: 0.01 if hour < 2 else 0.4)}
    seen = Observation({"zone_temp/main": 17.0, "outdoor_temp": 0.0}, prices)
    decision = Controller(site).step(at(1), seen)
    assert decision.plan["zone.annex.temp_c"][0] > 18
    assert decision.setpoints.zones["main"].zone_temp_c > 18
    assert decision.setpoints.zones["annex"].zone_temp_c == 16
