"""The systemd unit: what systemd's own tools say, and the daemon as the unit starts it."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from daemon.rig import SITE, Building, clean_environment, enrima
from deploy.stack import ExampleBroker
from servers import InfluxDB, program, wait_for

ROOT = Path(__file__).parents[2]
UNIT = (ROOT / "systemd" / "enrima.service").read_text()


def values(key):
    return re.findall(f"^{key}=(.*)", UNIT, re.MULTILINE)


def analyze(*words):
    command = [program("systemd-analyze"), "--no-pager", *words]
    return subprocess.run(command, capture_output=True, text=True)


def verify(folder, text):
    """The check wants the program to exist."""
    (folder / "enrima.service").write_text(text.replace("/opt/enrima/bin/enrima", sys.executable))
    return analyze("verify", "--recursive-errors=no", folder / "enrima.service")


def system_calls(group):
    names = re.findall(r"^\s+([@\w-]+)$", analyze("syscall-filter", group).stdout, re.MULTILINE)
    return {call for name in names for call in (system_calls(name) if "@" in name else [name])}


def test_the_unit_verifies_and_a_misspelt_key_would_not(tmp_path):
    done = verify(tmp_path, UNIT)
    assert (done.returncode, done.stderr) == (0, "")
    assert "WatchDogSec" in verify(tmp_path, UNIT.replace("WatchdogSec", "WatchDogSec")).stderr


def test_the_exposure_is_2_or_better():
    said = analyze("security", "--offline=true", ROOT / "systemd" / "enrima.service").stdout
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", said)[1]) <= 2.0


def test_the_daemon_works_on_the_prepared_stack_within_the_unit_s_limits(etc, tmp_path):
    """With the deployment page's tables, and a trace in the place of systemd's sandbox."""
    page = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
    tables = re.search(r"^\[mqtt\].*?(?=^EOF)", page, re.MULTILINE | re.DOTALL)[0]
    for credential in values("LoadCredential"):
        name = credential.partition(":")[0]
        assert credential.endswith(f"/etc/enrima/credentials/{name}")
        assert (etc / "credentials" / name).is_file()
    state, trace = tmp_path / "state", tmp_path / "trace"
    env = {"CREDENTIALS_DIRECTORY": str(etc / "credentials"), "STATE_DIRECTORY": str(state)}
    token = (etc / "credentials" / "influxdb_token").read_text().strip()
    with ExampleBroker(etc) as broker, InfluxDB(tmp_path, token) as server:
        tables = tables.replace("mqtt://127.0.0.1:1883", broker.url)
        tables = tables.replace("http://127.0.0.1:8086", server.url)
        assert broker.url in tables and server.url in tables
        (etc / "site.toml").write_text(SITE + tables)
        bms = Building(broker, broker.login("bms"))
        bms.send("sensor/zone_temp", "20.0", retain=True)
        words = values("ExecStart")[0].replace("/etc/enrima", str(etc)).split()[1:-1]
        command = [program("strace"), "-f", "-o", trace, sys.executable, "-B", "-m", "enrima_ctl"]
        with subprocess.Popen([*command, *words], env=clean_environment() | env) as tracer:
            began = wait_for(lambda: trace.exists() and re.match(r"(\d+) ", trace.read_text()))
            try:
                bms.wait("setpoints", mode="optimal")
                wait_for(lambda: server.query("SELECT * FROM controller WHERE mode = 'optimal'"))
                status = enrima("status", etc / "site.toml", "--json", env=env)
            finally:
                os.kill(int(began[1]), signal.SIGTERM)
                bms.close()
    assert tracer.returncode == 0
    assert json.loads(status.stdout)["problems"] == []

    calls = trace.read_text()
    allowed, denied, excepted = values("SystemCallFilter")
    made = set(re.findall(r"^\d+ +(\w+)\(", calls, re.MULTILINE))
    if os.geteuid() == 0:
        made.discard("fchown")  # SQLite calls it only as root, which the service is not.
    assert made & set(excepted.split()), "it asks whether the clock is synchronised"
    made -= set(excepted.split())
    assert "sendto" in made and made <= system_calls(allowed) - system_calls(denied.lstrip("~"))
    families = set(re.findall(r"socket(?:pair)?\((AF_\w+)", calls))
    assert families <= set(values("RestrictAddressFamilies")[0].split())
    written = re.findall(r'openat\(\w+, "(.+?)", O_(?:WRONLY|RDWR)', calls)
    assert written and all(Path(path).is_relative_to(state) for path in written)
