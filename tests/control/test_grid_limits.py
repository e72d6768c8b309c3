"""The meter stays within its limits, in the plan and between decisions."""

import pytest

from control.garage import CAR, HOME_BATTERY, WARM, decide, powered
from control.room import at, by_hour, known_house
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.fallback import schedule_decision
from enrima_ctl.control.shedding import LoadShedder
from enrima_ctl.control.triggers import TriggerMonitor
from enrima_ctl.core.requests import GridLimit

METER, LOAD = "purchase/electricity", "load/electricity"
EMPTY = {"plugged/car": 1, "level/car": 0.2}
CHEAP_NOW = {"price_electricity_eur_kwh": by_hour(lambda hour: 0.1 if hour < 21 else 0.5)}
PV = {"kind": "solar", "capacity_kw": 10}


def car_kw(decision):
    return decision.setpoints.devices["car"]["power_kw"]


def charging(equipment=None, readings=None):
    """At 19:00 the car charges at full power on a 14 kW connection, and a shedder watches."""
    site = powered({"car": CAR} | (equipment or {}), 13, max_purchase_kw=14)
    readings = WARM | EMPTY | {METER: 0.5} | (readings or {})
    controller, shedder = Controller(site), LoadShedder(site)
    shedder.take(first := decide(controller, 19, readings, CHEAP_NOW), readings)
    assert car_kw(first) == 11
    return controller, lambda s, kw, *more: shedder.check(at(19) + s, readings | {METER: kw}, more)


@pytest.mark.parametrize("meter", [LOAD, METER])
def test_an_order_leaves_room_for_the_load_of_the_moment(meter):
    controller = Controller(powered({"car": CAR}, 13, max_purchase_kw=14))
    decision = decide(controller, 19, EMPTY | {meter: 9.0}, CHEAP_NOW)
    assert car_kw(decision) <= 5 and decision.setpoints.equipment_kw["car"] <= 5


def test_a_breach_is_shed_at_once_and_reported_and_the_order_comes_back_with_the_room():
    controller, check = charging()
    assert check(60, 13.9) is None
    shed = check(61, 18.0)
    assert car_kw(shed) == pytest.approx(7 - 0.28)
    assert shed.warnings == (
        "The purchase of electricity is over its limit of 14 kW. Flexible loads are shed.",
    )
    assert check(66, 17.9) is None, "the charger has not had time to follow"
    assert TriggerMonitor(shed.triggers).check(at(19) + 91, EMPTY) == "the limit on electricity"

    def again(seconds, kw, orders):
        present = WARM | EMPTY | {METER: kw}
        more = {"latest": present, "shed_orders": orders.setpoints.devices}
        return decide(controller, 19 + seconds / 3600, present, CHEAP_NOW, **more)

    held = again(91, 13.72, shed)
    assert 6.5 < car_kw(held) <= car_kw(shed) and not held.warnings
    monitor, free = TriggerMonitor(held.triggers), EMPTY | {METER: 11.7}
    causes = [monitor.check(at(19) + s, free) for s in (300, 360)]
    assert causes == [None, "room under the limit on electricity"]
    assert car_kw(again(360, 11.7, held)) > car_kw(held) + 1


def test_a_car_that_will_be_short_gets_the_room_of_the_moment_and_not_the_forecasts():
    controller = Controller(powered({"car": CAR}, 3, max_purchase_kw=11, load_kw=4))
    assert car_kw(decide(controller, 29, EMPTY)) == pytest.approx(7, abs=0.7)
    assert car_kw(decide(Controller(controller.site), 29, EMPTY | {METER: 1.0})) > 9.3


def test_a_charger_is_stopped_rather_than_run_under_its_least_power():
    assert car_kw(charging()[1](60, 22.0)) == 0


def test_a_cut_that_the_meter_does_not_show_is_followed_by_a_stop_and_a_plain_report():
    check = charging()[1]
    assert car_kw(check(60, 15.0)) > 9
    assert car_kw(check(76, 15.1)) == 0
    assert "Shedding is not enough" in check(92, 15.2).warnings[0]


def test_a_meter_that_reads_a_little_over_a_limit_is_no_breach():
    controller = Controller(known_house(2, carriers={"heat": {"max_purchase_kw": 4}}))
    assert not decide(controller, 10, {"purchase/heat": 4.1}).warnings
    assert "over its limit" in decide(controller, 11, {"purchase/heat": 4.5}).warnings[0]


