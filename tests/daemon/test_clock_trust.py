"""No setpoint is dated by a clock that there is cause to doubt."""

import time

import pytest

from daemon.rig import HOUR_S, PREFIX, instant
from enrima_ctl.daemon import clock
from enrima_ctl.daemon.clock_trust import ClockTrust
from feeds.samples import T0, Ear
from servers import wait_for

SYSTEMD, TIMESYNCD = {"run/systemd/system": ""}, {"run/systemd/timesync/x": ""}
RTC, BOOT = "sys/class/rtc/rtc0/since_epoch", "proc/sys/kernel/random/boot_id"


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    """Makes an inbox and a clock on a machine with these files, and this answer from its kernel."""

    def gateway(files, kernel=False, **inputs):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        ear = Ear(**inputs)
        monkeypatch.setattr(clock, "ROOT", tmp_path)
        monkeypatch.setattr(clock, "kernel_is_synchronised", lambda: kernel)
        monkeypatch.setattr(clock.Clock, "now", lambda _: ear.now)
        monkeypatch.setattr(clock.Clock, "monotonic", lambda _: ear.monotonic)
        return ear, clock.Clock()

    return gateway


def doubt(trust, ear):
    return trust.doubt(ear.site, ear.inbox.device_times())


@pytest.mark.parametrize(
    ("files", "kernel", "trusted"),
    [
        (SYSTEMD, False, False),
        ({"etc/fake-hwclock.data": ""}, False, False),
        (SYSTEMD | {RTC: "42"}, False, False),
        (SYSTEMD | TIMESYNCD, None, False),
        (SYSTEMD, True, True),
        (SYSTEMD | {"run/systemd/timesync/synchronized": ""}, None, True),
        (SYSTEMD | {RTC: f"{T0:.0f}"}, False, True),
        (SYSTEMD | {"run/systemd/container": "lxc"}, False, True),
        (SYSTEMD, None, True),
        ({}, False, True),
    ],
)
def test_only_a_machine_that_cannot_know_the_time_waits(gateway, files, kernel, trusted):
    ear, wall = gateway(files, kernel)
    assert (doubt(ClockTrust(wall, T0 - 600, None), ear) is None) == trusted


def test_a_clock_that_was_set_stays_trusted_until_the_next_boot(gateway):
    ear, wall = gateway(SYSTEMD | {BOOT: "first"})
    trust = ClockTrust(wall, None, None)
    trust.note_jump()
    assert doubt(trust, ear) is None
    assert doubt(ClockTrust(wall, None, trust.state()), ear) is None
    ear, wall = gateway({BOOT: "second"})
    assert "keeps no time" in doubt(ClockTrust(wall, None, trust.state()), ear)
    ear, wall = gateway({}, trust_clock=True)
    assert doubt(ClockTrust(wall, None, None), ear) is None


def test_a_clock_behind_the_history_is_doubted_even_once_it_has_caught_up(gateway):
    ear, wall = gateway({})
    trust = ClockTrust(wall, T0 + 7 * HOUR_S, None)
    ear.wait(8 * 60)
    assert "7.0 h before the last stored step" in doubt(trust, ear)


@pytest.mark.parametrize(
    ("lead_h", "outdoor", "kernel", "trusted"),
    [
        (7, None, False, False),
        (7, "retained", False, False),
        (7, "live", False, True),
        (7, None, True, True),
        (1, None, False, True),
        (24 * 365, None, False, True),
        (-1, None, False, True),
    ],
)
def test_a_device_that_is_ahead_counts_unless_there_is_better_evidence(
    gateway, lead_h, outdoor, kernel, trusted
):
    ear, wall = gateway({}, kernel)
    ear.send("sensor/zone_temp", {"value": 20, "time": T0 + lead_h * HOUR_S})
    if outdoor:
        ear.send("sensor/outdoor_temp", {"value": 3, "time": T0}, retained=outdoor == "retained")
    assert (doubt(ClockTrust(wall, None, None), ear) is None) == trusted


def test_a_gateway_that_boots_seven_hours_behind_waits_for_the_time(broker, building, start):
    daemon = start(broker, clock_source="restored")
    true_s = daemon.now + 7 * HOUR_S
    building.problem("The clock is not trusted")
    time.sleep(2)  # Until the first step is due, and waits only for the clock.
    assert not [m.topic for m in building.heard if "setpoint" in m.topic]
    daemon.set_clock(true_s)
    assert instant(building.wait("setpoints", mode="optimal")["issued_at"]) >= true_s - 1
    building.send("sensor/zone_temp", {"value": 20, "time": daemon.now + 7 * HOUR_S})
    assert "mode" not in building.problem("zone_temp/main is dated 7.0 h ahead")
    cleared = (f"{PREFIX}/setpoints", b"")
    wait_for(lambda: cleared in [m[:2] for m in building.heard], "the setpoints to be cleared")
    mark = building.mark()
    daemon.set(clock_source="synchronised")
    building.wait("status", since=mark, ok=True, mode="optimal")
