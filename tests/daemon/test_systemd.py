"""The notify protocol on a real socket, and the log's format."""

import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest

from enrima_ctl.daemon.systemd import Notifier
from servers import Mosquitto, wait_for


@pytest.fixture
def manager():
    """The environment that systemd gives a service, and the lines that it is sent."""
    lines = []
    # The path of a socket must be short.
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel,
    ):
        path = str(Path(folder, "notify"))
        channel.bind(path)

        def listen():
            while datagram := channel.recv(65536):
                lines.extend(datagram.decode().splitlines())

        listener = threading.Thread(target=listen)
        listener.start()
        yield {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "400000"}, lines
        channel.sendto(b"", path)
        listener.join()


def is_fed(lines):
    fed = lines.count("WATCHDOG=1")
    return wait_for(lambda: lines.count("WATCHDOG=1") >= fed + 2, "the watchdog's food")


def is_starved(daemon, lines, times=1):
    daemon.wait_log("no longer fed", times)
    time.sleep(0.2)
    fed = lines.count("WATCHDOG=1")
    time.sleep(0.8)
    return lines.count("WATCHDOG=1") == fed


def test_ready_reloading_and_stopping_with_no_broker(tmp_path, start, manager):
    env, lines = manager
    daemon = start(Mosquitto(tmp_path), env=env)
    assert is_fed(lines), "a restart would not bring the broker back"
    assert lines[0] == "READY=1"
    wait_for(lambda: any(line.startswith("STATUS=No connection") for line in lines))
    daemon.reload()
    wait_for(lambda: lines.count("READY=1") == 2)
    assert daemon.stop() == 0
    wait_for(lambda: "STOPPING=1" in lines)
    said = [line.split("=")[0] for line in lines if not line.startswith(("WATCHDOG", "STATUS"))]
    assert said == ["READY", "RELOADING", "MONOTONIC_USEC", "READY", "STOPPING"]


def test_the_watchdog_starves_while_the_mqtt_thread_is_stuck(broker, building, start, manager):
    env, lines = manager
    daemon = start(broker, env=env, impatient=True)
    building.wait("setpoints")
    assert is_fed(lines)
    alarms = daemon.log.count("no longer fed")
    daemon.set(inbox="hang")
    building.send("sensor/zone_temp", "20.1")
    assert is_starved(daemon, lines, alarms + 1)
    daemon.set(inbox=None)
    assert is_fed(lines)


def test_the_watchdog_starves_while_a_step_is_stuck(broker, building, start, manager):
    env, lines = manager
    tables = "[control]\nsolve_limit_s = 0.3"
    daemon = start(broker, env=env, tables=tables, impatient=True, step="hang")
    building.wait("setpoints", mode="fallback")
    time.sleep(0.6)
    assert is_starved(daemon, lines)


@pytest.mark.skipif(sys.platform != "linux", reason="needs abstract sockets")
def test_an_abstract_socket_and_another_process_s_watchdog(monkeypatch):
    name = f"enrima-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(f"\0{name}")
        notifier = Notifier()
        notifier.feed_watchdog()
        notifier.status("one\nREADY=1")
        assert channel.recv(100) == b"STATUS=one READY=1"


def test_the_journal_gets_priorities_and_no_times(tmp_path):
    program = (
        "import logging; from enrima_ctl.daemon.systemd import log_to_stderr; log_to_stderr();"
        f"log = logging.getLogger('enrima_ctl.x'); log.log({logging.INFO}, 'Fine.');"
        "log.warning('From a device: %s', 'a\\n<0>b\\x1b')"
    )
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        env = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        subprocess.run([sys.executable, "-c", program], stderr=journal, env=env, check=True)
    assert (tmp_path / "journal").read_text() == "<6>Fine.\n<4>From a device: a <0>b \n"
