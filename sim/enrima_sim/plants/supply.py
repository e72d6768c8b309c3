"""What the plant room can give the building, shared out tick by tick."""

import math


class Supply:
    """One carrier. When more is asked than there is, all get the same share from the next tick."""

    def __init__(self) -> None:
        self.most_kw = self._left_kw = math.inf
        self.asked_kw, self._share = 0.0, 1.0

    def open(self, most_kw: float) -> None:
        """Begin a tick in which this much can be drawn."""
        self._share = most_kw / self.asked_kw if self.asked_kw > most_kw else 1.0
        self.most_kw = self._left_kw = most_kw
        self.asked_kw = 0.0

    def grant(self, wanted_kw: float) -> float:
        """Draw as much of this as can be had."""
        self.asked_kw += wanted_kw
        granted_kw = min(wanted_kw * self._share, self._left_kw)
        self._left_kw -= granted_kw
        return granted_kw
