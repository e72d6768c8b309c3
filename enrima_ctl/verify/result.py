"""What either method finds, and how it is said."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_ctl.site.trial import Arm
from enrima_ctl.verify.measurements import Mask, Measurements
from enrima_ctl.verify.statistics import CONFIDENCE, Estimate, threshold

Verdict = Literal["saving", "losing", "undecided"]
DISCOMFORT = (signals.TOO_COLD.name, signals.TOO_WARM.name)
# More discomfort than this in a day is named beside a saving.
_NOTICEABLE_KH = 0.25


@dataclass
class Verification:
    """The saving over the days that count. With too few of them it has no estimates."""

    method: Literal["alternating_days", "before_after"]
    data: Measurements
    arms: dict[Arm, Mask]
    """The days that count, in each mode."""
    carriers: dict[str, Estimate] = field(default_factory=dict)
    cost_eur: Estimate | None = None
    co2_kg: Estimate | None = None
    fits: dict[str, dict[str, float]] = field(default_factory=dict)
    """By carrier, the statistics of its baseline model."""
    expected_eur: Array | None = None
    """Each day's cost by the baseline models."""
    days_needed: int | None = None
    obstacle: str | None = None
    """Why no verdict can be given, whatever the estimate."""
    warnings: list[str] = field(default_factory=list)

    @property
    def counted(self) -> Mask:
        """The days that the saving is summed over."""
        both = self.method == "alternating_days"
        return self.arms["controller"] | (self.arms["baseline"] & both)

    @property
    def days(self) -> int:
        """How many those are."""
        return int(self.counted.sum())

    @property
    def span(self) -> tuple[date, date]:
        """The first and the last of them."""
        days = np.flatnonzero(self.counted) if self.days else (0, -1)
        return self.data.dates[days[0]], self.data.dates[days[-1]]

    @property
    def verdict(self) -> Verdict:
        """Whether the cost is shown to be lower or higher."""
        cost = self.cost_eur
        if cost is None or self.obstacle or abs(cost.score) <= threshold(self.days):
            return "undecided"
        return "saving" if cost.value > 0 else "losing"

    def comfort(self, arm: Arm) -> dict[str, float | None]:
        """The mean discomfort of a day in one mode, summed over the zones."""
        found: dict[str, float | None] = {}
        for name in DISCOMFORT:
            daily = self.data.daily_sum(self.data[name])[self.arms[arm]]
            found[f"{name}_per_day"] = float(np.nanmean(daily)) if any(daily >= 0) else None
        return found

    def extra_discomfort_kh(self) -> float | None:
        """How much more discomfort a day has under the controller, if that is noticeable."""
        ours, theirs = (list(self.comfort(arm).values()) for arm in ("controller", "baseline"))
        extras = [a - b for a, b in zip(ours, theirs, strict=True) if a and b is not None]
        extra_kh = sum(max(extra, 0) for extra in extras)
        return extra_kh if extra_kh > _NOTICEABLE_KH else None

    def sentence(self) -> str:
        """The verdict, with all that qualifies it."""
        cost, symbol = self.cost_eur, self.data.site.money.symbol
        if cost is None or self.verdict == "undecided":
            if self.days_needed:
                wait = f"About {self.days_needed} more days are needed."
            else:
                wait = "The difference in cost is too small to be sure of."
            return f"No verdict after {self.days} days. {self.obstacle or wait}"
        low, high = sorted((abs(cost.low), abs(cost.high)))
        digits = 0 if high >= 100 else 2
        days = f"{self.days} days"
        if self.method == "alternating_days":
            days += ", had it run on all of them"
        text = (
            f"The controller {'saves' if cost.value > 0 else 'loses'} money: "
            f"{abs(cost.value):.{digits}f} {symbol} in {days} "
            f"({CONFIDENCE:.0%} interval: {low:.{digits}f} to {high:.{digits}f})."
        )
        if omitted := self.data.omissions():
            text += f" That leaves out {' and '.join(omitted)}."
        if extra_kh := self.extra_discomfort_kh():
            text += f" Comfort is worse, by {extra_kh:.1f} K·h a day."
        return text

    def notes(self) -> list[str]:
        """The warnings, and what was not measured."""
        omitted = self.data.omissions()
        notes = [*self.data.warnings, *self.warnings]
        notes += [f"Not measured, and in no figure: {', '.join(omitted)}."] if omitted else []
        if None in self.comfort("controller").values() and self.days:
            notes.append("No room temperature was recorded, so comfort is not known.")
        return notes

    def to_json(self) -> dict[str, Any]:
        """The document of ``enrima verify --json``."""
        return {
            "site": self.data.site.name,
            "currency": self.data.site.currency,
            "method": self.method,
            "first_day": self.span[0].isoformat(),
            "last_day": self.span[1].isoformat(),
            "days": self.days,
            "confidence": CONFIDENCE,
            "verdict": self.verdict,
            "summary": self.sentence(),
            "days_needed": self.days_needed,
            "carriers": {
                name: _numbers(each, "kwh") | self.fits.get(name, {})
                for name, each in self.carriers.items()
            },
            "cost": self.cost_eur and _numbers(self.cost_eur, "eur"),
            "co2": self.co2_kg and _numbers(self.co2_kg, "kg"),
            "modes": {
                arm: {"days": int(days.sum())} | self.comfort(arm)
                for arm, days in self.arms.items()
            },
            "warnings": self.notes(),
        }


def _numbers(estimate: Estimate, unit: str) -> dict[str, float | None]:
    found = {"saving": estimate.value, "low": estimate.low, "high": estimate.high}
    found["baseline"] = estimate.baseline
    return {f"{name}_{unit}": v if math.isfinite(v) else None for name, v in found.items()}
