"""Whatever fails, the daemon goes on with valid setpoints or an honest fallback."""

import resource
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from daemon.rig import HOUR_S, SITE, enrima, instant, prices
from enrima_ctl.history.database import FILE_NAME
from enrima_ctl.history.read import read_history
from enrima_ctl.history.store import Store
from enrima_ctl.site import load_site
from servers import InfluxDB, Mosquitto, wait_for


def assert_safe(building):
    every = building.all("setpoints")
    assert every and all(10 <= setpoints["zone_temp_c"] <= 25 for setpoints in every)


def step(building, **expected):
    """Have the daemon step, and give its setpoints."""
    mark = building.mark()
    building.send("command", "resume")
    return building.wait("setpoints", since=mark, **expected)


def test_the_broker_is_down_at_the_start_and_then_restarts(tmp_path, join, start):
    broker = Mosquitto(tmp_path)
    daemon = start(broker)
    daemon.wait_log("No connection to the broker")
    daemon.wait_log("fallback")
    with broker:
        building = join(broker)
        building.wait("setpoints", mode="fallback")
        building.send("sensor/zone_temp", "20")
        building.wait("setpoints", mode="optimal")

        # Two steps' setpoints run out during the outage. Neither may be delivered later.
        broker.kill()
        daemon.wait_log("the connection was lost")
        for _ in range(2):
            steps = daemon.log.count("optimal:")
            daemon.set_clock(daemon.now + 3 * HOUR_S)
            daemon.wait_log("optimal:", steps + 1)
        daemon.process.send_signal(signal.SIGSTOP)
        building = join(broker.start())
        daemon.process.send_signal(signal.SIGCONT)
        building.wait("status", ok=True)
        assert [instant(s["valid_until"]) > daemon.now for s in building.all("setpoints")] == [True]
        assert all(until > daemon.now for until in building.all("setpoint/valid_until"))
        assert building.wait("plan")["steps"]
        building.send("command", "pause")
        building.wait("status", paused=True)


def test_kill_9_while_it_writes_shows_as_offline_and_loses_nothing(
    broker, building, start, tmp_path
):
    for delay_s in (0.0, 0.02):
        mark = building.mark()
        daemon = start(broker)
        building.wait("status", since=mark, ok=True, state="online", broker_connected=True)
        building.wait("setpoints", since=mark)
        building.send("command", {"command": "override", "zone_temp_c": 21})
        building.wait("status", since=mark, mode="override")
        # Each of these is a write, and a step with a write of its own.
        for tenth in range(25):
            building.send("command", {"command": "override", "zone_temp_c": 21 + tenth / 10})
        time.sleep(delay_s)
        daemon.kill()
        building.wait("status", since=mark, state="offline", ok=False)
    mark = building.mark()
    start(broker)
    assert 21 <= building.wait("setpoints", since=mark, mode="override")["zone_temp_c"] < 23.5
    assert building.wait("status", since=mark, mode="override")["problems"] == []
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_influxdb_is_down_and_comes_back(broker, building, start, tmp_path):
    database = InfluxDB(tmp_path)
    daemon = start(broker, tables=f'[history.influxdb]\nurl = "{database.url}"')
    building.wait("setpoints", mode="optimal")
    building.send("command", {"command": "override", "zone_temp_c": 23.25})
    building.wait("setpoints", mode="override")
    building.wait("status", lambda s: s["influxdb"]["queued"] >= 4)
    assert building.problem("InfluxDB")["state"] == "online"
    assert daemon.stop() == 0
    with database:
        mark = building.mark()
        start(broker)
        building.wait("status", lambda s: not s["influxdb"]["queued"], mark, mode="override")
        rows = database.query('SELECT "mode" FROM /.*/ WHERE time < now() + 1d')
    assert [row["mode"] for row in rows][:2] == ["optimal", "override"]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_the_disk_is_full_and_then_has_room(broker, building, start, tmp_path, site_file):
    daemon = start(broker)
    building.wait("status", mode="optimal")
    # From here on every write to a file fails, as on a full disk. Pipes and sockets work.
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    step(building, mode="optimal")
    building.problem("cannot be written")
    building.send("command", {"command": "override", "zone_temp_c": 22})
    building.wait("setpoints", mode="override")
    mark = building.mark()
    daemon.reload()
    assert building.wait("setpoints", since=mark)["mode"] == "override"

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    mark = building.mark()
    step(building, mode="optimal")
    building.wait("status", since=mark, ok=True)
    assert daemon.stop() == 0
    assert read_history(tmp_path / "state", load_site(site_file))["mode.optimal"].max() > 0


