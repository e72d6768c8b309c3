"""One sensor's recent past, and the tests for a spike, a jump, a dead meter and a frozen value."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from enrima_ctl.core.series import DAY_S, HOUR_S

# A meter may read this many times what is usual, ordered or rated before it is doubted.
SPIKE_FACTOR = 3.0
# A fault of one day touches two dates, so what is usual is what three of the last eight showed.
_KEPT_DAYS, _USUAL_RANK = 8, 3
# A new level that lasts this long is taken for true, as after a sensor was moved.
SETTLED_H = 30.0
FROZEN_H = 4.0
# After a longer silence, a sensor's last value says nothing about its next.
_GAP_H = 3.0


class Expectation(NamedTuple):
    """What the site file, the other sensors and the orders say of one reading."""

    low: float
    high: float
    """Outside these, it cannot be true."""
    value: float | None = None
    """What it should read, about."""
    moves: float = math.inf
    """If ``value`` changes by this much, so must the reading."""
    size: float | None = None
    """For a meter with no known limit, a value that would be no surprise."""
    reach: tuple[float, float] | None = None
    """For a state, how far it may have fallen and risen from the last good value."""
    dead_after_h: float | None = None
    """If it should not read 0 now, how long it may all the same."""
    has_base_load: bool = False
    """If it never read 0 before, it may not now."""
    may_rest: bool = True
    """It may stay at 0, as a meter does."""


@dataclass
class SensorWatch:
    """What is remembered of a sensor. Refused values count too, or no change could become usual."""

    at: float = 0.0
    last: float | None = None
    good: float | None = None
    """The last value that was accepted."""
    jumped_at: float | None = None
    resolution: float | None = None
    """The smallest change seen."""
    same_h: float = 0.0
    expected: list[float] = field(default_factory=list)
    """The least and the most that was expected since it last changed."""
    zero_h: float = 0.0
    zero_at: float = 0.0
    days: list[list[float]] = field(default_factory=list)
    """The number, the lowest and the highest value of each recent day."""

    def usual(self, now: float) -> tuple[float, float] | None:
        """The lowest and highest values that several earlier days reached."""
        earlier = [day for day in self.days if day[0] != now // DAY_S]
        if len(earlier) < 2:
            return None
        rank = min(_USUAL_RANK, len(earlier))
        return sorted(d[1] for d in earlier)[rank - 1], sorted(d[2] for d in earlier)[-rank]

    def highest(self, now: float, expect: Expectation) -> float:
        """The highest value that would be believed."""
        if expect.size is None:
            return expect.high
        usual = self.usual(now) or (0.0, 0.0)
        return min(expect.high, SPIKE_FACTOR * max(expect.size, usual[1], expect.value or 0.0))

    def judge(self, now: float, value: float, expect: Expectation) -> str | None:
        """Take in a value. Returns its fault: sign, spike, dead, frozen or jump, or else None."""
        hours = (now - self.at) / HOUR_S
        if not 0 <= hours <= _GAP_H:
            self.last = self.good = self.jumped_at = None
            hours = 0.0
        high = self.highest(now, expect)
        is_dead = self._is_dead(now, hours, value, expect)
        is_frozen = self._is_frozen(hours, value, expect)
        was_frozen = self.same_h >= FROZEN_H
        self._remember(now, hours, value)
        if not expect.low <= value <= high:
            return "sign" if value < 0 and expect.low <= -value <= high else "spike"
        if is_dead or is_frozen:
            if self.jumped_at is None:
                self.good = None  # The truth moves on unseen.
            return "dead" if is_dead else "frozen"
        if self.good is not None and expect.reach and not (was_frozen and self.jumped_at is None):
            lowest, highest = self.good - expect.reach[0], self.good + expect.reach[1]
            if not lowest <= value <= highest:
                self.jumped_at = self.jumped_at or now
                if now - self.jumped_at < SETTLED_H * HOUR_S:
                    flipped = value * self.good < 0 and lowest <= -value <= highest
                    return "dead" if value == 0 else "sign" if flipped else "jump"
        self.good, self.jumped_at = value, None
        return None

    def _is_dead(self, now: float, hours: float, value: float, expect: Expectation) -> bool:
        if value != 0 or now - self.zero_at > DAY_S:
            self.zero_h = 0.0
        if value == 0 and expect.dead_after_h is not None:
            usual = self.usual(now)
            never_idle = usual is not None and usual[0] > 0.02 * usual[1] > 0
            self.zero_h += (
                1.0 if never_idle and expect.has_base_load else hours / expect.dead_after_h
            )
            self.zero_at = now
        return self.zero_h >= 1 - 1e-6

    def _is_frozen(self, hours: float, value: float, expect: Expectation) -> bool:
        if value != self.last:
            self.expected = []
        if expect.value is not None:
            seen = [*self.expected, expect.value]
            self.expected = [min(seen), max(seen)]
        # One that was never seen to change may just be coarse, and a meter may rest at 0.
        is_idle = value == 0 and expect.may_rest
        if value != self.last or self.resolution is None or not self.expected or is_idle:
            return False
        moved = self.expected[1] - self.expected[0]
        return self.same_h + hours >= FROZEN_H and moved >= max(expect.moves, 3 * self.resolution)

    def _remember(self, now: float, hours: float, value: float) -> None:
        self.same_h = self.same_h + hours if value == self.last else 0.0
        if self.last is not None and value != self.last:
            self.resolution = min(abs(value - self.last), self.resolution or math.inf)
        self.at, self.last = now, value
        if not self.days or self.days[-1][0] != now // DAY_S:
            self.days = [*self.days[-_KEPT_DAYS:], [now // DAY_S, value, value]]
        today = self.days[-1]
        today[1:] = min(today[1], value), max(today[2], value)

    def state(self) -> dict[str, Any]:
        """What to store."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "SensorWatch":
        """The inverse of ``state``."""
        lists = {
            "expected": [float(value) for value in state["expected"]],
            "days": [[float(day), float(low), float(high)] for day, low, high in state["days"]],
        }
        numbers = {k: float(v) for k, v in state.items() if k not in lists and v is not None}
        return cls(**numbers, **lists)  # type: ignore[arg-type]
