"""The daemon's health: the ``status`` payload, and when to tell the broker and the log of it."""

import logging
import time
from datetime import tzinfo
from typing import Any

from enrima_ctl.control.types import Decision, Override
from enrima_ctl.core.series import iso
from enrima_ctl.daemon.clock import TokenBucket

log = logging.getLogger(__name__)

HEARTBEAT_S = 60.0
# Counters alone are news no more often than this.
COUNTERS_S = 2.0
_COUNTERS = ("dropped", "dropped_by_reason", "input_problems", "influxdb")


def describe(decision: Decision | None, override: Override | None, zone: tzinfo) -> dict[str, Any]:
    """The part of the status that is about what the controller is doing."""
    status: dict[str, Any] = {"paused": False, "override": None, "away_until": None}
    if override and (override.pause or override.zone_temp_c):
        ends = {name: iso(override.end_of(name), zone) for name in override.zone_temp_c}
        until = min(map(override.end_of, override.zone_temp_c or "*"))
        wish = {"until": iso(until, zone), "zone_temp_c": override.zone_temp_c, "ends": ends}
        status |= {"paused": override.pause, "override": wish}
    status["paused_until"] = (
        iso(override.end_of("*"), zone) if override and override.pause else None
    )
    if override and override.away:
        status["away_until"] = iso(override.away[1], zone)
    if decision is None:
        return status
    return status | {
        "mode": decision.mode,
        "reason": decision.reason,
        "issued_at": iso(decision.issued_at, zone),
        "valid_until": iso(decision.valid_until, zone),
        "zone_setpoints_c": {n: z.zone_temp_c for n, z in decision.setpoints.zones.items()},
        "assumptions": list(decision.assumptions),
        "failure": decision.failure,
        "learnt": {name: round(float(value), 3) for name, value in decision.estimates.items()},
        "solve_ms": round(decision.solve_ms, 1),
    }


def control_problems(decision: Decision | None, override: Override | None) -> list[str]:
    """What is wrong with the decision in force. A pause that was asked for is not wrong."""
    if decision is None:
        return []
    paused = override is not None and override.pause
    if decision.failure or (decision.mode in ("fallback", "last_plan") and not paused):
        return [f"No new plan: {(decision.failure or decision.reason).rstrip('.')}."]
    return []


class StatusThrottle:
    """Remembers the last status, so that each change is published and logged once."""

    def __init__(self) -> None:
        self._said: dict[str, Any] = {}
        self._said_at = 0.0
        self._problems: list[str] = []
        self._lines = TokenBucket(burst=30, every_s=10.0)

    def repeat(self) -> None:
        """Have the next status published, changed or not."""
        self._said = {}

    def should_publish(self, status: dict[str, Any]) -> bool:
        """Whether to publish this status. Problems that came or went are logged."""
        for problem in status["problems"]:
            if problem not in self._problems and self._lines.take(time.monotonic()):
                log.warning("%s", problem)
        if self._problems and not status["problems"] and self._lines.take(time.monotonic()):
            log.info("All is well again.")
        self._problems = status["problems"]
        changed = {key for key in status if status[key] != self._said.get(key)} - {"time"}
        wait_s = 0.0 if changed.difference(_COUNTERS) else COUNTERS_S if changed else HEARTBEAT_S
        if time.monotonic() - self._said_at < wait_s:
            return False
        self._said, self._said_at = status, time.monotonic()
        return True