def test_a_corrupt_state_file_is_set_aside(broker, building, start, tmp_path):
    rubbish = b"not a database " * 1000
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / FILE_NAME).write_bytes(rubbish)
    start(broker)
    building.wait("setpoints", mode="optimal")
    building.problem("damaged")
    assert rubbish in [path.read_bytes() for path in (tmp_path / "state").iterdir()]


def test_stored_documents_that_make_no_sense_are_no_obstacle(broker, building, start, site_file):
    with closing(Store(site_file.parent / "state", load_site(site_file))) as store:
        for name in ("controller", "inbox", "commands", "discovery"):
            store.put(name, {"version": 1, "holds": 7, "topics": 7, "plan": 7, "zones": 7})
    daemon = start(broker)
    assert building.wait("setpoints")["mode"] == "optimal"
    assert daemon.stop() == 0
    with closing(Store(site_file.parent / "state", load_site(site_file))) as store:
        assert store.get("commands.unusable")["holds"] == 7


def test_a_solver_that_overruns_gives_the_last_plan_and_then_the_schedule(
    broker, building, start, site_file
):
    daemon = start(broker)
    building.wait("setpoints", mode="optimal")
    site_file.write_text(SITE + "[control]\nsolve_limit_s = 1e-9")
    daemon.reload()
    building.wait("setpoints", mode="last_plan")
    assert building.problem("No new plan")["failure"]
    daemon.set_clock(daemon.now + 48 * HOUR_S)
    assert building.wait("setpoints", mode="fallback")["zone_temp_c"] >= 19
    assert building.wait("plan", mode="fallback")["steps"] == []


def test_a_step_that_raises_or_is_unsafe_gives_the_schedule(broker, building, start):
    daemon = start(broker)
    building.wait("setpoints", mode="optimal")
    for fault, words in {
        "raise": "RuntimeError",
        "nan": "not a number",
        "freeze": "limits",
    }.items():
        daemon.set(step=fault)
        assert step(building, mode="fallback")["zone_temp_c"] >= 19
        building.problem(words)
        daemon.set(step=None)
        step(building, mode="optimal")
    assert_safe(building)


def test_a_step_that_hangs_gives_the_schedule_and_still_obeys(broker, building, start):
    daemon = start(broker, tables="[control]\nsolve_limit_s = 1.5", impatient=True, step="hang")
    assert building.wait("setpoints")["mode"] == "fallback"
    building.problem("hangs")
    building.send("command", {"command": "override", "zone_temp_c": 0})
    building.wait("setpoints", zone_temp_c=10)
    step(building, mode="fallback")
    daemon.set(step=None)
    building.wait("setpoints", mode="optimal")
    daemon.set(step="hang")
    step(building, mode="fallback")
    assert daemon.stop() == 0
    assert_safe(building)


def test_the_clock_jumps_either_way(broker, building, start):
    # A gateway with no battery boots in 1970.
    daemon = start(broker, clock_ahead_s=300 - time.time())
    building.problem("The clock is not set")
    time.sleep(2)  # Until the first step is due, and waits only for the clock.
    assert not [m.topic for m in building.heard if "setpoint" in m.topic]
    today = time.time() // HOUR_S * HOUR_S + 300
    for now in (today, today - 5 * HOUR_S, today + 400 * 24 * HOUR_S):
        mark = building.mark()
        daemon.set_clock(now)
        setpoints = building.wait("setpoints", since=mark)
        # The reading is seconds old, whatever the wall clock says.
        assert setpoints["mode"] == "optimal"
        assert now - 1 <= instant(setpoints["issued_at"]) < instant(setpoints["valid_until"])
        assert instant(setpoints["valid_until"]) < now + 2 * HOUR_S
        building.wait("status", since=mark, ok=True, issued_at=setpoints["issued_at"])
        time.sleep(0.5)  # Long enough for a second step to show.
    assert len(building.all("setpoints")) == 3, "no step is caught up on"

    boundary = today - 2 * HOUR_S - 300
    mark = building.mark()
    daemon.set_clock(boundary - 2)
    building.wait("setpoints", lambda s: 0 <= instant(s["issued_at"]) - boundary < 60, mark)


