"""The tree's nodes gathered into a few like years, since a year of 8760 hours is slow to solve."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from enrima_ctl.core.series import Array
from enrima_ctl.invest.days import k_medoids
from enrima_ctl.invest.evaluation import Evaluation
from enrima_ctl.invest.goal import Goal, scenario_totals, tail_shares
from enrima_ctl.invest.stock import Stock
from enrima_ctl.invest.study import COST
from enrima_ctl.invest.tree import TreeNode
from enrima_ctl.site.invest_options import in_year

_LIKE_YEARS = 3


@dataclass(frozen=True, eq=False)
class LikeYear:
    """Nodes that are run as one."""

    node: TreeNode
    """One of them, with the mean trends of all."""
    members: list[int]


def node_weights(goal: Goal, outcome: Evaluation) -> Array:
    """What a euro at each node adds to the objective, with the outcome's worst scenarios."""
    study = goal.study
    risk = goal.risk if goal.metric == COST else 0.0
    chances = np.array([leaf.probability for leaf in study.leaves])
    totals = scenario_totals(study, outcome.metrics)[:, COST]
    weights = (1 - risk) * study.probability
    shares = tail_shares(totals, chances, study.table.confidence)
    for leaf, share in zip(study.leaves, shares, strict=True):
        weights[list(leaf.path)] += risk * share
    return np.asarray(weights * study.discount[:, COST])


def gather(stock: Stock, plan: Array, weights: Array) -> list[LikeYear]:
    """Nodes of one mode, era and set of limits, clustered by their trends and what is installed."""
    study, table = stock.study, stock.study.table
    limits = [table.max_co2_kg_year, table.min_efficiency]
    limits += [pollutant.max_kg_year for pollutant in table.pollutants.values()]
    alike = defaultdict(list)
    for node, mode in zip(study.nodes, stock.mode_of(plan), strict=True):
        its_limits = (in_year(limit, node.year - 1) for limit in limits if limit)
        alike[mode, study.modes[mode].era(node), *its_limits].append(node.index)
    trends = np.array([[*node.trends.values()] for node in study.nodes])
    lifetimes = [each.asset.lifetime_years or table.years for each in study.technologies]
    outlived = np.array([[node.year > life for life in lifetimes] for node in study.nodes])
    units = stock.units(plan)
    points = np.hstack(
        [np.log(trends + 0.1), outlived, units / np.maximum(units.max(axis=0), 1e-6)]
    )
    like_years = []
    for nodes in map(np.array, alike.values()):
        distance = cdist(points[nodes], points[nodes])
        count = max(round(_LIKE_YEARS * weights[nodes].sum() / weights.sum()), 1)
        medoids = k_medoids(distance * weights[nodes, None], count)
        nearest = distance[:, medoids].argmin(axis=1)
        for place, medoid in enumerate(medoids):
            members, node = nodes[nearest == place], study.nodes[nodes[medoid]]
            means = np.average(trends[members], axis=0, weights=weights[members])
            mean_node = replace(node, trends=dict(zip(node.trends, means.tolist(), strict=True)))
            like_years.append(LikeYear(mean_node, members.tolist()))
    return like_years
