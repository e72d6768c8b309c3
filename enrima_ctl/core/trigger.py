"""A condition under which a decision no longer holds, so that a new one is due before its end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Trigger:
    """A reading that leaves a range, or an instant that comes."""

    cause: str
    """For the log, after "Decided for"."""
    reading: str = ""
    low: float = -math.inf
    high: float = math.inf
    hold_s: float = 0.0
    """How long the reading must stay outside the range."""
    at_s: float = math.inf

    def is_met(self, now: float, latest: Mapping[str, float]) -> bool:
        """Whether the condition holds at this instant. A missing reading meets none."""
        value = latest.get(self.reading)
        return now >= self.at_s or (value is not None and not self.low <= value <= self.high)
