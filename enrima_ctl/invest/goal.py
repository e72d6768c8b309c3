"""What is minimised: mean and CVaR over the scenarios (D7.3 Eqs. 27, 29, 32 and 46-53)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.lp import INF, Columns, LinearProgram
from enrima_ctl.invest.study import COST, Study

TIE_BREAK = 1e-3


def cvar(values: Array, probability: Array, confidence: float) -> float:
    """The mean of the highest values, whose probability is 1 less the confidence."""
    return float(tail_shares(values, probability, confidence) @ values)


def tail_shares(values: Array, probability: Array, confidence: float) -> Array:
    """The weight of each value in the CVaR."""
    order, share = np.argsort(-values), np.zeros(len(values))
    above = np.cumsum(probability[order]) - probability[order]
    share[order] = np.clip(1 - confidence - above, 0, probability[order])
    return np.asarray(share / share.sum())


def scenario_totals(study: Study, metrics: Array) -> Array:
    """Discounted sums by scenario and metric, from amounts by node and metric."""
    paths = np.array([leaf.path for leaf in study.leaves])
    return np.asarray((metrics * study.discount)[paths].sum(axis=1))


def expected(study: Study, metrics: Array) -> Array:
    """The expected discounted sum of each metric."""
    return np.asarray(study.probability @ (metrics * study.discount))


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective, and caps on the expected totals of metrics.

    Pure CVaR does not care about the other scenarios, nor pure CO₂ about money, so the mean and the
    cost always keep a small weight. Programs measure each metric in multiples of its ``scale``.
    """

    study: Study
    scale: Array
    metric: int = COST
    risk_weight: float = 0.0
    caps: Mapping[int, float] = field(default_factory=dict)

    @property
    def weights(self) -> Array:
        """What a scaled unit of each metric weighs, risk apart."""
        weights = np.zeros(3)
        weights[COST] = TIE_BREAK
        weights[self.metric] = 1.0
        return weights

    @property
    def used(self) -> list[int]:
        """The metrics that matter."""
        return sorted({COST, self.metric, *self.caps})

    @property
    def risk(self) -> float:
        """The weight of the CVaR."""
        return min(self.risk_weight, 1 - TIE_BREAK)

    def value(self, metrics: Array) -> float:
        """The scaled objective, from amounts by node and metric."""
        study = self.study
        mean = expected(study, metrics) / self.scale
        totals = scenario_totals(study, metrics)[:, self.metric] / self.scale[self.metric]
        chances = np.array([leaf.probability for leaf in study.leaves])
        tail = cvar(totals, chances, study.table.confidence)
        return float(self.weights @ mean + self.risk * (tail - mean[self.metric]))

    def excess(self, metrics: Array) -> float:
        """The most by which a cap is passed, scaled; zero within rounding."""
        mean = expected(self.study, metrics)
        over = max(((mean[k] - cap) / self.scale[k] for k, cap in self.caps.items()), default=0.0)
        return float(over) if over > 1e-6 else 0.0

    def add_to(
        self, program: LinearProgram, amounts: Columns
    ) -> tuple[dict[int, float], list[int]]:
        """Add the goal over columns by node and metric. Gives the costs, and the caps' rows."""
        study = self.study
        share = study.probability[:, None] * study.discount
        weights = self.weights
        weights[self.metric] -= self.risk
        cost = dict(zip(amounts.ravel().tolist(), (share * weights).ravel().tolist(), strict=True))
        if self.risk:
            threshold = program.column(-INF)
            cost[threshold] = self.risk
            for leaf in study.leaves:
                above = program.column()
                cost[above] = self.risk * leaf.probability / (1 - study.table.confidence)
                path = [
                    (amounts[i, self.metric], study.discount[i, self.metric]) for i in leaf.path
                ]
                program.row([*path, (threshold, -1.0), (above, -1.0)], -INF, 0.0)
        rows = []
        for metric, cap in self.caps.items():
            terms = zip(amounts[:, metric].tolist(), share[:, metric].tolist(), strict=True)
            rows.append(program.row(terms, -INF, cap / self.scale[metric]))
        return cost, rows

    def alone(self, metric: int) -> Array:
        """The weights with which to run a node for one metric only."""
        return np.asarray(np.eye(3)[metric] / self.scale)

    def direction(self, duals: Array) -> Array:
        """The weights with which to run a node, from what its scaled metrics are worth."""
        worth = np.zeros(3)
        worth[self.used] = np.maximum(duals[self.used], 0)
        worth = worth / worth.sum() if worth.sum() > 1e-12 else self.weights
        return np.asarray(np.where(worth < 1e-5, 0.0, worth) / self.scale)