def test_setpoints_are_renewed_even_if_the_scheduler_never_fires(broker, building, start):
    daemon = start(broker, deaf=True)
    first = building.wait("setpoints", mode="optimal")
    building.wait("status", mode="optimal")
    daemon.set_clock(instant(first["valid_until"]) - 100)
    building.wait("setpoints", lambda s: instant(s["valid_until"]) > daemon.now + HOUR_S / 2)
    building.mark()
    assert len(building.all("setpoints")) == 2


def test_bad_readings_and_payloads_are_dropped_and_counted(broker, building, start):
    daemon = start(broker)
    first = building.wait("plan", mode="optimal")
    building.send("sensor/zone_temp", "20.01")
    readings = ["NaN", "unavailable", "-127", "850", "34.5", "{", b"\xff\xfe\x00", "[" * 3000]
    for payload in [*readings, "1" * 200_000]:
        building.send("sensor/zone_temp", payload)
    for payload in ("[" * 100_000, '[{"start": "soon"}]', "0" * 6_000_000, "0" * 9_000_000):
        building.send("price/heat", payload)
    building.send("sensor/zone_temp\u2028", "20")
    building.send("command", "{" * 100_000)
    status = building.wait("status", lambda s: "unknown_topic" in s["dropped"])
    assert status["dropped"]["zone_temp/main"] == len(readings) + 1
    assert sum(status["dropped_by_reason"].values()) == len(readings) + 5
    assert status["dropped_by_reason"]["out_of_range"] == 2 and status["age_unknown"] == []
    assert status["dropped"]["price/heat"] == 3, "the broker holds back what is over 8 MB"
    mark = building.mark()
    step(building, mode="optimal")
    plan = building.wait("plan", since=mark)
    assert plan["totals"]["cost_eur"] == pytest.approx(first["totals"]["cost_eur"], rel=0.02)
    assert "Traceback" not in daemon.log and len(daemon.log) < 10_000

    # Nor does an error in the handling of a message end the connection's thread.
    daemon.set(inbox="raise")
    building.send("sensor/zone_temp", "20")
    daemon.wait_log("could not be handled")
    step(building, mode="optimal")


def test_a_stuck_sensor_leads_to_the_schedule_until_it_moves(broker, building, start):
    daemon = start(broker, tables="[inputs.sensors.zone_temp]\nstuck_hours = 0.0001")
    building.wait("setpoints", mode="optimal")

    def repeat_until_stale():
        building.send("sensor/zone_temp", "20.0")
        time.sleep(0.1)
        return any(status["stale"] for status in building.all("status", mark))

    mark = building.mark()
    wait_for(repeat_until_stale, "the sensor to count as stuck")
    assert "not changed" in building.problem("Stale", mark)["input_problems"]["zone_temp/main"]
    daemon.set_clock(daemon.now + 2 * HOUR_S)
    assert building.wait("setpoints", since=mark, mode="fallback")["zone_temp_c"] >= 19
    mark = building.mark()
    building.send("sensor/zone_temp", "20.1")
    building.wait("setpoints", since=mark, mode="optimal")


def test_a_flood_of_prices_and_commands_is_limited(broker, building, start):
    daemon = start(broker)
    building.wait("setpoints", mode="optimal")
    began = time.monotonic()
    for cents in range(300):
        building.send("price/heat", prices(daemon.now, [cents / 100] * 24))
        building.send("command", "nonsense")
    building.wait("status", lambda s: s["dropped"].get("command", 0) > 200)
    assert len(building.all("setpoints")) <= 12 + (time.monotonic() - began) / 60
    assert len(daemon.lines) < 120


def test_a_second_daemon_on_the_same_state_is_refused(broker, building, start, site_file):
    start(broker)
    building.wait("status", mode="optimal")
    state_dir = site_file.parent / "state"
    second = enrima("run", site_file, "--broker", broker.url, "--state-dir", state_dir)
    assert second.returncode == 2
    assert "another daemon" in second.stderr and len(second.stderr.splitlines()) == 1
    step(building, mode="optimal")
    assert {status["state"] for status in building.all("status")} == {"online"}
