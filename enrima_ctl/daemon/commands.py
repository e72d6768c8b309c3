"""Operators' commands: override, pause and resume. Each is bounded, and ends by itself."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from enrima_ctl.control.types import Override
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import HOUR_S, iso
from enrima_ctl.site import Site

MAX_BYTES = 1000
DEFAULT_MINUTES = 120.0
_EXAMPLE = '{"command": "override", "zone_temp_c": 22, "minutes": 120}, pause or resume'
# Holds are kept by zone. No zone can have this name.
_PAUSE = "*"


class _Command(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    command: Literal["override", "pause", "resume"]
    zone_temp_c: float | None = None
    zone: str | None = None
    minutes: float | None = Field(default=None, gt=0)
    until: datetime | None = None


@dataclass(frozen=True)
class _Hold:
    """It ends by whichever clock gets there first, so setting the clock never prolongs it."""

    zone_temp_c: float | None
    until: float
    until_monotonic: float
    length_s: float

    def left_s(self, now: float, monotonic: float) -> float:
        return min(self.until - now, self.until_monotonic - monotonic)


class Commands:
    """What operators have asked for, and for how long."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._holds: dict[str, _Hold] = {}

    def apply(self, payload: bytes, now: float, monotonic: float) -> str:
        """Obey a command and say what was done, or raise ``InputError`` and change nothing."""
        command = self._parse(payload)
        zones = [command.zone] if command.zone else list(self._site.zones)
        where = f"zone {command.zone}" if command.zone else "every zone"
        if command.command == "resume":
            for name in zones if command.zone else list(self._holds):
                self._holds.pop(name, None)
            return f"Resumed in {where}."
        length_s, notes = self._length_s(command, now)
        until = iso(now + length_s, self._site.location.zone)
        if command.zone_temp_c is None:
            self._holds[_PAUSE] = _Hold(None, now + length_s, monotonic + length_s, length_s)
            return f"Paused until {until}.{notes}"
        temp_c = self._limited_c(command.zone_temp_c)
        if temp_c != command.zone_temp_c:
            notes += f" {command.zone_temp_c:g} °C is outside the site's hard limits."
        hold = _Hold(temp_c, now + length_s, monotonic + length_s, length_s)
        self._holds |= dict.fromkeys(zones, hold)
        return f"Holding {temp_c:g} °C in {where} until {until}.{notes}"

    def expire(self, now: float, monotonic: float) -> bool:
        """Drop what has run out, and say whether anything had."""
        before = len(self._holds)
        self._holds = {k: v for k, v in self._holds.items() if v.left_s(now, monotonic) > 0}
        return len(self._holds) < before

    def override(self, now: float, monotonic: float) -> Override | None:
        """What is in force, until the first part of it ends."""
        holds = {k: v for k, v in self._holds.items() if v.left_s(now, monotonic) > 0}
        if not holds:
            return None
        temps_c = {k: v.zone_temp_c for k, v in holds.items() if v.zone_temp_c is not None}
        left_s = min(hold.left_s(now, monotonic) for hold in holds.values())
        return Override(round(now + left_s, 2), temps_c, _PAUSE in holds)

    def state(self, now: float, monotonic: float) -> dict[str, Any]:
        """What is in force, for storing."""
        holds = {
            name: {
                "zone_temp_c": hold.zone_temp_c,
                "until": now + hold.left_s(now, monotonic),
                "length_s": hold.length_s,
            }
            for name, hold in self._holds.items()
        }
        return {"version": 1, "holds": holds}

    def restore(self, state: dict[str, Any], now: float, monotonic: float) -> None:
        """Take up a stored state, within the site's limits as they are now."""
        longest_s = self._site.mqtt.max_override_hours * HOUR_S
        holds = {}
        for name, hold in state["holds"].items():
            until, length_s = float(hold["until"]), min(float(hold["length_s"]), longest_s)
            temp_c = None if name == _PAUSE else self._limited_c(float(hold["zone_temp_c"]))
            if math.isfinite(until + length_s + (temp_c or 0)):
                left_s = min(until - now, length_s)
                holds[name] = _Hold(temp_c, until, monotonic + left_s, length_s)
        known = {_PAUSE, *self._site.zones} if self._site.mqtt.commands else set()
        self._holds = {name: hold for name, hold in holds.items() if name in known}
        self.expire(now, monotonic)

    def _limited_c(self, temp_c: float) -> float:
        limits = self._site.limits
        return min(max(temp_c, limits.min_setpoint_c), limits.max_setpoint_c)

    def _length_s(self, command: _Command, now: float) -> tuple[float, str]:
        length_s = 60 * (command.minutes or DEFAULT_MINUTES)
        if until := command.until:
            if command.minutes:
                raise InputError("give minutes or until, not both")
            zone = until.tzinfo or self._site.location.zone
            length_s = until.replace(tzinfo=zone).timestamp() - now
            if length_s <= 0:
                raise InputError("until: has already passed; give a later time")
        longest_h = self._site.mqtt.max_override_hours
        if length_s > longest_h * HOUR_S:
            return longest_h * HOUR_S, f" The site allows {longest_h:g} h at most."
        return length_s, ""

    def _parse(self, payload: bytes) -> _Command:
        if not self._site.mqtt.commands:
            raise InputError("this site takes no commands; see mqtt.commands")
        if len(payload) > MAX_BYTES:
            raise InputError(f"it is over {MAX_BYTES} bytes")
        word = payload.strip().strip(b'"').lower()
        if word in (b"pause", b"resume"):
            payload = b'{"command": "%s"}' % word
        try:
            command = _Command.model_validate_json(payload)
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"{str(first['loc'][0])[:40]}: {first['msg']}" if first["loc"] else "no command"
            raise InputError(f"{cause}; send {_EXAMPLE}") from None
        given = {key for key, value in command if value is not None} - {"command"}
        allowed = {"override": given, "pause": {"minutes", "until"}, "resume": {"zone"}}
        if extra := sorted(given - allowed[command.command]):
            raise InputError(f"{command.command} takes no {extra[0]}; leave it out")
        if command.command == "override" and command.zone_temp_c is None:
            raise InputError(f"zone_temp_c: is missing; send {_EXAMPLE}")
        if command.zone is not None and command.zone not in self._site.zones:
            raise InputError(f"zone: should be one of {', '.join(self._site.zones)}")
        return command
