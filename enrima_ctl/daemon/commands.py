"""Operators' commands: override, pause, away, resume, reset and charge. Each is bounded in time."""

import math
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from enrima_ctl.control.types import Override
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, HOUR_S, iso
from enrima_ctl.daemon.charging import ChargeRequests
from enrima_ctl.site import Site

MAX_BYTES = 1000
DEFAULT_MINUTES = 120.0
MAX_AWAY_DAYS = 120.0
RUN_OUT = "An override, a pause or an absence has run out."
LEARNT = ("peaks", "loads", "zones", "sensors")
# Nobody wants a room outside these. Such a figure is a slip, or in another unit.
_WISHES_C = (0.0, 35.0)
_KEYS = {
    "override": {"zone_temp_c", "zone", "minutes", "until"},
    "pause": {"minutes", "until"},
    "away": {"days", "until"},
    "resume": {"zone", "vehicle"},
    "charge": {"vehicle", "level", "departure", "now"},
    "reset": {"what"},
}
_EXAMPLE = (
    '{"command": "override", "zone_temp_c": 22, "minutes": 120}, '
    "pause, away, resume, reset or charge"
)
# Holds are kept by zone. No zone can have these names.
_PAUSE, _AWAY = "*", "*away"


class _Command(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    command: Literal["override", "pause", "away", "resume", "reset", "charge"]
    zone_temp_c: float | None = None
    zone: str | None = None
    minutes: float | None = Field(default=None, gt=0)
    days: float | None = Field(default=None, gt=0)
    until: datetime | date | None = None
    what: Literal["peaks", "loads", "zones", "sensors", "all"] | None = None
    vehicle: str | None = None
    level: float | None = None
    departure: time | datetime | None = None
    now: bool | None = None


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
        self._reset: frozenset[str] = frozenset()
        self.charging = ChargeRequests(site)

    def apply(self, payload: bytes, now: float, monotonic: float) -> str:
        """Obey a command and say what was done, or raise ``InputError`` and change nothing."""
        command = self._parse(payload)
        if command.command == "charge":
            wish = command.vehicle, command.level, command.departure, bool(command.now)
            return self.charging.ask(now, *wish)
        if command.vehicle is not None:
            return self.charging.cancel(command.vehicle)
        zones = [command.zone] if command.zone else list(self._site.zones)
        where = f"zone {command.zone}" if command.zone else "every zone"
        if command.command == "resume":
            for name in zones if command.zone else list(self._holds):
                self._holds.pop(name, None)
            return f"Resumed in {where}."
        if command.what:
            parts = LEARNT if command.what == "all" else (command.what,)
            self._reset |= set(parts)
            return f"Forgetting what was learnt of {', '.join(parts)}."
        length_s, notes = self._length_s(command, now)
        until = iso(now + length_s, self._site.location.zone)
        if command.command == "away":
            self._holds[_AWAY] = _Hold(None, now + length_s, monotonic + length_s, length_s)
            return f"Away until {until}. The building is warmed in time for the return."
        if command.zone_temp_c is None:
            self._holds[_PAUSE] = _Hold(None, now + length_s, monotonic + length_s, length_s)
            return f"Paused until {until}.{notes}"
        temp_c = self._limited_c(command.zone_temp_c)
        if temp_c != command.zone_temp_c:
            notes += f" {command.zone_temp_c:g} °C is outside the site's hard limits."
        hold = _Hold(temp_c, now + length_s, monotonic + length_s, length_s)
        self._holds |= dict.fromkeys(zones, hold)
        return f"Holding {temp_c:g} °C in {where} until {until}.{notes}"

    def take_reset(self) -> frozenset[str]:
        """What the next step is to forget."""
        parts, self._reset = self._reset, frozenset()
        return parts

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
        ends = {name: round(now + hold.left_s(now, monotonic), 2) for name, hold in holds.items()}
        until, back = min(ends.values()), ends.pop(_AWAY, None)
        away = None if back is None else (back - holds[_AWAY].length_s, back)
        later = {name: end for name, end in ends.items() if end > until}
        return Override(until, temps_c, _PAUSE in holds, later, away)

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
        return {"version": 1, "holds": holds, "charging": self.charging.state(now)}

    def restore(self, state: dict[str, Any], now: float, monotonic: float) -> None:
        """Take up a stored state, within the site's limits as they are now."""
        holds = {}
        for name, hold in state["holds"].items():
            longest_s = self._site.mqtt.max_override_hours * HOUR_S
            longest_s = MAX_AWAY_DAYS * DAY_S if name == _AWAY else longest_s
            until, length_s = float(hold["until"]), min(float(hold["length_s"]), longest_s)
            temp_c = (
                None if name in (_PAUSE, _AWAY) else self._limited_c(float(hold["zone_temp_c"]))
            )
            if math.isfinite(until + length_s + (temp_c or 0)):
                left_s = min(until - now, length_s)
                holds[name] = _Hold(temp_c, until, monotonic + left_s, length_s)
        known = {_PAUSE, _AWAY, *self._site.zones} if self._site.mqtt.commands else set()
        self._holds = {name: hold for name, hold in holds.items() if name in known}
        self.charging.restore(state.get("charging", []) if self._site.mqtt.commands else [])
        self.expire(now, monotonic)

    def _check_wish(self, temp_c: float) -> None:
        low_c, high_c = _WISHES_C
        if low_c <= temp_c <= high_c or temp_c == self._limited_c(temp_c):
            return
        as_c = (temp_c - 32) / 1.8
        hint = f"; for {temp_c:g} °F, send {as_c:.1f}" if low_c < as_c < high_c else ""
        raise InputError(f"zone_temp_c: {temp_c:g} is no room temperature in °C{hint}")

    def _limited_c(self, temp_c: float) -> float:
        limits = self._site.limits
        return min(max(temp_c, limits.min_setpoint_c), limits.max_setpoint_c)

    def _length_s(self, command: _Command, now: float) -> tuple[float, str]:
        length_s = (
            DAY_S * command.days if command.days else 60 * (command.minutes or DEFAULT_MINUTES)
        )
        if until := command.until:
            if command.minutes or command.days:
                raise InputError(f"give {'days' if command.days else 'minutes'} or until, not both")
            if not isinstance(until, datetime):
                until = datetime.combine(until, time())
            zone = until.tzinfo or self._site.location.zone
            length_s = until.replace(tzinfo=zone).timestamp() - now
            if length_s <= 0:
                raise InputError("until: has already passed; give a later time")
        if command.command == "away":
            if length_s > MAX_AWAY_DAYS * DAY_S:
                raise InputError(f"an absence lasts {MAX_AWAY_DAYS:g} days at most; check the date")
            return length_s, ""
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
        if extra := sorted(given - _KEYS[command.command]):
            raise InputError(f"{command.command} takes no {extra[0]}; leave it out")
        if command.command == "override" and command.zone_temp_c is None:
            raise InputError(f"zone_temp_c: is missing; send {_EXAMPLE}")
        if command.command == "away" and not given:
            raise InputError('away needs its end; add "days": 14, or "until": "2027-08-21T16:00"')
        if command.command == "reset" and not given:
            raise InputError(f"what: is missing; give one of {', '.join(LEARNT)} or all")
        if command.command == "charge" and not given - {"vehicle"}:
            raise InputError('charge needs a wish; add "now": true, a "level" or a "departure"')
        if given >= {"zone", "vehicle"}:
            raise InputError("give zone or vehicle, not both")
        if command.zone_temp_c is not None:
            self._check_wish(command.zone_temp_c)
        if command.zone is not None and command.zone not in self._site.zones:
            raise InputError(f"zone: should be one of {', '.join(self._site.zones)}")
        return command
