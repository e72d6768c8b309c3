"""How long a zone takes to warm up or cool down, learnt from its own mornings.

The time grows with the square of the gap to be closed, as in Seem's optimum start, and the gap
is widened by a share of that to the outdoor air.
"""

import math
from typing import Any

from enrima_ctl.core.series import HOUR_S

# A zone this near its target has arrived, and one that starts nearer than the second shows nothing.
ARRIVED_K, _LEAST_GAP_K = 0.2, 1.0
_OUTDOOR_SHARE = 0.1
# Until it has been seen, 5 K take three hours when it is 25 K colder outdoors.
_FIRST_H_K2 = 3.0 / 7.5**2
# How much of its last step a warm-up is taken to have used. One that ends within its first step
# may have taken any time up to that, and must not pass for a slow one.
_FIRST_STEP_SHARE, _LATER_STEP_SHARE = 0.25, 0.6
_KEPT, _NEAREST = 12, 3


class OptimumStart:
    """One zone's warm-ups, with a ``sign`` of 1, or its cool-downs, with -1."""

    def __init__(self, sign: int, most_h: float):
        self._sign, self._most_h = sign, most_h
        self._seen: list[tuple[float, float]] = []
        """The severity in K and the hours of each recent one."""
        self._running: dict[str, float] | None = None

    def _severity_k(self, air_c: float, target_c: float, outdoor_c: float) -> float:
        outdoor_k = max(self._sign * (target_c - outdoor_c), 0.0)
        return self._sign * (target_c - air_c) + _OUTDOOR_SHARE * outdoor_k

    def lead_h(self, air_c: float, target_c: float, outdoor_c: float) -> float:
        """The time to allow: by the slowest of the recent ones that were most like this."""
        if self._sign * (target_c - air_c) <= ARRIVED_K:
            return 0.0
        severity_k = self._severity_k(air_c, target_c, outdoor_c)
        latest_first = self._seen[::-1]
        alike = sorted(latest_first, key=lambda seen: round(abs(seen[0] - severity_k)))
        rate = max((hours / k**2 for k, hours in alike[:_NEAREST]), default=_FIRST_H_K2)
        return min(rate * severity_k**2, self._most_h)

    @property
    def usual_h(self) -> float | None:
        """The mean of the recent ones."""
        return sum(hours for _, hours in self._seen) / len(self._seen) if self._seen else None

    def observe(self, now: float, air_c: float | None, target_c: float, outdoor_c: float) -> None:
        """Call it at each decision, with the temperature read and the one now being aimed for."""
        self._follow(now, air_c)
        run = self._running
        if run and self._sign * (target_c - run["target_c"]) < -ARRIVED_K:
            run = None  # It was called off.
        if run is None and air_c is not None and self._sign * (target_c - air_c) >= _LEAST_GAP_K:
            run = {
                "began": now,
                "target_c": target_c,
                "severity_k": self._severity_k(air_c, target_c, outdoor_c),
                "at": now,
                "gap_k": self._sign * (target_c - air_c),
            }
        self._running = run

    def _follow(self, now: float, air_c: float | None) -> None:
        run = self._running
        if run is None or air_c is None or not 0 <= now - run["at"] <= 2 * HOUR_S:
            self._running = None
            return
        gap_k, hours = self._sign * (run["target_c"] - air_c), (now - run["began"]) / HOUR_S
        if gap_k > ARRIVED_K and hours < self._most_h:
            run |= {"at": now, "gap_k": gap_k}
            return
        if gap_k <= ARRIVED_K:
            # A thermostat hides when in the step the zone arrived.
            share = (run["gap_k"] - ARRIVED_K) / (run["gap_k"] - gap_k)
            is_first = run["at"] == run["began"]
            most = _FIRST_STEP_SHARE if is_first else _LATER_STEP_SHARE
            hours -= (1 - min(share, most)) * (now - run["at"]) / HOUR_S
            if is_first:
                hours = min(hours, _FIRST_H_K2 * run["severity_k"] ** 2)
        self._seen = [*self._seen, (run["severity_k"], hours)][-_KEPT:]
        self._running = None

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {"seen": [list(seen) for seen in self._seen]}

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of ``state``."""
        seen = [(float(k), float(hours)) for k, hours in state["seen"]]
        self._seen = [(k, h) for k, h in seen if k >= _LEAST_GAP_K and math.isfinite(k + h)]
