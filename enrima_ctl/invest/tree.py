"""The scenario tree: a node for each year of each scenario (D4.3, Appendix A.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.site.invest import Invest

_DRAWS = 200


@dataclass(frozen=True, eq=False)
class TreeNode:
    """One year of one scenario."""

    index: int
    year: int
    """From 1."""
    path: tuple[int, ...]
    """The nodes from the root to this one."""
    scenario: tuple[int, ...]
    """The branch taken at each stage so far, from 1."""
    probability: float
    trends: dict[str, float]

    @property
    def label(self) -> str:
        """The scenario's name, such as ``3.1``; ``all`` in the first stage."""
        return ".".join(map(str, self.scenario)) or "all"


def build_tree(study: Invest) -> list[TreeNode]:
    """The nodes, year by year.

    A trend's mean is its compound growth in every year. Each new stage releases the variance that
    has built up since the last, so that in those years the variance is exact too.
    """
    rng = np.random.default_rng(study.seed)
    names = list(study.trends)
    growth = np.array([1 + trend.growth for trend in study.trends.values()])
    volatility = np.array([trend.volatility for trend in study.trends.values()])
    nodes = [TreeNode(0, 1, (0,), (), 1.0, dict.fromkeys(names, 1.0))]
    stage_start = 1
    for year in range(2, study.years + 1):
        branches = year in study.branch_years and bool(volatility.any())
        variance = (1 + (volatility / growth) ** 2) ** (year - stage_start) - 1
        for parent in [node for node in nodes if node.year == year - 1]:
            shocks = _shocks(study, variance, rng) if branches else np.ones((1, len(names)))
            for branch, shock in enumerate(shocks, 1):
                values = np.array(list(parent.trends.values())) * growth * shock
                nodes.append(
                    TreeNode(
                        len(nodes),
                        year,
                        (*parent.path, len(nodes)),
                        (*parent.scenario, branch) if branches else parent.scenario,
                        parent.probability / len(shocks),
                        dict(zip(names, values.tolist(), strict=True)),
                    )
                )
        stage_start = year if branches else stage_start
    return nodes


def _shocks(study: Invest, variance: Array, rng: np.random.Generator) -> Array:
    """A row of factors for each branch, with mean 1 and the given variance in each column."""
    random = np.flatnonzero(variance)
    names = [list(study.trends)[i] for i in random]
    scores = _scores(study.branches, _correlation(study, names), rng)
    scores = scores[np.argsort(scores[:, 0])]
    shocks = np.ones((study.branches, len(variance)))
    for name, column, score in zip(names, random, scores.T, strict=True):
        shocks[:, column] = _lognormal(score, variance[column], name)
    return shocks


def _correlation(study: Invest, names: list[str]) -> Array:
    matrix = np.eye(len(names))
    for row, name in enumerate(names):
        for other, value in study.trends[name].correlation.items():
            if other in names:
                matrix[row, names.index(other)] = matrix[names.index(other), row] = value
    if np.linalg.eigvalsh(matrix)[0] < -1e-9:
        raise InputError("invest.trends: the correlations contradict each other; weaken them")
    return matrix


def _scores(count: int, correlation: Array, rng: np.random.Generator) -> Array:
    """Standard scores: of many draws, the one that is least skewed and best correlated.

    The correlation is exact where there are more branches than trends.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    draws = rng.standard_normal((_DRAWS, count, len(correlation)))
    left, _, right = np.linalg.svd(draws - draws.mean(axis=1, keepdims=True), full_matrices=False)
    scores = left[:, :, : count - 1] @ right[:, : count - 1] @ root
    scores /= scores.std(axis=1, keepdims=True)
    skew = (scores**3).mean(axis=1)
    miss = scores.transpose(0, 2, 1) @ scores / count - correlation
    return np.asarray(scores[np.argmin((skew**2).sum(axis=1) + (miss**2).sum(axis=(1, 2)))])


def _lognormal(score: Array, variance: float, name: str) -> Array:
    def factors(spread: float) -> Array:
        values = np.exp(spread * score)
        return np.asarray(values / values.mean())

    if factors(10.0).var() <= variance:
        raise InputError(
            f"invest.trends.{name}.volatility: is too high for {len(score)} branches to match; "
            "lower it, or add branches or branch_years"
        )
    return factors(brentq(lambda spread: factors(spread).var() - variance, 0.0, 10.0))