def test_a_reading_that_the_site_cannot_give_sheds_nothing():
    assert charging()[1](60, 400.0) is None


def test_a_battery_stops_charging_before_the_car_slows_and_discharges_last():
    check = charging({"battery": HOME_BATTERY}, {"level/battery": 0.1})[1]
    devices = check(60, 14.5).setpoints.devices
    assert devices["car"]["power_kw"] == 11 and devices["battery"]["min_kw"] > 0
    devices = check(200, 29.0).setpoints.devices
    assert devices["car"]["power_kw"] == 0 and devices["battery"]["min_kw"] < -1


def test_devices_on_their_own_controls_are_shed_too():
    site = powered({"car": CAR}, max_purchase_kw=14)
    shedder = LoadShedder(site)
    shedder.take(schedule_decision(site, at(19), "the step hangs"), {})
    assert car_kw(shedder.check(at(19.1), {METER: 17.0})) == pytest.approx(8 - 0.28)


@pytest.mark.parametrize(("room_c", "mode"), [(21.0, "blocked"), (19.5, "normal")])
def test_a_heat_pump_is_blocked_only_while_nobody_is_cold(room_c, mode):
    pump = {"kind": "heat_pump", "capacity_kw": 12, "rated_cop": 4}
    carriers = {"heat": {"price_eur_kwh": 1.0}, "electricity": {"max_purchase_kw": 10}}
    site = known_house(3, equipment={"pump": pump}, carriers=carriers)
    shedder = LoadShedder(site)
    shedder.take(decide(Controller(site), 10), {})
    shed = shedder.check(at(10.1), {METER: 10.5, "zone_temp/main": room_c})
    assert shed.setpoints.devices["pump"]["mode"] == mode and shed.warnings


def test_a_limit_that_is_announced_is_planned_around_on_a_site_that_has_none():
    limit = GridLimit("electricity", at(19.5), at(21), max_purchase_kw=5)
    controller = Controller(powered({"car": CAR}, 13))
    decision = decide(controller, 19, EMPTY, CHEAP_NOW, grid_limits=[limit])
    assert car_kw(decision) == 11
    assert decision.plan["carrier.electricity.purchase_kw"][1] == pytest.approx(5, abs=0.01)
    cause = TriggerMonitor(decision.triggers).check(at(19.5), EMPTY)
    assert cause == "the start of a limit on electricity"
    assert 4.14 <= car_kw(decide(controller, 19.5, EMPTY, CHEAP_NOW, grid_limits=[limit])) <= 4.5


def test_under_paragraph_14a_the_household_comes_on_top():
    limit = GridLimit("electricity", at(19), at(21), max_purchase_kw=4.2, devices_only=True)
    controller, check = charging()
    assert car_kw(check(60, 13.0, limit)) == 4.2
    assert check(200, 7.2, limit) is None
    decision = decide(controller, 19.1, EMPTY | {LOAD: 3.0}, CHEAP_NOW, grid_limits=[limit])
    assert car_kw(decision) == pytest.approx(4.2, abs=0.06)


def test_an_export_limit_caps_the_panels_in_any_mode_and_a_sale_past_it_is_reported():
    site = powered({"pv": PV}, 3, sale_price_eur_kwh=0.08)
    limits = [GridLimit("electricity", at(12), at(13), max_sale_kw=3)]
    planned = decide(Controller(site), 12, grid_limits=limits)
    shedder = LoadShedder(site)
    shedder.take(schedule_decision(site, at(12), "the step hangs"), {})
    capped, late = (shedder.check(at(12) + s, {METER: -8.0}, limits) for s in (0, 60))
    assert planned.setpoints.devices == capped.setpoints.devices == {"pv": {"max_export_kw": 3}}
    assert not capped.warnings and "sale of electricity is over its limit" in late.warnings[0]


def test_a_large_surprise_in_the_load_brings_a_decision_and_a_kettle_does_not():
    controller = Controller(powered({"battery": HOME_BATTERY}, 3))
    monitor = TriggerMonitor(decide(controller, 12, {LOAD: 0.5}).triggers)
    loads_kw = {10: 2.5, 20: 2.5, 30: 7, 35: 7}
    causes = [monitor.check(at(12) + s, {LOAD: kw}) for s, kw in loads_kw.items()]
    assert causes == [None, None, None, "a surprise in load/electricity"]
