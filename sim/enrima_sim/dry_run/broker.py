"""A simulated building's side of MQTT: a policy that asks the real daemon, in another process."""

import json
import pickle
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

import numpy as np

from enrima_ctl.control.types import Decision, Observation, Setpoints
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.mqtt_client import MAX_PACKET_BYTES, Message, MqttClient
from enrima_ctl.daemon.service import OVERRUN_S
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.site import Site
from enrima_ctl.site.bridge import Bridge
from enrima_ctl.site.history import History
from enrima_ctl.site.inputs import Inputs
from enrima_ctl.site.mqtt import DRY_RUN_ROOT, Mqtt
from enrima_sim.dry_run.broker_daemon import RETAINED
from enrima_sim.dry_run.broker_inputs import input_messages

if TYPE_CHECKING:
    from enrima_sim.scenario import Scenario

START_S = 60.0


class BrokerPolicy:
    """Publishes an observation and the time, and waits for the daemon's decision."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.process: subprocess.Popen[bytes] | None = None
        self._heard: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
        self._topics = [f"{setup.prefix}/{name}" for name in RETAINED]
        self._client = MqttClient(
            setup.endpoint,
            f"{setup.client_id}-building",
            self._topics,
            lambda topic, payload, _: self._heard.put((topic.rpartition("/")[2], payload)),
        )

    @property
    def where(self) -> str:
        """The broker and the topics."""
        return f"{self.setup.endpoint.address}, under {self.setup.prefix}/"

    def start(self, start_s: float) -> None:
        """Connect, start the daemon, and wait until it listens."""
        if failure := self._client.open():
            raise InputError(failure)
        # Something to publish, so that a broker which forbids these topics says so now.
        self._client.publish(Message(self._topics[0], "", retain=True))
        # In a session of its own, Ctrl-C does not end it before it has tidied up.
        command = [sys.executable, "-P", "-m", "enrima_sim.dry_run.broker_daemon"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
        )
        assert self.process.stdin
        pickle.dump((self.setup, start_s), self.process.stdin)
        self.process.stdin.flush()
        deadline = time.monotonic() + START_S
        while self._next(deadline)[0] != "status":
            pass

    def stop(self) -> None:
        """End the daemon, and clear what it retained if it could not."""
        if self.process is not None and self.process.stdin:
            with suppress(OSError):
                self.process.stdin.close()
            try:
                self.process.wait(15)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
            if self.process.returncode:
                for topic in self._topics:
                    self._client.publish(Message(topic, "", retain=True))
        self._client.stop()

    def __call__(self, now: float, observation: Observation) -> Decision:
        site, prefix = self.setup.site, self.setup.prefix
        messages = input_messages(site, prefix, now, observation)
        tick = json.dumps({"time": now, "messages": len(messages)})
        for message in [*messages, Message(f"{prefix}/clock", tick)]:
            self._client.publish(message)
        issued_at = iso(now, site.location.zone)
        deadline = time.monotonic() + START_S + site.control.solve_limit_s + OVERRUN_S
        replies: dict[str, Any] = {}
        while len(replies) < len(RETAINED):
            name, document = self._next(deadline)
            if document.get("issued_at") == issued_at:
                replies[name] = document
        return _decision(now, **replies)

    def _next(self, deadline: float) -> tuple[str, dict[str, Any]]:
        assert self.process is not None
        where = f"{DRY_RUN_ROOT}/# on {self.setup.endpoint.address}"
        while time.monotonic() < deadline:
            if self._client.failure:
                raise InputError(self._client.failure)
            if self._client.refused:
                raise InputError(f"the broker refuses {where}; let this login read and write it")
            if self.process.poll() is not None:
                raise InputError(f"the daemon ended with code {self.process.returncode}")
            with suppress(Empty):
                name, payload = self._heard.get(timeout=0.1)
                if payload:
                    return name, json.loads(payload)
        raise InputError(f"the daemon does not answer; let this login read and write {where}")


@contextmanager
def broker_policy(
    scenario: "Scenario", url: str | None = None, base: Path = Path()
) -> Iterator[BrokerPolicy]:
    """The real daemon as a policy, on the broker at ``url`` or on an embedded one.

    Of the site's ``[mqtt]`` table only the login is used, with its paths taken from ``base``.
    """
    site = rehearsal_site(scenario.site, keep_login=url is not None)
    with ExitStack() as stack:
        url = stack.enter_context(embedded_broker()) if url is None else url
        endpoint = Endpoint.of(site.mqtt, url, base)
        state_dir = Path(tempfile.mkdtemp(prefix="enrima-"))
        stack.callback(shutil.rmtree, state_dir, ignore_errors=True)
        # A level deeper than a live site's, so that not even +/+/setpoints matches.
        prefix = f"{DRY_RUN_ROOT}/{secrets.token_hex(4)}/{site.name}"
        policy = BrokerPolicy(Setup(site, endpoint, prefix, state_dir))
        stack.callback(policy.stop)
        policy.start(scenario.start_s)
        yield policy


def rehearsal_site(site: Site, keep_login: bool) -> Site:
    """The same building, cut off from its live topics, polled services, history and discovery."""
    login = {"username", "password_file", "ca_file", "cert_file", "key_file"}
    mqtt = Mqtt(**site.mqtt.model_dump(include=login if keep_login else set()), commands=False)
    cut_off = {"inputs": Inputs(), "history": History(), "bridge": Bridge(), "mqtt": mqtt}
    return site.model_copy(update=cut_off)


@contextmanager
def embedded_broker() -> Iterator[str]:
    """A broker on a free loopback port, in a process that ends with this one. Gives its URL."""
    from iotcore import Broker

    for tries_left in reversed(range(5)):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        broker = Broker(port=port, listen="127.0.0.1", max_payload_size=MAX_PACKET_BYTES)
        try:
            broker.start(timeout=START_S)
            break
        except (OSError, RuntimeError) as error:  # Another program took the port just then.
            if not tries_left:
                raise InputError(f"the embedded broker failed: {error}; give --broker") from None
    try:
        yield f"mqtt://127.0.0.1:{port}"
    finally:
        broker.stop()


def _decision(
    now: float, setpoints: dict[str, Any], plan: dict[str, Any], status: dict[str, Any]
) -> Decision:
    def instant(text: str) -> float:
        return datetime.fromisoformat(text).timestamp()

    trace = None
    if steps := plan["steps"]:
        edges = [instant(step["start"]) for step in steps] + [instant(steps[-1]["end"])]
        columns = {name: np.array(values, dtype=float) for name, values in plan["columns"].items()}
        trace = Trace(np.array(edges), columns)
    return Decision(
        mode=setpoints["mode"],
        issued_at=now,
        valid_until=instant(setpoints["valid_until"]),
        setpoints=Setpoints.from_json(setpoints),
        reason=setpoints["reason"],
        plan=trace,
        assumptions=tuple(setpoints["assumptions"]),
        failure=status["failure"],
        solve_ms=status["solve_ms"],
    )
