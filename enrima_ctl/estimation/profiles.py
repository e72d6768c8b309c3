"""What a schedule usually gets wrong at each hour, learnt from the controller's own history."""

from typing import Any

import numpy as np

from enrima_ctl.core.schedule import DAYS, SLOTS_PER_DAY
from enrima_ctl.core.series import Array

PROFILE_HOURS = 48  # Those of a working day, then those of a day off.


def profile_hour(codes: Any) -> Any:
    """From places in a timetable to places in a learnt profile."""
    day, slot = np.divmod(codes, SLOTS_PER_DAY)
    return (day % len(DAYS) >= 5) * 24 + slot // 4


class LearntProfile:
    """A correction for each hour of a working day and of a day off."""

    def __init__(self, rate: float, values: list[float] | None = None):
        self._rate = rate
        self.values: Array = np.array(values or [0.0] * PROFILE_HOURS, dtype=float)
        if self.values.shape != (PROFILE_HOURS,) or not np.isfinite(self.values).all():
            raise ValueError("not a learnt profile")

    def learn(self, hour: int, error: float, hours: float, most: float = np.inf) -> None:
        """Take up part of an error that was left after this profile's correction.

        Neither the error nor the correction counts for more than ``most``.
        """
        change = self._rate * min(hours, 1.0) * min(max(error, -most), most)
        self.values[hour] = min(max(self.values[hour] + change, -most), most)
