"""Intervals from daily residuals that are correlated in time.

The noise is a white part plus a first-order autoregressive one. Neither the share nor the memory
is well known from a few months, so every result is averaged over a grid of both, weighted by
the restricted likelihood.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from enrima_ctl.core.series import Array

CONFIDENCE = 0.9
# The correlated share of the variance, and its correlation from one day to the next.
_NOISES = [(0.0, 0.0), *((s, r) for s in (0.3, 0.65, 0.95) for r in (0.3, 0.6, 0.8, 0.9))]
# The verdict's threshold is lowest at about eight times this many days.
_PRIOR_DAYS = 12.0
_MAX_DAYS = 730
_Z = NormalDist().inv_cdf(0.5 + CONFIDENCE / 2)


@dataclass(frozen=True)
class Estimate:
    """A saving, which is positive if the controller uses less, with a Student's t error."""

    value: float
    error: float
    freedom: float
    baseline: float = math.nan
    """What would have been used without the controller."""

    @property
    def margin(self) -> float:
        """Half the width of the interval."""
        return self.error * math.sqrt(self.freedom * math.expm1(_Z**2 / (self.freedom - 0.5)))

    @property
    def low(self) -> float:
        """The interval's lower end."""
        return self.value - self.margin

    @property
    def high(self) -> float:
        """The interval's upper end."""
        return self.value + self.margin

    @property
    def score(self) -> float:
        """The normal deviate that is as unlikely as this value, if nothing is saved."""
        t = self.value / max(self.error, 1e-9)
        return math.copysign(math.sqrt((self.freedom - 0.5) * math.log1p(t * t / self.freedom)), t)


def threshold(days: int) -> float:
    """The score that a verdict needs: the normal mixture boundary of a confidence sequence.

    With no saving, the chance that the score ever passes it is 5% on each side, however often
    one looks.
    """
    ratio = days / _PRIOR_DAYS
    return math.sqrt((1 + 1 / ratio) * math.log((1 + ratio) / (1 - CONFIDENCE) ** 2))


def days_to_verdict(estimate: Estimate, days: int) -> int | None:
    """How many more days a verdict takes, if the saving is as estimated. None if over two years."""
    score = abs(estimate.score)
    totals = range(days, days + _MAX_DAYS)
    return next((n - days for n in totals if score * math.sqrt(n / days) > threshold(n)), None)


def basis(columns: Array) -> Array:
    """Orthonormal columns that span the same space. Those that repeat others drop out."""
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-7 * sizes[0]])


def _correlations(days: Array) -> Iterator[Array]:
    apart = np.abs(days[:, None] - days).astype(np.intp)
    for share, memory in _NOISES:
        by_lag = share * memory ** np.arange(apart.max() + 1)
        by_lag[0] = 1.0
        yield by_lag[apart]


def _fits(design: Array, values: Array, days: Array) -> tuple[Array, Array, Array, Array]:
    """By noise: its weight, its variance, the first coefficient, and that one's unit variance."""
    freedom, rows = len(values) - design.shape[1], []
    for correlation in _correlations(days):
        root = np.linalg.cholesky(correlation)
        white = np.linalg.solve(root, np.column_stack([design, values]))
        x, y = white[:, :-1], white[:, -1]
        inverse = np.linalg.inv(x.T @ x)
        coefficients = inverse @ (x.T @ y)
        variance = max(float(np.sum((y - x @ coefficients) ** 2)) / freedom, 1e-18)
        determinants = 2 * np.log(root.diagonal()).sum() - np.linalg.slogdet(inverse)[1]
        likelihood = -(determinants + freedom * math.log(variance)) / 2
        rows.append((likelihood, variance, coefficients[0], inverse[0, 0]))
    likelihoods, variances, firsts, units = np.array(rows).T
    weights = np.exp(likelihoods - likelihoods.max())
    return weights / weights.sum(), variances, firsts, units


def effect(treated: Array, others: Array, values: Array, days: Array) -> Estimate | None:
    """The coefficient of one column beside others; None if they leave it undetermined."""
    others = basis(others)
    freedom = len(values) - others.shape[1] - 1
    if freedom < 5 or np.sum((treated - others @ (others.T @ treated)) ** 2) < 0.05:
        return None
    weights, variances, firsts, units = _fits(np.column_stack([treated, others]), values, days)
    mean = float(weights @ firsts)
    return Estimate(mean, math.sqrt(weights @ (variances * units + (firsts - mean) ** 2)), freedom)


class DailyNoise:
    """The noise of a fitted model, learnt from its residuals on some days."""

    def __init__(self, design: Array, residuals: Array, days: Array):
        design = basis(design)
        self.freedom = len(residuals) - design.shape[1]
        weights, variances, _, _ = _fits(design, residuals, days)
        self._variances = weights * variances

    def error_of_sum(self, weights: Array) -> float:
        """The standard error of a weighted sum of the noise on consecutive days."""
        products = np.correlate(weights, weights, "full")[len(weights) - 1 :]
        lags = np.arange(1, len(weights))
        sums = [products[0] + 2 * share * products[1:] @ memory**lags for share, memory in _NOISES]
        return math.sqrt(max(self._variances @ sums, 0.0))
