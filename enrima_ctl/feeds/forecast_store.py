"""The prices and weather that have arrived, each newer list merged over the older."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from enrima_ctl.core.quantities import WEATHER
from enrima_ctl.core.series import DAY_S, HOUR_S, Series
from enrima_ctl.feeds.forecasts import parse_co2, parse_prices, parse_weather
from enrima_ctl.feeds.payload import PayloadError, number
from enrima_ctl.site import Site
from enrima_ctl.site.inputs import Forecast, Prices, Weather

STATE_VERSION = 1
KEEP_PAST_S = 3 * DAY_S
KEEP_AHEAD_S = 16 * DAY_S
_NOTHING = Series.of([], [], [])


def forecast_setups(site: Site) -> dict[str, Forecast]:
    """The forecasts that the site file describes, named as their default topics."""
    inputs = site.inputs
    tables: dict[str, Mapping[str, Forecast]] = {
        "price": inputs.prices,
        "sale_price": inputs.sale_prices,
        "co2": inputs.co2,
    }
    setups = {f"{kind}/{c}": setup for kind in tables for c, setup in tables[kind].items()}
    return setups | ({"weather": inputs.weather} if inputs.weather else {})


@dataclass
class _Feed:
    series: dict[str, Series] = field(default_factory=dict)
    received_s: float = -math.inf
    monotonic: float | None = None
    """None after a restart, until the wall clock has been used once to set it."""


class ForecastStore:
    """Every forecast of a site. Its size is bounded: whole minutes, over a fixed span."""

    def __init__(self, site: Site) -> None:
        self._zone, self._money = site.location.zone, site.money
        self._vat = {name: carrier.spot_vat for name, carrier in site.carriers.items()}
        self.setups: dict[str, Forecast] = {"weather": Weather()}
        for carrier in site.carriers:
            self.setups[f"price/{carrier}"] = self.setups[f"sale_price/{carrier}"] = Prices()
            self.setups[f"spot_price/{carrier}"] = Prices(billed=False)
            self.setups[f"co2/{carrier}"] = Forecast()
        self.setups |= forecast_setups(site)
        self._feeds: dict[str, _Feed] = {}

    def add(self, name: str, document: Any, now: float, monotonic: float, retained: bool) -> bool:
        """Merge a document in, and say whether it changed a price that is still to come."""
        fresh = {key: _to_minutes(series) for key, series in self._parse(name, document).items()}
        if not any(fresh.values()):
            if document == []:
                return False
            raise PayloadError("holds no values", "unavailable")
        feed = self._feeds.setdefault(name, _Feed())
        changed = False
        for key, series in fresh.items():
            old = feed.series.get(key, _NOTHING).between(now - KEEP_PAST_S, now + KEEP_AHEAD_S)
            # The new list is kept whole, since at boot it may be the clock that is wrong.
            feed.series[key] = old.merge(series)
            changed |= _differs(old, feed.series[key], now)
        if changed or not retained or feed.received_s == -math.inf:
            feed.received_s, feed.monotonic = now, monotonic
        return changed and isinstance(self.setups[name], Prices)

    def current(self, now: float, monotonic: float) -> dict[str, Series]:
        """The forecasts in force, from a few days back."""
        found: dict[str, Series] = {}
        for name in sorted(self._feeds, key=lambda name: self._feeds[name].received_s):
            if not self._expired(name, now, monotonic):
                for key, series in self._feeds[name].series.items():
                    part = series.between(now - KEEP_PAST_S, now + KEEP_AHEAD_S)
                    found[key] = found[key].merge(part) if key in found else part
        return {key: series for key, series in found.items() if len(series)}

    def heard(self) -> set[str]:
        """The forecasts that have ever arrived."""
        return set(self._feeds)

    def covering(self, now: float, monotonic: float) -> set[str]:
        """The forecasts that are in force and have a value for the coming hour."""
        return {
            name
            for name, feed in self._feeds.items()
            if not self._expired(name, now, monotonic)
            and any(series.between(now, now + HOUR_S) for series in feed.series.values())
        }

    def state(self) -> dict[str, Any]:
        """The forecasts as JSON."""
        feeds = {
            name: {
                "received_s": feed.received_s,
                "series": {
                    key: [series.start.tolist(), series.end.tolist(), series.value.tolist()]
                    for key, series in feed.series.items()
                },
            }
            for name, feed in self._feeds.items()
        }
        return {"version": STATE_VERSION, "feeds": feeds}

    def restore(self, state: Any) -> None:
        """Take back what ``state`` gave. Whatever is damaged or foreign is left out."""
        if not isinstance(state, Mapping) or state.get("version") != STATE_VERSION:
            return
        for name in self.setups:
            try:
                stored = state["feeds"][name]
                keys = [key for key in self._keys(name) if key in stored["series"]]
                found = {key: Series.of(*np.array(stored["series"][key], float)) for key in keys}
                received_s = number(stored["received_s"])
            except (LookupError, TypeError, ValueError):
                continue
            if found and not math.isnan(received_s):
                feed = self._feeds.setdefault(name, _Feed(received_s=received_s))
                for key, series in found.items():
                    feed.series[key] = series.merge(feed.series.get(key, _NOTHING))

    @staticmethod
    def _keys(name: str) -> list[str]:
        """The series that a feed can give; for prices, the billed one first."""
        kind, _, carrier = name.partition("/")
        return {
            "weather": list(WEATHER),
            "co2": [f"co2_{carrier}_kg_kwh"],
            "sale_price": [f"sale_price_{carrier}_eur_kwh"],
        }.get(kind, [f"price_{carrier}_eur_kwh", f"spot_{carrier}_eur_kwh"])

    def _parse(self, name: str, document: Any) -> dict[str, Series]:
        setup, keys = self.setups[name], self._keys(name)
        if isinstance(setup, Weather):
            return parse_weather(document, setup, self._zone)
        if isinstance(setup, Prices):
            vat = self._vat[name.partition("/")[2]]
            series, billed = parse_prices(document, setup, self._zone, self._money, vat)
            return {keys[0] if billed else keys[-1]: series}
        return {keys[0]: parse_co2(document, setup, self._zone)}

    def _expired(self, name: str, now: float, monotonic: float) -> bool:
        """A price stays true until its hour has passed, but a weather forecast ages."""
        setup, feed = self.setups[name], self._feeds[name]
        if not isinstance(setup, Weather):
            return False
        if feed.monotonic is None:
            feed.monotonic = monotonic - max(0.0, now - feed.received_s)
        return monotonic - feed.monotonic > setup.max_age_hours * HOUR_S


def _to_minutes(series: Series) -> Series:
    return Series.of(np.round(series.start / 60) * 60, np.round(series.end / 60) * 60, series.value)


def _differs(old: Series, new: Series, now: float) -> bool:
    ahead = new.between(now, now + KEEP_AHEAD_S)
    return not np.array_equal(old.at(ahead.start), ahead.value)
