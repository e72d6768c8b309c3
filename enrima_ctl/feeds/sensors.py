"""Validates and averages the readings of each sensor. Times are on the monotonic clock."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from enrima_ctl.core import quantities, signals
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.units import UNITS
from enrima_ctl.feeds.payload import PayloadError, shown
from enrima_ctl.feeds.sensor_payloads import CLOCK_SLACK_S, Measurement
from enrima_ctl.site import Site
from enrima_ctl.site.inputs import Sensor

_MINUTE_S = 60.0
_SHORTEST_COUNT_S = 50.0


def power_range(site: Site) -> quantities.Quantity:
    """The plausible range of heat and loads, from the size of the site."""
    area_m2 = sum(zone.floor_area_m2 for zone in site.zones.values())
    loads_kw = [max(carrier.load_kw.values) for carrier in site.carriers.values()]
    most_kw = max(500.0, 2 * area_m2, *(10 * load_kw for load_kw in loads_kw))
    return quantities.POWER._replace(low=-most_kw, high=most_kw)


class Point(NamedTuple):
    """A value, and when it was read."""

    at: float
    value: float


class DeviceTime(NamedTuple):
    """What a device's clock said in its last dated reading."""

    offset_s: float
    """Its time, less the monotonic clock's at the arrival."""
    retained: bool


@dataclass
class _Window:
    """The time since the last observation."""

    opened: float = -math.inf
    area: float = 0.0
    covered_s: float = 0.0
    count: int = 0
    before: float = -math.inf
    """When the last reading before the window was taken."""


