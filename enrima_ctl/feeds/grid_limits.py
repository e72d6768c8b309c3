"""Limits on a carrier's purchase and sale, as a grid operator or an aggregator sends them."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from datetime import tzinfo
from typing import Any

from enrima_ctl.core.requests import GridLimit
from enrima_ctl.feeds.payload import PayloadError, number, shown
from enrima_ctl.feeds.timestamps import FIRST_COUNT_S, json_time, offset_s
from enrima_ctl.site import Site

MAX_LIMITS = 200
_POWERS = ("max_purchase_kw", "max_sale_kw")
_KEYS = ("start", "end", *_POWERS, "devices_only")
_EXAMPLE = '[{"start": "2027-01-15T17:00", "end": "2027-01-15T19:00", "max_purchase_kw": 4.2}]'


class LimitStore:
    """Each carrier's limits. A message replaces all of its carrier's."""

    def __init__(self, site: Site):
        self._zone = site.location.zone
        self.names = {
            f"limit/{name}": name
            for name, carrier in site.carriers.items()
            if carrier.price_eur_kwh is not None
        }
        self._limits: dict[str, tuple[GridLimit, ...]] = {}

    def replace(self, name: str, document: Any) -> None:
        """Take a message on ``limit/<carrier>``."""
        rows = document if isinstance(document, list) else [document]
        if len(rows) > MAX_LIMITS:
            raise PayloadError(f"has {len(rows)} limits; send {MAX_LIMITS} at most", "oversized")
        self._limits[name] = tuple(_parse(self.names[name], row, self._zone) for row in rows)

    def current(self, now: float) -> tuple[GridLimit, ...]:
        """Those that have not ended."""
        return tuple(each for limits in self._limits.values() for each in limits if each.end > now)

    def state(self) -> dict[str, Any]:
        """What to store: each carrier's limits, as a message."""
        return {
            name: [{k: v for k, v in asdict(each).items() if k in _KEYS} for each in limits]
            for name, limits in self._limits.items()
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back the limits of the carriers on which nothing newer has been heard."""
        for name in (self.names.keys() & state.keys()) - self._limits.keys():
            self.replace(name, state[name])


def _parse(carrier: str, row: Any, zone: tzinfo) -> GridLimit:
    if not isinstance(row, dict):
        raise PayloadError(f"holds {shown(row)}; send {_EXAMPLE}, or [] for none")
    given = {key: value for key, value in row.items() if value is not None}
    if unknown := sorted(given.keys() - set(_KEYS)):
        raise PayloadError(f"has the key {shown(unknown[0])}; use {', '.join(_KEYS)}")
    if "end" not in given or given.keys().isdisjoint(_POWERS):
        raise PayloadError(f"needs an end, and {' or '.join(_POWERS)}; send {_EXAMPLE}")
    powers_kw = {key: number(given[key]) for key in _POWERS if key in given}
    for key, kw in powers_kw.items():
        if not kw >= 0:
            raise PayloadError(f"has {shown(given[key])} as {key}; send 0 or more, in kW")
    if not isinstance(devices_only := given.get("devices_only", False), bool):
        raise PayloadError(f"has {shown(devices_only)} as devices_only; send true or false")
    start = _instant(given["start"], zone, 0) if "start" in given else FIRST_COUNT_S
    if (end := _instant(given["end"], zone, 1)) <= start:
        raise PayloadError("has an end that is not after its start; check both")
    purchase_kw, sale_kw = map(powers_kw.get, _POWERS)
    return GridLimit(carrier, start, end, purchase_kw, sale_kw, devices_only)


def _instant(value: Any, zone: tzinfo, fold: int) -> float:
    """A local time that comes twice is read so that the limit is the longer."""
    wall_s, given_s = json_time(value)
    if wall_s < FIRST_COUNT_S:
        raise PayloadError(f"has the time {shown(value)}; send ISO 8601 or seconds since 1970")
    return wall_s - (offset_s(wall_s, zone, fold) if math.isnan(given_s) else given_s)
