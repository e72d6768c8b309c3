"""A daemon in a process of its own, and a client that plays its building."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import namedtuple
from datetime import datetime
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from servers import wait_for

PREFIX = "enrima/hall"
HOUR_S = 3600
SITE = """
name = "hall"
location = { timezone = "Europe/Vienna", latitude_deg = 47.4, longitude_deg = 16.1 }
limits = { min_setpoint_c = 10, max_setpoint_c = 25 }
carriers.heat.price_eur_kwh = 0.1

[zones.main]
floor_area_m2 = 200
envelope_area_m2 = 400
envelope_u_w_m2k = 0.5
radiator.nominal_kw = 25
comfort = { min_c = 19, max_c = 24 }
"""
Heard = namedtuple("Heard", "topic payload retained at")


def instant(text):
    return datetime.fromisoformat(text).timestamp()


def prices(now, values):
    """Hourly prices from the hour that ``now`` is in."""
    first = now // HOUR_S * HOUR_S
    return [
        {"start": first + n * HOUR_S, "end": first + (n + 1) * HOUR_S, "value": value}
        for n, value in enumerate(values)
    ]


def clean_environment():
    foreign = ("ENRIMA_", "NOTIFY_", "WATCHDOG_", "STATE_DIR", "CREDENTIALS_", "JOURNAL_", "XDG_")
    return {key: value for key, value in os.environ.items() if not key.startswith(foreign)}


def enrima(*words, env=None):
    """Run a command to its end."""
    command = [sys.executable, "-m", "enrima_ctl", *map(str, words)]
    env = clean_environment() | (env or {})
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=env)


class Building:
    """Publishes inputs, and keeps all that it hears on the broker."""

    def __init__(self, broker, login=None, tls=None):
        self.heard = []
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        subscribed = threading.Event()
        heard = self.heard
        client.on_connect = lambda client, *_: client.subscribe("#")
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: heard.append(
            Heard(m.topic, m.payload, m.retain, time.time())
        )
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.connect(broker.host, broker.port)
        client.loop_start()
        assert subscribed.wait(60)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, name, payload, retain=False, prefix=PREFIX):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self._client.publish(f"{prefix}/{name}", text, 1, retain).wait_for_publish(60)

    def mark(self):
        """A place in what has been heard, after all that the broker had to say until now."""
        token = os.urandom(8).hex().encode()
        self.send("mark", token, prefix="test")
        wait_for(lambda: any(m.payload == token for m in list(self.heard)), "the mark")
        return len(self.heard)

    def all(self, name, since=0, prefix=PREFIX):
        """The JSON of each message on a topic."""
        heard = self.heard[since:]
        return [json.loads(m.payload) for m in heard if m.topic == f"{prefix}/{name}" and m.payload]

    def wait(self, name, check=lambda _: True, since=0, prefix=PREFIX, **values):
        """The first message on a topic that passes the check and has these values."""

        def found():
            documents = self.all(name, since, prefix)
            return [
                d for d in documents if all(d.get(k) == v for k, v in values.items()) and check(d)
            ]

        try:
            return wait_for(found, f"{name} with {values}")[0]
        except AssertionError as error:
            raise AssertionError(f"{error}; last: {self.all(name, 0, prefix)[-1:]}") from None

    def problem(self, words, since=0):
        """The first status that is not well because of this."""
        return self.wait("status", lambda s: words in " ".join(s["problems"]), since, ok=False)

    def retained(self):
        """What the broker had kept when this client came."""
        self.mark()
        return {m.topic: m.payload for m in self.heard if m.retained}


class Running:
    """``enrima run``, by way of ``faulty.py``, whose faults ``set`` switches."""

    def __init__(self, folder, words, env, faults):
        self.folder = folder
        self.faults = faults
        self.lines = []
        self.set()
        command = [sys.executable, Path(__file__).with_name("faulty.py"), folder / "faults.json"]
        self.process = subprocess.Popen(
            [*command, "run", *map(str, words)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=clean_environment() | env,
        )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        with self.process.stdout as output:
            for line in output:
                self.lines.append(line)

    @property
    def log(self):
        return "".join(self.lines)

    @property
    def now(self):
        """The time on the daemon's wall clock."""
        return time.time() + self.faults["clock_ahead_s"]

    def set(self, **faults):
        self.faults |= faults
        (self.folder / "faults.new").write_text(json.dumps(self.faults))
        (self.folder / "faults.new").replace(self.folder / "faults.json")

    def set_clock(self, instant_s):
        self.set(clock_ahead_s=instant_s - time.time())

    def wait_log(self, words, times=1):
        wait_for(lambda: self.log.count(words) >= times or self.process.poll() is not None, words)
        assert self.log.count(words) >= times, self.log

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self.process.terminate()
        return self.wait()

    def kill(self):
        self.process.kill()
        self.wait()

    def wait(self):
        code = self.process.wait(60)
        self._reader.join()
        return code
