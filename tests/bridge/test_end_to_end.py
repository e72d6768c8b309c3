"""The bridge between Mosquitto and devices on other stacks, with each part killed in turn."""

import signal
import time

import pytest

from bridge.rig import FAULT, HAND_SWITCH, OUT_OF_SERVICE, order, problem, report
from servers import wait_for

HEATING, COOLING, ALIVE = "analog-value:1", "analog-value:2", "binary-value:1"
STATUS = "bridge/status"


def expect_ordered(bms, unit, temp_c):
    bms.expect({HEATING: temp_c})
    unit.expect({"holding:0": round(10 * temp_c)})


def expect_handed_back(bms, unit):
    bms.expect({HEATING: None, COOLING: 26})
    unit.expect({"holding:0": 200})


def with_heartbeats(point_map):
    beat = 'heartbeat = { object = "BV:1", every_s = 0.2 }\n\n[bridge.modbus'
    count = "heartbeat = { address = 1, every_s = 0.2, max = 3, default = 0 }\n"
    return point_map.replace("\n[bridge.modbus", beat) + count


def test_readings_go_up_and_orders_come_down_until_they_end(bridge, point_map, building, bms, unit):
    running = bridge(point_map)
    for name, value in {"zone_temp/main": 19.5, "outdoor_temp": 5, "purchase/heat": 70}.items():
        assert wait_for(lambda name=name: building.all(f"sensor/{name}"))[0] == value
    assert bms.writes() == unit.writes() == []

    report(building)
    order(building, 21.5)
    expect_ordered(bms, unit, 21.5)
    bms.expect({COOLING: 24})
    order(building, 21.5)
    unit.let_reads_pass(6)
    assert (bms.writes(HEATING), unit.writes()) == ([21.5], [215])

    order(building, 30)
    expect_ordered(bms, unit, 23)
    building.wait(STATUS, lambda s: s["devices"]["unit"]["points"]["holding:0"]["limited"])

    order(building, 22, lasts_s=2)
    expect_ordered(bms, unit, 22)
    expect_handed_back(bms, unit)
    building.wait(STATUS, no_orders="the setpoints have expired")

    order(building, 21)
    expect_ordered(bms, unit, 21)
    assert running.stop() == 0
    expect_handed_back(bms, unit)
    building.wait(STATUS, state="offline", problems=["The bridge was stopped."])
    assert bms.writes(HEATING) == [21.5, 23, 22, None, 21, None]
    assert unit.writes() == [215, 230, 220, 200, 210, 200]


@pytest.mark.slow
def test_the_real_daemon_drives_the_devices_but_not_when_paused_killed_or_shadowing(
    bridge, point_map, building, bms, unit, broker, start
):
    unit.set(input={10: 3000, 11: 0})  # The daemon would refuse 70 kW for this hall.
    running = bridge(with_heartbeats(point_map))
    daemon = start(broker, clock_ahead_s=0)
    temp_c = building.wait("setpoints", mode="optimal")["zone_temp_c"]
    expect_ordered(bms, unit, temp_c)
    building.wait("status", ok=True, mode="optimal")
    wait_for(lambda: unit.writes("holding:1")[:4] == [1, 2, 3, 1], "the count")
    wait_for(lambda: bms.writes(ALIVE)[:3] == [1, 0, 1], "the toggle")

    def expect_left_alone():
        expect_handed_back(bms, unit)
        bms.expect({ALIVE: None})
        unit.expect({"holding:1": 0})
        before = bms.writes(), unit.writes()
        unit.let_reads_pass(8)
        assert (bms.writes(), unit.writes()) == before

    building.send("command", "pause")
    building.wait("setpoints", mode="override")
    expect_left_alone()
    since = building.mark()
    building.send("command", "resume")
    expect_ordered(bms, unit, building.wait("setpoints", since=since)["zone_temp_c"])

    bms.set(objects={HEATING: {"priorities": {8: 24}}})
    building.problem("Bridge: zones.main.zone_temp_c (analog-value:1 of bms) is overridden")
    daemon.kill()
    expect_left_alone()
    assert bms.value(HEATING, priority=8) == 24

    start(broker, "--shadow", clock_ahead_s=0)  # The last setpoints are still retained and valid.
    building.wait(STATUS, no_orders="the daemon is in shadow mode")
    expect_left_alone()
    running.kill()
    building.problem("Bridge: The bridge has died")


