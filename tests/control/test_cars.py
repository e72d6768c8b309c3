"""A car is charged by what its plug, its level and its driver say, not only by its schedule."""

import pytest

from control.garage import CAR, Car, decide, powered
from control.room import at, by_hour
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.triggers import TriggerMonitor
from enrima_ctl.core.requests import ChargeRequest
from enrima_ctl.site import load_site

SATURDAY = 72
NIGHT = {"price_electricity_eur_kwh": by_hour(lambda hour: 0.1 if 1 <= hour % 24 < 5 else 0.4)}


def controller(hours=14, **keys):
    return Controller(powered({"car": CAR | keys}, hours))


def order_kw(decision):
    return decision.setpoints.devices["car"]["power_kw"]


def test_outside_its_schedule_it_is_charged_or_else_left_to_its_charger():
    plugged = {"plugged/car": 1, "level/car": 0.15}
    assert order_kw(decide(controller(), SATURDAY + 10, plugged, NIGHT)) == 11
    unsensed = decide(controller(), SATURDAY + 10, {"level/car": 0.15})
    assert order_kw(unsensed) is None and "car" not in unsensed.setpoints.equipment_kw


def test_one_that_may_leave_at_any_time_finishes_at_full_power_and_is_then_stopped():
    nearly = {"plugged/car": 1, "level/car": 0.7}
    decision = decide(controller(), SATURDAY + 10, nearly, latest=nearly)
    [stop_s] = (t.at_s for t in decision.triggers if t.cause == "the target of car")
    assert order_kw(decision) == 11
    assert stop_s - at(SATURDAY + 10) == pytest.approx(3600 * 6 / 0.92 / 11, abs=2)


def test_one_that_is_always_at_home_is_charged_in_the_cheap_hours():
    car, home = Car(), controller(plugged_in=[{}])
    car.stay(home, 22, 25, NIGHT)
    assert car.drawn_kwh == 0
    car.stay(home, 25, 30, NIGHT)
    assert car.level == pytest.approx(0.8, abs=0.005)


def test_plugging_in_brings_a_decision_that_uses_the_rest_of_the_step():
    late, car = controller(4, plugged_in=[{"from": "12:00", "to": "14:00"}]), Car(0.5)
    waiting = TriggerMonitor(decide(late, 12, {"plugged/car": 0}).triggers)
    assert waiting.check(at(12.05), {"plugged/car": 0}) is None
    assert waiting.check(at(12 + 5 / 60), {"plugged/car": 1}) == "the arrival of car"
    car.stay(late, 12 + 5 / 60, 14)
    assert car.level == pytest.approx(0.8, abs=0.005)


def test_a_frozen_level_is_carried_on_by_the_energy_given_and_reported():
    car = Car()
    decisions = car.stay(controller(8), 23, 31, NIGHT, reported=0.3)
    assert car.drawn_kwh == pytest.approx(30 / 0.92, abs=0.3)
    assert decisions[-1].warnings[0].startswith("car reports 30%, but the energy given")


def test_a_charger_that_the_meter_shows_idle_is_not_taken_to_have_charged():
    idle, readings = controller(8), {"plugged/car": 1, "level/car": 0.3, "purchase/electricity": 0}
    orders = [order_kw(decide(idle, hour, readings, NIGHT)) for hour in range(25, 31)]
    assert orders[-1] == 11


def test_on_a_flat_tariff_no_order_is_under_the_chargers_least_power():
    car = Car()
    car.stay(controller(), 18, 31)
    assert car.level == pytest.approx(0.8, abs=0.005)


def test_a_target_out_of_reach_is_reported_on_arrival():
    decision = decide(controller(), 29, {"plugged/car": 1, "level/car": 0.2})
    assert order_kw(decision) == 11
    assert decision.warnings == (
        "car will miss its target: it can reach 54% of the 80% due at 07:00 on Thursday.",
    )


def test_a_driver_sets_a_departure_within_a_step_and_a_target():
    car, wish = Car(), ChargeRequest("car", at(19), 0.6, at(21.5))
    car.stay(controller(), 19, 21.5, NIGHT, charge_requests={"car": wish})
    assert car.level == pytest.approx(0.6, abs=0.005)


def test_charge_now_ignores_the_price_until_the_car_is_unplugged():
    home, here = controller(), {"plugged/car": 1, "level/car": 0.3}
    wish = {"charge_requests": {"car": ChargeRequest("car", at(19), at_once=True)}}
    assert order_kw(decide(home, 19, here, NIGHT, **wish)) == 11
    decide(home, 19.2, here | {"plugged/car": 0}, NIGHT, **wish)
    assert order_kw(decide(home, 19.5, here, NIGHT, **wish)) == 0


def test_a_level_left_over_from_before_the_trip_is_not_believed():
    home = controller()
    for hour, plugged in ((16, 1), (17, 0), (18, 0)):
        decide(home, hour, {"plugged/car": plugged, "level/car": 0.8})
    plan = decide(home, 19, {"plugged/car": 1, "level/car": 0.8}).plan
    assert plan["equipment.car.power_kw"] @ plan.hours == pytest.approx(30 / 0.92, abs=0.1)


@pytest.mark.parametrize(("allowed_kw", "expected_kw"), [(0, 0), (5, -0.5)])
def test_it_serves_the_building_only_where_the_site_allows_it(allowed_kw, expected_kw):
    car = Car(0.6)
    decisions = car.stay(controller(max_discharge_kw=allowed_kw), 22, 31, NIGHT)
    assert order_kw(decisions[0]) == pytest.approx(expected_kw, abs=0.01)
    assert car.level == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(("reckoned", "taken"), [(0.796, 0.796), (0.78, 0.795), (0.82, 0.8)])
def test_a_report_that_may_be_rounded_up_does_not_end_the_charge_early(reckoned, taken):
    van = load_site("campus").equipment["van"]
    state = {"level_kwh": reckoned * van.capacity_kwh, "reported": 0.77, "drawn_kw": 7.0}
    van._take_report(state, 0.8, 0.0)
    assert state["level_kwh"] == pytest.approx(taken * van.capacity_kwh)
