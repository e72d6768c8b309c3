"""A reading that cannot be true is named, and leaves no trace in what is learnt."""

from dataclasses import replace

import pytest

from builders import BATTERY
from control.room import THERMAL, Room, at, by_hour, known_house, restarted
from enrima_ctl.control.controller import Controller

OUTDOORS = by_hour(lambda hour: 0.0)
SPLIT = {"kind": "split", "cooling": {"capacity_kw": 5, "cop": 3.0}}
COOLED = {"fitted": THERMAL, "emitters": [SPLIT]}


def on_contract(most_kw, **more):
    electricity = {"load_kw": 2, "max_purchase_kw": most_kw, "demand_charge_eur_kw": 10}
    return known_house(carriers={"electricity": electricity}, **more)


def run(controller, hours, false=lambda hour, readings: {}, room=None):
    """The decisions of a closed loop in which ``false`` replaces some readings."""
    room, decisions = room or Room(), []
    for hour in hours:
        observation, load_kw = room.observe(outdoor_temp_c=OUTDOORS), 2 + hour % 3 / 10
        readings = {"load/electricity": load_kw, "purchase/electricity": load_kw}
        readings |= observation.readings
        readings |= false(hour, readings)
        decisions.append(controller.step(at(hour), replace(observation, readings=readings)))
        room.follow(decisions[-1].setpoints)
    return decisions


def once(when, reading, value):
    return lambda hour, _: {reading: value} if hour == when else {}


def peak_kw(decision):
    return decision.estimates["carrier.electricity.peak_kw"]


@pytest.mark.parametrize("contract_kw", [80, None])
def test_one_wild_purchase_is_not_the_month_s_peak(contract_kw):
    electricity = {"load_kw": 2, "demand_charge_eur_kw": 10}
    site = on_contract(80) if contract_kw else known_house(carriers={"electricity": electricity})
    decisions = run(Controller(site), range(10), once(2, "purchase/electricity", 400.0))
    assert decisions[2].warnings[0].startswith("Reading purchase/electricity shows a spike")
    assert decisions[7].warnings and not decisions[8].warnings
    assert peak_kw(decisions[-1]) == pytest.approx(2.2)


def test_a_peak_that_was_believed_can_be_reset():
    controller = Controller(on_contract(80))
    assert peak_kw(run(controller, range(3), once(1, "purchase/electricity", 70.0))[-1]) == 70
    controller.reset(at(2.5), ["peaks"])
    assert peak_kw(run(restarted(controller), range(3, 6))[-1]) == pytest.approx(2.2)


@pytest.mark.parametrize(
    ("bought_kw", "expected_kw"),
    [({25: 70, 26: 72, 28: 3.2, 30: 42}, 3.2), ({25: 11, 26: 12}, 11), ({25: 40, 51: 70}, 40)],
)
def test_a_purchase_that_nothing_explains_must_last_or_return(bought_kw, expected_kw):
    def false(hour, _):
        return {"purchase/electricity": float(bought_kw[hour])} if hour in bought_kw else {}

    decisions = run(Controller(on_contract(80, hours=2)), range(max(bought_kw) + 1), false)
    assert peak_kw(decisions[-1]) == pytest.approx(expected_kw)


@pytest.mark.parametrize(("hour", "load_kw"), [(2, 400.0), (26, 18.0)])
def test_one_wild_load_is_not_expected_tomorrow(hour, load_kw):
    site = on_contract(14, hours=24)
    last = run(Controller(site), range(hour + 3), once(hour, "load/electricity", load_kw))[-1]
    assert last.plan["carrier.electricity.load_kw"] == pytest.approx(2.1, abs=0.15)


@pytest.mark.parametrize(
    ("reading", "false", "words"),
    [
        ("heat/main", lambda _: 0.0, "is taken for dead"),
        ("heat/main", lambda kw: -kw, "has the wrong sign"),
        ("heat/main", lambda kw: 1000 * kw, "shows a spike"),
        ("load/electricity", lambda kw: -kw, "has the wrong sign"),
        ("zone_temp/main", lambda c: c + 12, "has jumped"),
        ("zone_temp/main", lambda _: 0.0, "is taken for dead"),
    ],
)
def test_a_fault_is_named_and_the_room_stays_warm(reading, false, words):
    site, room = known_house(zones={"main": COOLED}), Room()

    def fault(hour, readings):
        return {reading: false(readings[reading])} if hour >= 9 else {}

    decisions = run(Controller(site), range(4, 15), fault, room)
    assert not any(decision.warnings for decision in decisions[:5])
    (warning,) = decisions[-1].warnings
    assert warning.startswith(f"Reading {reading} ") and words in warning
    assert room.air_c > 20.9


def test_a_room_that_does_not_follow_the_morning_s_heat_is_frozen():
    def fault(hour, _):
        return {"zone_temp/main": 17.3} if hour >= 3 else {}

    decisions = run(Controller(known_house()), range(12), fault)
    assert "Reading zone_temp/main is frozen" in decisions[-1].warnings[0]
    assert decisions[-1].setpoints.zones["main"].zone_temp_c >= 21


def test_a_room_frozen_at_its_upper_limit_is_found_and_keeps_its_pump():
    true_c = []

    def fault(hour, readings):
        true_c.append(readings["zone_temp/main"])
        return {"zone_temp/main": 23.9} if hour >= 7 else {}

    decisions = run(Controller(known_house()), range(6, 15), fault, Room(24.0, 24.0))
    assert "Reading zone_temp/main" in decisions[-1].warnings[0]
    for air_c, decision in zip(true_c[2:], decisions[2:], strict=True):
        assert air_c > 21.5 or decision.setpoints.circuits["heating"].on


def test_a_thermometer_that_stays_at_0_is_never_believed():
    decisions = run(
        Controller(known_house()),
        range(6, 18),
        lambda h, r: {"zone_temp/main": 0.0} if h > 8 else {},
    )
    assert {decision.mode for decision in decisions[5:]} == {"fallback"}


def test_a_meter_that_feeds_only_the_heating_may_stop():
    def idle(hour, _):
        return {"purchase/heat": 0.0 if hour == 58 else 5 + hour % 3}

    assert not any(each.warnings for each in run(Controller(known_house(2)), range(60), idle))


def test_a_battery_is_still_planned_while_the_only_thermometer_is_refused():
    site = known_house(equipment={"battery": BATTERY})
    decisions = run(Controller(site), range(8, 13), lambda h, _: {"zone_temp/main": 21.0 * (h < 9)})
    assert "Reading zone_temp/main" in decisions[-1].warnings[0]
    assert "battery" in decisions[-1].setpoints.devices
    assert decisions[-1].setpoints.zones["main"].zone_temp_c == 21


def test_a_battery_that_stays_at_0_while_it_is_charged_is_named():
    price = {"default": 0.1, "periods": [{"from": "03:00", "to": "09:00", "value": 0.5}]}
    carriers = {"electricity": {"price_eur_kwh": price, "load_kw": 5}}
    site = known_house(carriers=carriers, equipment={"battery": BATTERY})
    decisions = run(Controller(site), range(4), lambda *_: {"level/battery": 0.0})
    assert not decisions[1].warnings
    assert "Reading level/battery reads 0 where it should not" in decisions[-1].warnings[0]


def test_a_meter_may_count_cooling_in_a_room_that_is_being_cooled():
    site, room = known_house(zones={"main": COOLED}), Room(24.0, 24.0, 24.0)
    readings = {"zone_temp/main": 24.0, "heat/main": -2.0}
    decisions = run(Controller(site), range(9, 12), lambda *_: readings, room)
    assert not any(decision.warnings for decision in decisions)
