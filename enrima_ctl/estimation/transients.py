"""Readings that leave a zone's course for a while: sun on the sensor, or an open window.

They say nothing about the building, so nothing is learnt from them. A departure that lasts is
believed after all, and raises the size that the next one needs to be set aside.
"""

import math

from enrima_ctl.core.series import HOUR_S

# A transient begins at this many times the usual innovation, and at no less than the least.
_DEVIATIONS, _LEAST_K = 4.0, 0.6
_FIRST_SPREAD_K, _MEMORY_H = 0.5, 12.0
# It is over when this share of that size is left.
_OVER_SHARE = 0.6
_LONGEST_S = 4 * HOUR_S


class TransientGate:
    """An innovation gate for one zone's readings."""

    def __init__(self, spread_k: float = _FIRST_SPREAD_K):
        if not 0 <= spread_k < math.inf:
            raise ValueError("not a spread")
        self.spread_k = spread_k
        """The root mean square of recent innovations."""
        self.read_c: float | None = None
        """The reading, while it is set aside."""
        self.has_lasted = False
        """The model is to go on from that reading."""
        self._since = 0.0

    def sets_aside(
        self, now: float, hours: float, read_c: float, innovation_k: float, is_open: bool
    ) -> bool:
        """Judge a reading, which is ``innovation_k`` from what the model can explain."""
        limit_k = max(_DEVIATIONS * self.spread_k, _LEAST_K)
        if self.read_c is None or self.has_lasted:
            self._since = now
        else:
            limit_k *= _OVER_SHARE
        if not is_open and abs(innovation_k) < limit_k:
            rate = min(hours / _MEMORY_H, 1.0)
            self.spread_k = math.sqrt((1 - rate) * self.spread_k**2 + rate * innovation_k**2)
            self.read_c, self.has_lasted = None, False
            return False
        self.read_c, self.has_lasted = read_c, not 0 <= now - self._since < _LONGEST_S
        if self.has_lasted and not is_open:
            self.spread_k = max(self.spread_k, abs(innovation_k))
        return True
