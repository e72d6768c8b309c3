"""The daemon's two clocks, and limits on how often something may happen."""

import time

JUMP_S = 10.0
# 2020-01-01. A gateway with no battery boots in an earlier year, such as 1970 or 2000.
_EARLIEST_S = 1_577_836_800


class Clock:
    """The wall clock for instants, and the monotonic clock for ages."""

    def __init__(self) -> None:
        self._offset_s = self.now() - self.monotonic()

    def now(self) -> float:
        """Seconds since the epoch."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds that only ever count up."""
        return time.monotonic()

    def is_set(self) -> bool:
        """Whether the wall clock can be right."""
        return self.now() >= _EARLIEST_S

    def jump_s(self) -> float:
        """How far the wall clock was set since the last call, or 0 if it only drifted."""
        before, self._offset_s = self._offset_s, self.now() - self.monotonic()
        jump_s = self._offset_s - before
        return jump_s if abs(jump_s) > JUMP_S else 0.0


class TokenBucket:
    """A token bucket: ``burst`` at once, and then one every ``every_s``."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._slack_s = (burst - 1) * every_s
        self._every_s = every_s
        self._full_at = float("-inf")

    def wait_s(self, monotonic: float) -> float:
        """How long until the next is allowed."""
        return max(0.0, self._full_at - self._slack_s - monotonic)

    def spend(self, monotonic: float) -> None:
        """Count one, even if it has to wait."""
        self._full_at = max(self._full_at, monotonic) + self._every_s

    def take(self, monotonic: float) -> bool:
        """Count one if it is allowed now."""
        allowed = self.wait_s(monotonic) == 0
        if allowed:
            self.spend(monotonic)
        return allowed
