"""Bounds and balances that a plan must keep, collected and then tested all at once."""

from typing import Any

import numpy as np

from enrima_ctl.core.series import Array

TOLERANCE_KW = 0.02


class Checks:
    """Quantities, with a value for each step, that must lie within limits."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._excesses: list[Array] = []

    def within(
        self, name: str, values: Array, low: Any, high: Any, tolerance: float = TOLERANCE_KW
    ) -> None:
        """Require a quantity to stay between two limits. ``name`` follows "the plan breaks"."""
        self._names.append(name)
        self._excesses.append(np.maximum(low - values, values - high) - tolerance)

    def equal(self, name: str, values: Array, due: Any, tolerance: float = TOLERANCE_KW) -> None:
        """Require a balance to close."""
        self.within(name, values, due, due, tolerance)

    def first_broken(self) -> str | None:
        """The name of the first check that fails."""
        broken = np.array(self._excesses).max(axis=1) > 0
        return self._names[int(broken.argmax())] if broken.any() else None
