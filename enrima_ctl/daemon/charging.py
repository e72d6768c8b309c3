"""What drivers have asked for with the command ``charge``."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime, time, timedelta
from typing import Any

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.requests import ChargeRequest
from enrima_ctl.core.series import DAY_S, iso
from enrima_ctl.site import Site

MAX_DAYS = 14
# A wish with no departure ends when the vehicle is unplugged, or at the latest after this long.
_OPEN_S = 2 * DAY_S


class ChargeRequests:
    """The latest wish for each vehicle."""

    def __init__(self, site: Site):
        self._zone = site.location.zone
        self._vehicles = [name for name, item in site.equipment.items() if item.takes_requests]
        self._requests: dict[str, ChargeRequest] = {}

    def ask(
        self,
        now: float,
        vehicle: str | None,
        level: float | None,
        departure: datetime | time | None,
        at_once: bool,
    ) -> str:
        """Replace a vehicle's wish, and say what will be done."""
        name = self._vehicle(vehicle)
        if level is not None and not 0 < level <= 1:
            hint = f"; for {level:g}%, send {level / 100:g}" if 1 < level <= 100 else ""
            raise InputError(f"level: is a share of capacity, over 0 and up to 1{hint}")
        leaves = None if departure is None else self._instant(departure, now)
        self._requests[name] = ChargeRequest(name, now, level, leaves, at_once)
        target = "its usual target" if level is None else f"{level:.0%}"
        when = " at once" * at_once + (f" by {iso(leaves, self._zone)}" if leaves else "")
        return f"Charging {name} to {target}{when}."

    def cancel(self, vehicle: str) -> str:
        """Drop a vehicle's wish."""
        self._requests.pop(self._vehicle(vehicle), None)
        return f"Charging {vehicle} as the site file says."

    def current(self, now: float) -> dict[str, ChargeRequest]:
        """The wishes whose time has not passed."""
        return {
            name: request
            for name, request in self._requests.items()
            if now < (request.departure or request.issued_at + _OPEN_S)
        }

    def state(self, now: float) -> list[dict[str, Any]]:
        """What to store."""
        return [asdict(request) for request in self.current(now).values()]

    def restore(self, state: list[Mapping[str, Any]]) -> None:
        """Take up the wishes for vehicles that the site still has."""
        requests = (
            ChargeRequest(
                str(each["vehicle"]),
                float(each["issued_at"]),
                each["level"] and float(each["level"]),
                each["departure"] and float(each["departure"]),
                bool(each["at_once"]),
            )
            for each in state
        )
        self._requests = {each.vehicle: each for each in requests if each.vehicle in self._vehicles}

    def _vehicle(self, name: str | None) -> str:
        if not self._vehicles:
            raise InputError('this site has no vehicle; add equipment of kind = "ev"')
        if name is None and len(self._vehicles) == 1:
            return self._vehicles[0]
        if name not in self._vehicles:
            raise InputError(f"vehicle: should be one of {', '.join(self._vehicles)}")
        return name

    def _instant(self, departure: datetime | time, now: float) -> float:
        """A time of day is its next occurrence."""
        zone = departure.tzinfo or self._zone
        if isinstance(departure, time):
            today = datetime.combine(datetime.fromtimestamp(now, zone), departure, zone)
            departure = today + timedelta(days=today.timestamp() <= now)
        instant = departure.replace(tzinfo=zone).timestamp()
        if instant <= now:
            raise InputError("departure: has already passed; give a later time")
        if instant > now + MAX_DAYS * DAY_S:
            raise InputError(f"departure: is over {MAX_DAYS} days away; check the date")
        return instant