@pytest.mark.slow
def test_a_killed_bridge_hands_back_at_its_next_start_whatever_became_of_its_map(
    bridge, point_map, building, bms, unit, tmp_path, site_file
):
    report(building)
    order(building)

    def kill_in_control():
        running = bridge(point_map)
        expect_ordered(bms, unit, 21.5)
        bms.expect({COOLING: 24})
        running.kill()

    kill_in_control()
    running = bridge(bms.table("bms"))  # No point is listed any more, and one device is gone.
    expect_handed_back(bms, unit)
    running.stop()

    kill_in_control()
    site_file.write_text("name = ")
    assert bridge().process.wait(60) == 2
    expect_handed_back(bms, unit)

    kill_in_control()
    (tmp_path / "state" / "bridge" / "held.json").write_text('{"version": 1, "he')
    assert bridge(None, "--release").process.wait(60) == 0
    expect_handed_back(bms, unit)

    before, since = (bms.writes(), unit.writes()), building.mark()
    bridge(None, "--shadow")
    status = building.wait(STATUS, since=since, shadow=True, no_orders=None)
    unit.let_reads_pass(8)
    assert status["ok"] and (bms.writes(), unit.writes()) == before
    assert building.all(STATUS)[-1]["devices"]["bms"]["points"][HEATING]["value"] == 21.5


@pytest.mark.slow
def test_orders_outlast_the_broker_but_not_their_date(
    bridge, point_map, building, bms, unit, broker, join
):
    bridge(point_map)
    building.wait(STATUS)
    report(building)
    ends = time.time() + 3
    order(building, lasts_s=3)
    expect_ordered(bms, unit, 21.5)
    broker.kill()
    expect_handed_back(bms, unit)
    assert time.time() >= ends

    building = join(broker.start())
    report(building)
    order(building, 22)
    expect_ordered(bms, unit, 22)
    building.send("setpoints", "", retain=True)  # As when a trial gives the building back.
    expect_handed_back(bms, unit)


@pytest.mark.slow
def test_a_dead_device_delays_no_other_and_gets_its_order_when_it_is_back(
    bridge, point_map, building, bms, unit
):
    running = bridge(point_map.replace("timeout_s = 2", "timeout_s = 0.5"))
    report(building)
    order(building)
    expect_ordered(bms, unit, 21.5)

    bms.kill()
    since = building.mark()
    order(building, 22)
    unit.expect({"holding:0": 220})
    problem(building, "does not answer, and may still hold the bridge's last orders", since)
    # Each unanswered request takes five polls' time.
    assert len(building.all("sensor/purchase/heat", since)) >= 4
    bms.start().expect({HEATING: 22, COOLING: 24})

    unit.kill()
    problem(building, "accepts no connection")
    order(building, 21)
    bms.expect({HEATING: 21})
    unit.start().expect({"holding:0": 210})

    unit.kill()
    assert running.stop() == 0
    bms.expect({HEATING: None})
    problem(building, "may still hold the bridge's orders in holding:0")
    unit.start().set(holding={0: 210})
    assert bridge(None, "--release").process.wait(60) == 0
    unit.expect({"holding:0": 200})


@pytest.mark.slow
def test_overrides_are_reported_and_not_fought_and_a_fault_is_no_reading(
    bridge, point_map, building, bms, unit, site_file
):
    running = bridge(point_map)
    report(building)
    order(building)
    expect_ordered(bms, unit, 21.5)

    bms.set(objects={HEATING: {"priorities": {8: 25}}, COOLING: {"flags": [HAND_SWITCH]}})
    unit.set(holding={0: 180})
    problem(building, "is overridden at priority 8, with 25")
    problem(building, "as by a hand switch")
    problem(building, "it holds 18 in place of 21.5")
    unit.let_reads_pass(6)
    assert (bms.writes(HEATING), unit.writes()) == ([21.5], [215])

    faults = {"analog-input:1": {"flags": [FAULT]}, "analog-input:2": {"flags": [OUT_OF_SERVICE]}}
    bms.set(objects=faults)
    unit.set(input={10: 0, 11: 0x8000})
    building.wait(STATUS, lambda s: sum(len(d["missing"]) for d in s["devices"].values()) == 3)
    since = building.mark()
    bms.let_reads_pass(8)
    assert not [m for m in building.heard[since:] if "/sensor/" in m.topic]

    bms.set(objects={HEATING: {"most": 22}})
    order(building, 22.5)
    problem(building, "did not take 22.5: it was refused (value-out-of-range)")
    bms.expect({HEATING: None})

    bms.set(objects={"analog-input:2": {"flags": []}})
    site_file.write_text(site_file.read_text("utf-8").replace(', unit = "°F"', ""), "utf-8")
    running.process.send_signal(signal.SIGHUP)
    problem(building, 'is in °F, but the map assumes °C; add unit = "°F"')
    assert set(building.all("sensor/outdoor_temp")) == {5}
