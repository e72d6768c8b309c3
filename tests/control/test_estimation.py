"""What the controller infers about a room from its sensors."""

from dataclasses import replace

import pytest

from builders import house
from control.room import Room, at, by_hour, drive, known_house
from enrima_ctl.control.controller import Controller

ALWAYS_21 = {"occupied": [{"from": "00:00", "to": "24:00", "min_c": 21, "max_c": 24}]}


@pytest.mark.parametrize("heat_sensor", ["heat", "flow", "valve"])
def test_any_heat_sensor_reveals_the_mass_and_a_gain_that_the_site_file_lacks(heat_sensor):
    controller, room = Controller(known_house(3)), Room()
    last = drive(controller, room, range(36), heat_sensor, lambda hour: 1.5)[-1]
    assert last.estimates["zone.main.mass_temp_c"] == pytest.approx(room.mass_c, abs=0.6)
    assert last.plan["zone.main.extra_gain_kw"][0] == pytest.approx(1.5, abs=0.5)
    assert last.plan["zone.main.heat_kw"][0] == pytest.approx(room.heat_kw, abs=0.7)


@pytest.mark.parametrize("learn", [True, False])
def test_a_gain_that_comes_at_the_same_hours_each_day_is_expected_if_it_may_learn(learn):
    def lunch_kw(hour):
        return 4.0 * (12 <= hour % 24 < 14)

    controller = Controller(known_house(4, control={"learn": learn}))
    plan = drive(controller, Room(), range(-48, 59), gain_kw=lunch_kw)[-1].plan
    at_11_kw, at_12_kw = plan["zone.main.extra_gain_kw"][1:3]
    assert 1.5 < at_12_kw - at_11_kw < 4.5 if learn else at_12_kw == at_11_kw


def test_a_fit_to_a_room_that_never_changes_is_not_adopted_however_well_it_scores():
    zone = {"comfort": ALWAYS_21, "envelope_u_w_m2k": 0.8}
    controller = Controller(house(zones={"main": zone}, control={"horizon_hours": 2}))
    drive(controller, Room(21.0, 19.53), range(98))
    (fit,) = controller.learn(at(98))
    assert fit["holdout_rmse_k"] < fit["previous_rmse_k"]
    assert "hardly moves" in fit["doubt"] and not fit["adopted"]


@pytest.mark.parametrize("lost", ["outdoor_temp", "heat/main", "zone_temp/main"])
def test_any_sensor_may_miss_a_step_and_come_back(lost):
    controller, room = Controller(known_house()), Room()
    for hour in range(5):
        seen = room.observe(outdoor_temp_c=by_hour(lambda _: 0.0, days=2))
        readings = {k: v for k, v in seen.readings.items() if (k, hour) != (lost, 2)}
        decision = controller.step(at(hour), replace(seen, readings=readings))
        assert decision.mode == "optimal"
        room.follow(decision.setpoints)
    assert decision.sample["outdoor_temp_c"] == 0


def test_nothing_is_learnt_across_a_step_that_was_missed():
    decisions = drive(Controller(known_house()), Room(), [0, 1, 4, 5])
    assert [decision.sample is not None for decision in decisions] == [False, True, False, True]


def test_the_controller_times_the_mornings_warm_up():
    controller, room = Controller(known_house(hours=12)), Room(air_c=16.0, mass_c=16.0)
    assert 0 < drive(controller, room, range(10))[-1].estimates["zone.main.warm_up_h"] < 3