class Channel:
    """One sensor: its last good value, its mean since the last step, and its faults."""

    def __init__(self, name: str, setup: Sensor, site: Site) -> None:
        reading = signals.READINGS[name.partition("/")[0]]
        self.setup = setup
        is_power = reading.quantity is quantities.POWER
        self.quantity = power_range(site) if is_power else reading.quantity
        self.averaged = reading.averaged
        self.low = self.quantity.low if setup.min is None else setup.min
        self.high = self.quantity.high if setup.max is None else setup.max
        usual_s = max(site.inputs.max_age_minutes * 60, reading.lasts_s)
        self.max_age_s = setup.max_age_minutes * 60 if setup.max_age_minutes else usual_s
        self.max_jump = setup.max_jump or reading.max_jump
        hours = reading.stuck_hours if setup.stuck_hours is None else setup.stuck_hours
        self.stuck_s = hours * HOUR_S if hours else math.inf
        self.last: Point | None = None
        self.age_unknown = False
        self._channels: list[str] = []
        self.device_time: DeviceTime | None = None
        self._changed_at = 0.0
        self._suspects: list[Point] = []
        self._totals: list[Point] = []
        self._before_fall = math.inf
        self._window = _Window()

    def add(self, reading: Measurement, now: float, monotonic: float, retained: bool) -> None:
        """Take in a reading, or raise PayloadError with the reason not to."""
        self._check_channel(reading.channel)
        if self.setup.max_age_minutes is None:
            self.max_age_s = max(self.max_age_s, reading.lasts_s)
        if reading.time_s is not None:
            self.device_time = DeviceTime(reading.time_s - monotonic, retained)
        # A time in the future shows only that one of the two clocks is wrong.
        dated = reading.time_s is not None and reading.time_s <= now + CLOCK_SLACK_S
        age_s = max(0.0, now - reading.time_s) if dated and reading.time_s else 0.0
        point = Point(monotonic - age_s, reading.value)
        if age_s > self.max_age_s:
            raise PayloadError(
                f"was {age_s / 60:.0f} minutes old on arrival; set the device's clock, or raise "
                "max_age_minutes",
                "too_old",
            )
        age_unknown = retained and not dated
        if reading.counter:
            if not age_unknown:
                self._count(point)
            return
        self._check_range(point.value)
        if self.quantity is quantities.SUN:
            point = Point(point.at, max(point.value, 0.0))
        if self.last is not None:
            if age_unknown and point.value == self.last.value:
                return  # The broker repeats this at each reconnection, however old it is.
            if not self.age_unknown and self.fresh(monotonic):
                if point.at < self.last.at - 1:
                    raise PayloadError("is older than the reading before it", "too_old")
                self._check_jump(point, self.last)
            self._hold_until(point.at)
        self._suspects.clear()
        self._keep(point)
        self.age_unknown = age_unknown

    def fresh(self, monotonic: float) -> bool:
        """Whether the last good value is within its maximum age."""
        return self.last is not None and monotonic - self.last.at <= self.max_age_s

    @property
    def stuck(self) -> bool:
        """Whether the sensor has kept sending one value for too long."""
        return self.last is not None and self.last.at - self._changed_at >= self.stuck_s

    def close(self, monotonic: float) -> float | None:
        """The value to use now, if there is one. Starts a new averaging window."""
        if not self._totals:
            self._hold_until(monotonic)
        window, last = self._window, self.last
        self._window = _Window(monotonic, before=last.at if last else -math.inf)
        if last is None or self.stuck or not self.fresh(monotonic):
            return None
        # A meter that reports once a step, at its end, reports on that step.
        per_step = window.count == 1 and monotonic - last.at <= _MINUTE_S
        per_step &= window.before == -math.inf or window.opened - window.before <= _MINUTE_S
        if not self.averaged or per_step or not window.covered_s:
            return last.value
        return window.area / window.covered_s

    def _keep(self, point: Point) -> None:
        if self.last is None or point.value != self.last.value:
            self._changed_at = point.at
        self.last = point
        self._window.count += 1

    def _hold_until(self, instant: float) -> None:
        """A value holds until the next, since many devices send only on a change."""
        if self.last is not None:
            since = max(self.last.at, self._window.opened)
            self._accrue(self.last.value, min(instant, self.last.at + self.max_age_s) - since)

    def _accrue(self, value: float, span_s: float) -> None:
        if span_s > 0:
            self._window.area += value * span_s
            self._window.covered_s += span_s

    def _check_channel(self, channel: str | None) -> None:
        """Once two have been heard, neither can be told to be the right one."""
        if channel is not None and channel not in self._channels and len(self._channels) < 2:
            self._channels.append(channel)
        if len(self._channels) > 1:
            self.last = None
            first, second = map(shown, self._channels)
            raise PayloadError(f"comes from both {first} and {second}; set path to the one to use")

    def _check_range(self, value: float) -> None:
        if not self.low <= value <= self.high:
            raise PayloadError(
                f"reads {value:g}, outside {self.low:g} to {self.high:g} "
                f"({UNITS[self.quantity.kind][0].symbol}); check the sensor, or set unit",
                "out_of_range",
            )

    def _near(self, point: Point, earlier: Point) -> bool:
        """The allowed change grows with the time between, to three times ``max_jump``."""
        allowed = self.max_jump * min(3.0, 1 + 5 * abs(point.at - earlier.at) / HOUR_S)
        return abs(point.value - earlier.value) <= allowed

    def _check_jump(self, point: Point, last: Point) -> None:
        """A jump counts once three readings agree, or two that are a minute apart."""
        if self._near(point, last):
            return
        if self._suspects and not self._near(point, self._suspects[-1]):
            self._suspects.clear()
        self._suspects.append(point)
        if len(self._suspects) < 3 and point.at - self._suspects[0].at < _MINUTE_S:
            raise PayloadError(
                f"jumped from {last.value:g} to {point.value:g}, and waits to be confirmed", "spike"
            )

    def _count(self, total: Point) -> None:
        """Turn a counter's totals into rates. What was used across a reset stays unknown.

        After a break the total before it is kept, since a counter often reads 0 only once.
        """
        # Over a shorter span, one tick of a coarse meter would be an impossible rate.
        if self._totals and total.at - self._totals[-1].at < _SHORTEST_COUNT_S:
            return
        bases = [base for base in self._totals if total.at - base.at <= self.max_age_s]
        if bases and total.value < bases[0].value:
            self._before_fall = bases[0].value
        elif bases and total.value > bases[0].value:
            if total.value >= self._before_fall > bases[0].value:
                bases = []  # It read a false 0 for a while, and is back at its true total.
            self._before_fall = math.inf
        rates = [(total.value - base.value) * HOUR_S / (total.at - base.at) for base in bases]
        for base, rate in zip(bases, rates, strict=True):
            if max(self.low, 0) <= rate <= self.high:
                self._totals = [total]
                self._accrue(rate, total.at - base.at)
                self._keep(Point(total.at, rate))
                return
        self._totals = [*bases[:1], total]
        if rates and rates[-1] >= 0:
            self._check_range(rates[-1])
