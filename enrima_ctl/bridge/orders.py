"""The daemon's orders, and whether they are in force."""

from contextlib import suppress
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ValidationError

from enrima_ctl.daemon.status_query import SILENT_S
from enrima_ctl.feeds.payload import follow, parse_json

# The daemon may be on another machine, whose clock differs a little.
CLOCK_SLACK_S = 120.0


class _Setpoints(BaseModel):
    issued_at: AwareDatetime
    valid_until: AwareDatetime


class _DaemonStatus(BaseModel):
    state: Literal["online", "offline"]
    time: AwareDatetime | None = None
    shadow: bool = False
    paused: bool = False
    trial: dict[str, Any] | None = None


class OrderBook:
    """What was last heard on ``setpoints`` and ``status``. It has no I/O and no clock."""

    def __init__(self) -> None:
        self.problem: str | None = None
        """What is wrong with the last setpoints."""
        self._document: dict[str, Any] = {}
        self._valid_until = self._expires = 0.0
        self._status: _DaemonStatus | None = None
        self._status_at = self._listening_at = float("-inf")
        self._connected = False

    def hear_setpoints(self, payload: bytes, now: float, monotonic: float) -> None:
        """Take new orders. An empty payload withdraws them; an unreadable one changes nothing."""
        self.problem = None
        if not payload:
            self._document = {}
            return
        try:
            document = parse_json(payload)
            dates = _Setpoints.model_validate(document)
        except (ValidationError, ValueError):
            self.problem = "What was last sent on setpoints is not a daemon's payload."
            return
        issued_at, self._valid_until = dates.issued_at.timestamp(), dates.valid_until.timestamp()
        # Setting the clock back must not prolong them.
        self._expires = monotonic + self._valid_until - max(now, issued_at)
        self._document = document
        if issued_at > now + CLOCK_SLACK_S:
            self._document = {}
            self.problem = "The setpoints were issued in the future; check the time service."

    def hear_status(self, payload: bytes, retained: bool, now: float, monotonic: float) -> None:
        """Take the daemon's status. A retained one is only as new as the time in it."""
        was_paused = self._status is not None and self._status.paused
        self._status = None
        with suppress(ValidationError, ValueError):
            self._status = _DaemonStatus.model_validate(parse_json(payload))
        self._status_at = monotonic
        resumed = was_paused and not retained and self._status and not self._status.paused
        if resumed and self._document.get("mode") == "override":
            self._document = {}  # The pause's own setpoints. New ones follow in a moment.
        if retained and self._status and self._status.time:
            self._status_at -= max(0.0, now - self._status.time.timestamp())
            self._listening_at = float("-inf")

    def set_connected(self, connected: bool, monotonic: float) -> None:
        """Say whether there is a broker. Without one, the daemon's silence shows nothing."""
        if connected and not self._connected:
            self._listening_at = monotonic
        elif self._connected and not connected and self._is_silent(monotonic):
            self._status = None
        self._connected = connected

    def daemon_is_heard(self, monotonic: float) -> bool:
        """Whether the daemon has lately said that it is online."""
        online = self._status is not None and self._status.state == "online"
        return online and monotonic - self._status_at <= SILENT_S

    def why_none(self, now: float, monotonic: float) -> str | None:
        """Why no order is in force, or None if they are."""
        if self._status is None:
            return "the daemon has not reported"
        if self._status.state == "offline":
            return "the daemon is offline"
        if self._connected and self._is_silent(monotonic):
            return "the daemon has fallen silent"
        if self._status.shadow and (self._status.trial or {}).get("counts"):
            return "a trial leaves this day to the building's own controls"
        if self._status.shadow:  # Setpoints from its last real run may still be retained.
            return "the daemon is in shadow mode"
        if self._status.paused:
            return "an operator has paused the daemon"
        if not self._document:
            return "the daemon has no setpoints out"
        if now >= self._valid_until or monotonic >= self._expires:
            return "the setpoints have expired"
        return None

    def order(self, name: str, now: float, monotonic: float) -> Any:
        """An order that is in force. One that is null, left out or expired is None."""
        if self.why_none(now, monotonic):
            return None
        group, _, owner = name.partition(".")
        if group != "controlled":
            return self._find(name)
        keys = self._find(f"devices.{owner}")
        if not isinstance(keys, dict):
            return self._find(f"sourcing.equipment_kw.{owner}") is not None
        return any(value is not None for value in keys.values())

    def lacks(self, name: str) -> list[str]:
        """If the daemon orders this device, but not by this key: the keys that it does use."""
        owner, _, key = name.rpartition(".")
        keys = self._find(owner) if name.startswith("devices.") else None
        return sorted(keys) if isinstance(keys, dict) and key not in keys else []

    def _is_silent(self, monotonic: float) -> bool:
        return monotonic - max(self._status_at, self._listening_at) > SILENT_S

    def _find(self, path: str) -> Any:
        try:
            return follow(self._document, path)
        except KeyError:
            return None
