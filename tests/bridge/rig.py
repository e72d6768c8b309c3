"""Devices on other stacks than the bridge's, and the bridge in a process of its own."""

import json
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from daemon.rig import clean_environment
from servers import HOST, free_port, program, wait_for

ROOT = Path(__file__).parents[2]
CELSIUS, FAHRENHEIT = "DEGREES_CELSIUS", "DEGREES_FAHRENHEIT"
FAULT, HAND_SWITCH, OUT_OF_SERVICE = 1, 2, 3


class Device:
    """``devices.js``. It keeps its port across a kill, and starts again with its first state."""

    def __init__(self, protocol, **state):
        if not (ROOT / "node_modules" / "modbus-serial").is_dir():
            pytest.skip("needs the npm packages that .ci/run installs")
        self.protocol, self.port, self._first = protocol, free_port(), state
        self._process = None

    def start(self):
        self.state, script = None, Path(__file__).with_name("devices.js")
        command = [program("node"), script, self.protocol, str(self.port), json.dumps(self._first)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self._reader = threading.Thread(target=self._read, args=(self._process.stdout,))
        self._reader.start()
        wait_for(lambda: self.state, f"the {self.protocol} device")
        return self

    def _read(self, output):
        with output:
            for line in output:
                if line.endswith("\n"):
                    self.state = json.loads(line)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process.stdin.close()
            self._reader.join()
            self._process = None

    def set(self, **change):
        """Merge a change into the device's state, as its own logic or an operator would."""
        mark = time.monotonic_ns() % 10**12
        print(json.dumps(change | {"mark": mark}), file=self._process.stdin, flush=True)
        wait_for(lambda: self.state.get("mark") == mark, "the device's change")

    def table(self, name, **keys):
        """The head of its table in the site file."""
        keys = {"host": HOST, "port": self.port, "timeout_s": 2} | keys
        keys |= {"unit_id": 3} if self.protocol == "modbus" else {}
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        return "\n".join([f"\n[bridge.{self.protocol}.{name}]", *lines, ""])

    def value(self, place, priority=12):
        """What stands in a register, at a priority, or in an object that has no priorities."""
        if self.protocol == "modbus":
            table, _, address = place.partition(":")
            return self.state[table][address]
        found = self.state["objects"][place]
        return found["priorities"].get(str(priority)) if "priorities" in found else found["value"]

    def expect(self, values):
        """Wait until the points hold these numbers. None stands for relinquished."""

        def now():
            return {place: self.value(place) for place in values}

        try:
            wait_for(lambda: now() == pytest.approx(values), timeout_s=30)
        except AssertionError:
            raise AssertionError(f"the device holds {now()}, not {values}") from None

    def writes(self, place=None):
        """Each number that was written, to one point or to any."""
        return [write[1] for write in self.state["writes"] if place in (None, write[0])]

    def let_reads_pass(self, count):
        until = self.state["reads"] + count
        wait_for(lambda: self.state["reads"] >= until, f"{count} more reads")


class RunningBridge:
    """``enrima bridge``."""

    def __init__(self, folder, words, env=None, under=()):
        self._log = folder / f"bridge-{time.monotonic_ns()}.log"
        command = [*under, sys.executable, "-B", "-m", "enrima_ctl", *map(str, words)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=clean_environment() | (env or {})
            )

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()


def stamp(from_now_s=0.0):
    return datetime.fromtimestamp(time.time() + from_now_s, UTC).isoformat()


def report(building, **status):
    """Say that the daemon is online, in its place."""
    building.send("status", {"state": "online", "time": stamp()} | status, retain=True)


def order(building, zone_temp_c=21.5, lasts_s=3600, **tables):
    """Send setpoints in the daemon's place."""
    dates = {"mode": "optimal", "issued_at": stamp(), "valid_until": stamp(lasts_s)}
    zones = {"main": {"zone_temp_c": zone_temp_c, "cooling_temp_c": 24.0}}
    building.send("setpoints", dates | {"zones": zones} | tables, retain=True)


def problem(building, words, since=0):
    """The bridge's first status with this problem."""
    return building.wait("bridge/status", lambda s: words in " ".join(s["problems"]), since)
