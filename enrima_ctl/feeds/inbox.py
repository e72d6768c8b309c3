"""Routes incoming messages to sensors and forecasts, and builds an observation from them."""

import math
import threading
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from enrima_ctl.control.types import Observation
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.signals import WINDOW_READING
from enrima_ctl.feeds.forecast_store import ForecastStore, forecast_setups
from enrima_ctl.feeds.grid_limits import LimitStore
from enrima_ctl.feeds.payload import MAX_BYTES, PayloadError, check_size, parse_json, shown
from enrima_ctl.feeds.rooms import by_zone, zone_reading
from enrima_ctl.feeds.sensor_payloads import MAX_SENSOR_BYTES, parse_reading
from enrima_ctl.feeds.sensors import Channel, DeviceTime
from enrima_ctl.site import Site
from enrima_ctl.site.inputs import Sensor, reading_names

UNKNOWN = "unknown_topic"
_WILDCARDS = ("sensor/#", "price/+", "spot_price/+", "sale_price/+", "co2/+", "limit/+", "weather")


class Limit(NamedTuple):
    """What one topic may carry: bytes in a message, messages at once, and then per second."""

    max_bytes: int
    burst: float
    per_s: float


SENSOR_LIMIT = Limit(MAX_SENSOR_BYTES, 100, 10)
FORECAST_LIMIT = Limit(MAX_BYTES, 20, 1)


@dataclass(frozen=True)
class Receipt:
    """What became of a message."""

    new_prices: bool = False
    """It changed a price that is still to come."""
    rejected: str | None = None
    """Why it was dropped, as a sentence that names the input."""


class _Message(NamedTuple):
    payload: bytes
    now: float
    monotonic: float
    retained: bool = False


@dataclass
class _Route:
    """The inputs on one topic, and how much of its rate is spent."""

    names: list[str] = field(default_factory=list)
    limit: Limit = SENSOR_LIMIT
    spent: float = 0.0
    at: float = -math.inf
    waiting: _Message | None = None
    """The newest message over the rate. It is read at the next observation."""

    def admit(self, monotonic: float) -> bool:
        self.spent = max(0.0, self.spent - abs(monotonic - self.at) * self.limit.per_s)
        self.at = monotonic
        admitted = self.spent + 1 <= self.limit.burst
        self.spent += admitted
        return admitted


