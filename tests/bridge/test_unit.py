"""The bridge's systemd unit, and the bridge as the unit starts it."""

import os
import re
import signal
import socket
from contextlib import closing
from pathlib import Path

import pytest

from bridge.rig import ROOT, RunningBridge, order, report
from daemon.rig import SITE, Building
from deploy.conftest import etc, prepared  # noqa: F401
from deploy.stack import ExampleBroker
from deploy.test_unit import analyze, system_calls, verify
from servers import HOST, program, wait_for

PATH = ROOT / "systemd" / "enrima-bridge.service"
UNIT = PATH.read_text()


def values(key):
    return re.findall(f"^{key}=(.*)", UNIT, re.MULTILINE)


def test_the_unit_verifies_and_its_exposure_is_2_or_better(tmp_path):
    done = verify(tmp_path, UNIT)
    assert (done.returncode, done.stderr) == (0, "")
    said = analyze("security", "--offline=true", PATH).stdout
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", said)[1]) <= 2.0


@pytest.mark.slow
def test_the_bridge_works_within_the_unit_s_limits_and_is_cleaned_up_after(
    etc,  # noqa: F811
    tmp_path,
    point_map,
    bms,
    unit,
):
    """On the example ACL, with a trace in the place of systemd's sandbox."""
    name, _, source = values("LoadCredential")[0].partition(":")
    credentials, state, trace = tmp_path / "credentials", tmp_path / "state", tmp_path / "trace"
    credentials.mkdir()
    (credentials / name).write_bytes(Path(source.replace("/etc/enrima", str(etc))).read_bytes())
    env = {"CREDENTIALS_DIRECTORY": str(credentials), "STATE_DIRECTORY": str(state)}

    def words(key):
        line = values(key)[0].replace("/etc/enrima", str(etc))
        return [word for word in line.split()[1:] if not word.startswith("$")]

    with (
        ExampleBroker(etc) as broker,
        closing(Building(broker, broker.login("enrima"))) as daemon,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        watched = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "60000000"}
        tables = f'[mqtt]\nbroker = "{broker.url}"\n[bridge]\nusername = "bms"\n{point_map}'
        (etc / "site.toml").write_text(SITE + tables, encoding="utf-8")
        report(daemon)
        order(daemon)
        strace = [program("strace"), "-f", "-o", trace]
        running = RunningBridge(tmp_path, words("ExecStart"), env | watched, strace)
        began = wait_for(lambda: trace.exists() and re.match(r"(\d+) ", trace.read_text()))
        try:
            said = []
            while b"WATCHDOG=1" not in said:
                said.append(systemd.recv(4096))
            assert said[0] == b"READY=1"
            bms.expect({"analog-value:1": 21.5})
            unit.expect({"holding:0": 215})
            daemon.wait("bridge/status", ok=True, no_orders=None)
            wait_for(lambda: daemon.all("sensor/zone_temp/main"), "a reading")
        finally:
            os.kill(int(began[1]), signal.SIGKILL)
            running.process.wait()
    assert RunningBridge(tmp_path, words("ExecStopPost"), env).process.wait(60) == 0
    bms.expect({"analog-value:1": None})
    unit.expect({"holding:0": 200})

    calls = trace.read_text()
    allowed, denied = values("SystemCallFilter")
    made = set(re.findall(r"^\d+ +(\w+)\(", calls, re.MULTILINE))
    assert "sendto" in made and made <= system_calls(allowed) - system_calls(denied.lstrip("~"))
    families = set(re.findall(r"socket(?:pair)?\((AF_\w+)", calls))
    assert families <= set(values("RestrictAddressFamilies")[0].split())
    written = re.findall(r'openat\(\w+, "(.+?)", O_(?:WRONLY|RDWR)', calls)
    assert written and all(Path(path).is_relative_to(state) for path in written)
    assert "SO_BROADCAST" not in calls
    assert set(re.findall(r'(?:connect|sendto)\(.*inet_addr\("(.+?)"\)', calls)) == {HOST}
