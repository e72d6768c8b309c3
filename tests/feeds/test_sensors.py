"""Sensors as devices send them, and as they fail."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import iso
from feeds.samples import HOUR, T0, Ear, site_with

ROOM, METER = "sensor/zone_temp", "sensor/heat"
TASMOTA = {"Time": "2025-01-15T00:00:00", "DS18B20": {"Temperature": 70.7}, "TempUnit": "F"}
SHELLY = {"method": "NotifyStatus", "params": {"ts": T0, "temperature:0": {"tC": 21.5, "tF": 70.7}}}
ASSISTANT = {"state": "70.7", "attributes": {"unit_of_measurement": "°F"}}


@pytest.mark.parametrize(
    ("payload", "setup"),
    [
        (21.5, {}),
        (b" 21,5\n", {}),
        ("21.5", {}),
        ("70.7 °F".encode(), {}),
        ({"value": 21.5, "time": iso(T0)}, {}),
        ({"value": 294.65, "unit": "K", "time": T0 * 1000}, {}),
        (70.7, {"unit": "°F"}),
        (215, {"scale": 0.1}),
        ({"temperature": 21.5, "battery": 90}, {}),
        ({"temperature": 21.5}, {"source": "zigbee2mqtt"}),
        (TASMOTA, {}),
        (TASMOTA | {"ESP32": {"Temperature": 120}}, {"source": "tasmota"}),
        (TASMOTA, {"path": "DS18B20.Temperature"}),
        (SHELLY, {}),
        (SHELLY, {"source": "shelly"}),
        (SHELLY, {"path": 'params["temperature:0"].tC'}),
        (SHELLY, {"path": 'params["temperature:0"].tF'}),
        (ASSISTANT, {"path": "state"}),
        ({"rooms": [{"t": 5}, {"t": 294.65}]}, {"path": "$.rooms[1].t", "unit": "kelvin"}),
    ],
)
def test_a_room_temperature(payload, setup):
    ear = Ear(sensors={"zone_temp": setup | {"topic": "home/room"}})
    assert "home/room" in ear.inbox.subscriptions()
    assert ear.send("/home/room", payload).rejected is None
    assert ear.reading() == pytest.approx(21.5)


@pytest.mark.parametrize(
    ("payload", "setup"),
    [
        (1.5, {}),
        (1500, {"unit": "W"}),
        ({"power": 1500}, {}),
        ({"ENERGY": {"Power": 1500}}, {}),
        ({"ENERGY": {"Power": [9, 1500]}}, {"path": "ENERGY.Power[1]"}),
        ({"params": {"switch:0": {"apower": 1500}}}, {"path": 'params["switch:0"].apower'}),
    ],
)
def test_a_power(payload, setup):
    ear = Ear(sensors={"load/electricity": setup})
    ear.send("sensor/load/electricity", payload)
    assert ear.reading("load/electricity") == pytest.approx(1.5)


def test_a_vehicle():
    ear = Ear(sensors={"level/van": {"unit": "%"}})
    ear.send("sensor/level/van", 55)
    ear.send("sensor/plugged/van", b"ON")
    assert ear.observe().readings == pytest.approx({"level/van": 0.55, "plugged/van": 1})


def test_a_partial_message_is_no_error_and_a_relays_own_warmth_is_no_room():
    ear = Ear()
    ear.send(ROOM, SHELLY)
    relay = {"params": {"switch:0": {"output": True, "temperature": {"tC": 24.0}}}}
    assert ear.send(ROOM, relay).rejected is None
    assert (ear.reading(), ear.health()["dropped"]) == (21.5, {})


def test_two_thermometers_in_one_message_need_a_path():
    two = {"A": {"Temperature": 20}, "B": {"Temperature": 5}}
    assert "set path" in Ear().send(ROOM, two).rejected


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *((text, "unavailable") for text in (b"unavailable", b"NaN", b"-inf", b"1e999", b"null")),
        (b'{"value": NaN}', "unavailable"),
        ({"value": True}, "unavailable"),
        ({"temperature": None}, "unavailable"),
        (85, "out_of_range"),
        (-127, "out_of_range"),
        (35, "spike"),
        ({"value": 20, "unit": "bar"}, "unit"),
        ({"value": 20, "time": "noon"}, "malformed"),
        ({"value": 20, "time": T0 - 2 * HOUR}, "too_old"),
        ({"value": 20, "time": T0 - 60}, "too_old"),
        (b'{"value": 2', "malformed"),
    ],
)
def test_a_bad_sample_is_dropped_and_counted_and_the_next_is_taken(payload, reason):
    ear = Ear()
    ear.send(ROOM, 21)
    assert ear.send(ROOM, payload).rejected.startswith("zone_temp/main: ")
    assert ear.reading() == 21
    assert ear.health()["dropped"] == {"zone_temp/main": 1}
    assert ear.health()["dropped_by_reason"] == {reason: 1}
    ear.send(ROOM, 21.1)
    assert (ear.reading(), ear.health()["problems"]) == (21.1, {})


def test_a_real_jump_is_believed_once_it_is_confirmed():
    ear = Ear()
    reasons = ear.send_each(ROOM, [21, 12, 12.2], minutes=1)
    assert [reason is None for reason in reasons] == [True, False, True]
    assert ear.reading() == 12.2


def test_a_silent_sensor_goes_stale_and_one_that_sends_on_change_may_wait_longer():
    ear = Ear(sensors={"outdoor_temp": {"max_age_minutes": 600}})
    assert ear.health()["stale"] == ["outdoor_temp", "zone_temp/main"]
    ear.send(ROOM, 21)
    ear.send("sensor/outdoor_temp", 3)
    ear.wait(89)
    assert ear.reading() == 21
    ear.wait(2)
    assert ear.observe().readings == {"outdoor_temp": 3}
    assert ear.health()["stale"] == ["zone_temp/main"]


def test_the_payloads_time_beats_its_arrival():
    ear, cached = Ear(), {"temperature": 21, "last_seen": iso(T0 - HOUR)}
    ear.send(ROOM, cached)
    ear.wait(29)
    ear.send(ROOM, cached)
    assert ear.reading() == 21
    ear.wait(2)
    assert ear.reading() is None


def test_a_retained_value_is_not_renewed_by_each_reconnection():
    ear = Ear()
    for _ in range(2):
        ear.send(ROOM, 21, retained=True)
        assert (ear.reading(), ear.health()["age_unknown"]) == (21, ["zone_temp/main"])
        ear.wait(60)
    assert ear.reading() is None


@pytest.mark.parametrize("jump_s", [-50 * 365 * 24 * HOUR, 48 * HOUR])
def test_a_jump_of_the_wall_clock_changes_no_age(jump_s):
    ear = Ear()
    ear.send(ROOM, {"value": 21, "time": T0})
    ear.now += jump_s
    assert ear.reading() == 21
    ear.wait(91)
    assert ear.reading() is None


def test_a_stuck_sensor_is_left_out_until_it_moves():
    ear = Ear()
    ear.send_each(ROOM, [{"temperature": 21.4}] * 24, minutes=60)
    assert ear.reading() == 21.4
    ear.send_each(ROOM, [{"temperature": 21.4}], minutes=60)
    assert (ear.reading(), ear.health()["stuck"]) == (None, ["zone_temp/main"])
    ear.send(ROOM, 21.3)
    assert ear.reading() == 21.3


@given(st.lists(st.tuples(st.integers(0, 100), st.integers(2, 20)), min_size=2, max_size=8))
def test_power_is_averaged_by_time_and_not_by_message(spells):
    ear = Ear()
    for power_kw, minutes in spells:
        ear.send(METER, power_kw)
        ear.wait(minutes)
    mean_kw = sum(kw * minutes for kw, minutes in spells) / sum(m for _, m in spells)
    assert ear.reading("heat/main") == pytest.approx(mean_kw)


@pytest.mark.parametrize(
    "totals_kwh",
    [
        [100, 101, 102, 103, 104, 105],
        [100, 101, 102, 0, 1, 2],
        [100, 101, 0, 103, 104, 105],
        [100, 101, 9e6, 103, 104, 105],
    ],
    ids=["steady", "reset", "false zero", "false peak"],
)
@pytest.mark.parametrize(("unit", "factor"), [("kWh", 1), ("Wh", 1000)])
def test_a_counter_gives_its_rate(totals_kwh, unit, factor):
    ear = Ear(sensors={"heat": {"unit": unit}})
    ear.send_each(METER, [total * factor for total in totals_kwh], minutes=10)
    assert ear.reading("heat/main") == pytest.approx(6)


def test_a_counter_that_reads_zero_for_a_while_gives_no_surge_after_it():
    ear = Ear(sensors={"heat": {"unit": "kWh"}})
    ear.send_each(METER, [100, 101, 0, 0, 0, 105, 106], minutes=10)
    assert 0 < ear.reading("heat/main") <= 6


def test_a_coarse_counter_that_reports_every_second_loses_no_energy():
    ear = Ear(sensors={"heat": {"unit": "kWh"}})
    ear.send_each(METER, [second // 100 for second in range(3601)], minutes=1 / 60)
    assert ear.reading("heat/main") == pytest.approx(36, rel=0.03)


def test_a_counter_in_the_wrong_unit_is_reported():
    ear = Ear(sensors={"heat": {"unit": "kWh"}})
    ear.send_each(METER, [0, 1000, 2000], minutes=10)
    assert ear.reading("heat/main") is None
    assert "set unit" in ear.health()["problems"]["heat/main"]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"sensors": {"zone_temp/attic": {}}}, "use zone_temp/main"),
        ({"sensors": {"zone_temp": {"unit": "kW"}}}, "°C, °F, K"),
        ({"sensors": {"zone_temp": {"path": "a[b"}}}, "no JSON path"),
        ({"sensors": {"zone_temp": {"topic": "home/#"}}}, "wildcards"),
        ({"prices": {"oil": {}}}, "no such carrier"),
        ({"prices": {"electricity": {"poll": True}}}, "poll needs source"),
        ({"weather": {"poll": True, "url": "ftp://127.0.0.1/weather"}}, "should start with https"),
    ],
)
def test_a_mistake_in_the_site_file_names_its_fix(inputs, message):
    with pytest.raises(InputError, match=message):
        site_with(inputs=inputs)