class Inbox:
    """Readings and forecasts by topic. It is thread-safe, and has no I/O and no clock."""

    def __init__(self, site: Site, prefix: str) -> None:
        try:
            site.inputs.check(site)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._site, self._zone, self._prefix = site, site.location.zone, prefix
        self._lock = threading.Lock()
        names = reading_names(site)
        given = {names[name]: setup for name, setup in site.inputs.sensors.items()}
        plain = Sensor()
        self._channels = {
            name: Channel(name, given.get(name, plain), site) for name in names.values()
        }
        self._outlook = ForecastStore(site)
        self._routes: dict[str, _Route] = {}
        for alias, name in names.items():
            self._listen(self._channels[name].setup.topic or f"{prefix}/sensor/{alias}", name)
        for name, setup in self._outlook.setups.items():
            self._listen(setup.topic or f"{prefix}/{name}", name).limit = FORECAST_LIMIT
        self._limits = LimitStore(site)
        for name in self._limits.names:
            self._listen(f"{prefix}/{name}", name).limit = FORECAST_LIMIT
        # These count as stale from the start; any other, only once it has been heard.
        own = {f"zone_temp/{zone}" for zone in site.zones} - set(map(zone_reading, given))
        self._expected = {*given, *forecast_setups(site), *own}
        self._dropped: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._problems: dict[str, str] = {}

    def subscriptions(self) -> list[str]:
        """The topic filters to subscribe to. None overlaps another."""
        own = [f"{self._prefix}/{pattern}" for pattern in _WILDCARDS]
        return own + [topic for topic in self._routes if not self._is_own(topic)]

    def topics(self) -> list[str]:
        """Every topic that an input is heard on."""
        return list(self._routes)

    def receive(
        self, topic: str, payload: bytes, *, now: float, monotonic: float, retained: bool = False
    ) -> Receipt:
        """Take in one message. Nothing that it holds makes this raise."""
        with self._lock:
            route = self._routes.get(topic)
            if route is None:
                tail = shown(topic.removeprefix(f"{self._prefix}/"))
                error = PayloadError(f"{tail} is no input of this site; check its name", UNKNOWN)
                return Receipt(rejected=self._drop(UNKNOWN, error))
            if not payload:
                return Receipt()  # This is how a retained message is cleared.
            message = _Message(payload, now, monotonic, retained)
            try:
                check_size(payload, route.limit.max_bytes)
                if not route.admit(monotonic):
                    route.waiting = message
                    raise PayloadError(
                        f"comes more than {route.limit.per_s:g} times a second", "too_frequent"
                    )
            except PayloadError as error:
                return Receipt(rejected=self._drop(route.names[0], error))
            route.waiting = None
            return self._read(route.names, message)

    def deliver(self, name: str, payload: bytes, *, now: float, monotonic: float) -> Receipt:
        """Take in a forecast that was fetched, by its name, such as ``price/electricity``."""
        with self._lock:
            return self._read([name], _Message(payload, now, monotonic))

    def report(self, name: str, problem: str) -> None:
        """Record that a forecast could not be fetched."""
        with self._lock:
            self._problems[name] = problem

    def observation(self, now: float, monotonic: float) -> Observation:
        """Whatever is fresh and valid. Means run from the last call to this one."""
        with self._lock:
            for route in self._routes.values():
                if route.waiting is not None:
                    self._read(route.names, route.waiting)
                    route.waiting = None
            values = {name: channel.close(monotonic) for name, channel in self._channels.items()}
            readings = {name: value for name, value in values.items() if value is not None}
            readings = by_zone(self._site, readings)
            forecasts = self._outlook.current(now, monotonic)
            limits = self._limits.current(now)
            return Observation(readings, forecasts, self._latest(monotonic), grid_limits=limits)

    def grid_limits(self, now: float) -> tuple[GridLimit, ...]:
        """The limits that have been sent and have not ended."""
        with self._lock:
            return self._limits.current(now)

    def latest(self, monotonic: float) -> dict[str, float]:
        """The last value of each sensor that is fresh. This starts no new mean."""
        with self._lock:
            return self._latest(monotonic)

    def _latest(self, monotonic: float) -> dict[str, float]:
        values = {
            name: channel.last.value
            for name, channel in self._channels.items()
            if channel.last and channel.fresh(monotonic) and not channel.stuck
        }
        return by_zone(self._site, values)

    def device_times(self) -> dict[str, DeviceTime]:
        """What time it is by each sensor that dates its readings."""
        with self._lock:
            return {name: c.device_time for name, c in self._channels.items() if c.device_time}

    def health(self, now: float, monotonic: float) -> dict[str, Any]:
        """Which inputs cannot be used, what was dropped since the start, and why."""
        with self._lock:
            channels = self._channels.items()
            usable = {n for n, channel in channels if channel.fresh(monotonic)}
            stuck = {n for n in usable if self._channels[n].stuck}
            heard = {n for n, channel in channels if channel.last} | self._outlook.heard()
            usable -= stuck
            covered = usable | self._outlook.covering(now, monotonic)
            return {
                "fresh": sorted([*usable, *self._outlook.current(now, monotonic)]),
                "stale": sorted((self._expected | heard) - covered),
                "stuck": sorted(stuck),
                "age_unknown": sorted(n for n, channel in channels if channel.age_unknown),
                "dropped": dict(self._dropped),
                "dropped_by_reason": dict(self._reasons),
                "problems": self._problems
                | dict.fromkeys(stuck, "has not changed for too long; check it"),
            }

    def state(self) -> dict[str, Any]:
        """The forecasts and limits, as JSON that ``restore`` takes."""
        with self._lock:
            return self._outlook.state() | {"limits": self._limits.state()}

    def restore(self, state: Mapping[str, Any] | None) -> None:
        """Take back stored forecasts, as far as they fit the site. Newer ones stay on top."""
        with self._lock:
            self._outlook.restore(state)
            with suppress(AttributeError, KeyError, TypeError, PayloadError):
                self._limits.restore((state or {})["limits"])

    def _listen(self, topic: str, name: str) -> _Route:
        route = self._routes.setdefault(topic, _Route())
        if name not in route.names:
            route.names.append(name)
        return route

    def _is_own(self, topic: str) -> bool:
        if not topic.startswith(f"{self._prefix}/"):
            return False
        head, *rest = topic.removeprefix(f"{self._prefix}/").split("/")
        return head == "sensor" or "/".join([head, *"+" * len(rest)]) in _WILDCARDS

    def _read(self, names: list[str], message: _Message) -> Receipt:
        new_prices, rejected = False, None
        for name in names:
            try:
                if name in self._channels:
                    self._read_sensor(name, message)
                elif name in self._limits.names:
                    self._limits.replace(name, parse_json(message.payload))
                    self._problems.pop(name, None)
                else:
                    document = parse_json(message.payload)
                    new_prices |= self._outlook.add(name, document, *message[1:])
                    self._problems.pop(name, None)
            except PayloadError as error:
                rejected = self._drop(name, error)
        return Receipt(new_prices, rejected)

    def _read_sensor(self, name: str, message: _Message) -> None:
        channel = self._channels[name]
        kind, is_window = channel.quantity.kind, name.partition("/")[0] == WINDOW_READING.name
        reading = parse_reading(
            message.payload, channel.setup, kind, self._zone, message.now, is_window
        )
        if reading is not None:
            channel.add(reading, *message[1:])
            self._problems.pop(name, None)
        elif channel.last is None:
            self._problems[name] = "no message has held its value yet; check path and source"

    def _drop(self, name: str, error: PayloadError) -> str:
        self._dropped[name] += 1
        self._reasons[error.reason] += 1
        self._problems[name] = str(error)
        return f"{name}: {error}"
