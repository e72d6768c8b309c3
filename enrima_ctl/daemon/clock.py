"""The daemon's two clocks, and limits on how often something may happen."""

import ctypes
import os
import sys
import time
from pathlib import Path
from typing import Literal

from enrima_ctl.core.series import DAY_S

JUMP_S = 10.0
# 2020-01-01. A gateway with no battery boots in an earlier year, such as 1970 or 2000.
_EARLIEST_S = 1_577_836_800
_TIME_ERROR = 5  # What adjtimex(2) returns while no time service steers the clock.
ROOT = Path("/")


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

    def source(self) -> Literal["synchronised", "restored", "unknown"]:
        """Whether a time service has set the wall clock, or it can only be a saved time."""
        by_kernel = kernel_is_synchronised()
        if by_kernel or _exists("run/systemd/timesync/synchronized"):
            return "synchronised"
        hardware_s = _text("sys/class/rtc/rtc0/since_epoch") or ""
        if hardware_s.isdecimal() and abs(int(hardware_s) - self.now()) < DAY_S:
            return "unknown"
        # A container has no hardware clock either, but takes its time from its host.
        boots = _exists("run/systemd/system") or _exists("etc/fake-hwclock.data")
        boots &= not _exists("run/systemd/container")
        can_tell = by_kernel is not None or _exists("run/systemd/timesync")
        return "restored" if boots and can_tell else "unknown"

    def jump_s(self) -> float:
        """How far the wall clock was set since the last call, or 0 if it only drifted."""
        before, self._offset_s = self._offset_s, self.now() - self.monotonic()
        jump_s = self._offset_s - before
        return jump_s if abs(jump_s) > JUMP_S else 0.0


def kernel_is_synchronised() -> bool | None:
    """What ``timedatectl`` reports, whichever the time service; None if it cannot be asked."""
    if sys.platform != "linux":
        return None
    # A ``struct timex`` of zeros reads the state, and changes nothing.
    state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    return None if state < 0 else state != _TIME_ERROR


def boot_id() -> str | None:
    """What tells this boot of Linux from any other."""
    return _text("proc/sys/kernel/random/boot_id")


def _exists(path: str) -> bool:
    return os.access(ROOT / path, os.F_OK)


def _text(path: str) -> str | None:
    try:
        return (ROOT / path).read_text().strip()
    except OSError:
        return None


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
