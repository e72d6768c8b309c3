"""Reads and assesses the retained status of a daemon, for ``enrima status``."""

import secrets
import threading
import time
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ValidationError

from enrima_ctl.core.errors import InputError
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.health import HEARTBEAT_S
from enrima_ctl.daemon.mqtt_client import MqttClient
from enrima_ctl.feeds.payload import parse_json

WAIT_S = 2.0
SILENT_S = 3 * HEARTBEAT_S


class _Override(BaseModel):
    until: str
    zone_temp_c: dict[str, float]


class _Trial(BaseModel):
    arm: str
    counts: bool
    until: str


class _Verification(BaseModel):
    summary: str


class _Status(BaseModel):
    """What the reader relies on. A later version may say more."""

    state: Literal["online", "offline"]
    ok: bool
    site: str
    problems: list[str]
    time: AwareDatetime | None = None
    valid_until: AwareDatetime | None = None
    zone_setpoints_c: dict[str, float] = {}
    override: _Override | None = None
    trial: _Trial | None = None
    verification: _Verification | None = None
    assumptions: list[str] = []
    input_problems: dict[str, str] = {}
    dropped: dict[str, int] = {}


def query_status(endpoint: Endpoint, prefix: str, name: str) -> dict[str, Any]:
    """The status under a prefix, which may hold a wildcard, or why there is none to trust."""
    heard: dict[str, bytes] = {}
    arrived = threading.Event()

    def on_message(topic: str, payload: bytes, retained: bool) -> None:
        heard[topic] = payload
        arrived.set()

    topic = f"{prefix}/status"
    client = MqttClient(endpoint, f"enrima-status-{secrets.token_hex(4)}", [topic], on_message)
    failure = client.open(timeout_s=10.0)
    # On a broker that retains nothing, the next heartbeat is the first that there is to hear.
    wait_s = WAIT_S if client.limits.retain else HEARTBEAT_S + WAIT_S
    if not failure and arrived.wait(wait_s) and "+" in prefix:
        time.sleep(0.2)  # For any other site.
    client.stop()
    if len(heard) > 1:
        sites = ", ".join(sorted(topic.split("/")[1] for topic in heard))
        raise InputError(f"the broker knows several sites ({sites}); give the site file of one")
    if heard:
        return assess_status(heard.popitem()[1], name, time.time())
    nothing = (
        f"No daemon has reported on {topic} at {endpoint.address}, or this login cannot read it."
    )
    return _unknown(name, failure or nothing)


def assess_status(payload: bytes, name: str, now: float) -> dict[str, Any]:
    """A status, checked against the clock: a broker that crashed never sent the last will."""
    try:
        status: dict[str, Any] = parse_json(payload)
        read = _Status.model_validate(status)
    except (ValidationError, ValueError):
        return _unknown(name, "What is on the status topic is not a daemon's status.")
    if read.state == "offline":
        return status | {"ok": False}
    if read.time is None or abs(now - read.time.timestamp()) > SILENT_S:
        problem = (
            f"The daemon last reported at {status.get('time')}. It is dead, or its clock differs "
            "from this machine's."
        )
        return status | {"state": "silent", "ok": False, "problems": [problem]}
    if read.valid_until is None or read.valid_until.timestamp() < now:
        problems = [*read.problems, "There is no valid setpoint yet."]
        return status | {"ok": False, "problems": problems}
    return status


def _unknown(name: str, problem: str) -> dict[str, Any]:
    return {"state": "unknown", "ok": False, "site": name, "problems": [problem]}
