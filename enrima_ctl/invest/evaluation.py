"""What a plan really gives, found by running every node."""

from dataclasses import dataclass

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.goal import Goal
from enrima_ctl.invest.layout import Layout
from enrima_ctl.invest.lp import INF, LinearProgram, SolverError, solve
from enrima_ctl.invest.operation import Run

_EXCESS_COST = 1e6


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A plan with its operation."""

    plan: Array
    flows: list[Array]
    """By node, in the columns of its mode."""
    metrics: Array
    """Cost, CO₂ and primary energy by node, of owning and running together."""


def unserved_kwh(layout: Layout, outcome: Evaluation) -> dict[str, Array]:
    """Unmet demand by node, of the carriers that have any, for a plan that keeps one mode."""
    short = {
        carrier: np.array([layout.hours @ flows[columns] for flows in outcome.flows]).round(3)
        for carrier, columns in layout.unserved.items()
    }
    return {carrier: kwh for carrier, kwh in short.items() if kwh.any()}


def blend(
    goal: Goal, plan: Array, owning: Array, passes: list[list[Run]]
) -> tuple[Evaluation, Array]:
    """The best mix of several operations of each node, and what each node's metrics are worth.

    A cap on an expected total ties the nodes together. Any mix of a node's operations is an
    operation too, so this finds how to share the cap among them, or comes as near as it can.
    """
    program, nodes = LinearProgram(), len(owning)
    amounts = program.columns(nodes * 3, -INF).reshape(nodes, 3)
    parts = program.columns(nodes * len(passes)).reshape(nodes, -1)
    relief = {metric: program.column() for metric in goal.caps}
    running = np.array([[run.metrics for run in runs] for runs in passes])
    rows = np.zeros((nodes, 3), dtype=int)
    for node in range(nodes):
        program.row([(part, 1.0) for part in parts[node]], 1.0, 1.0)
        for metric, scale in enumerate(goal.scale):
            terms = list(zip(parts[node], -running[:, node, metric] / scale, strict=True))
            terms += [(relief[metric], 1.0)] if metric in relief else []
            fixed = owning[node, metric] / scale
            rows[node, metric] = program.row([(amounts[node, metric], 1.0), *terms], fixed, fixed)
    costs, _ = goal.add_to(program, amounts)
    costs |= dict.fromkeys(relief.values(), _EXCESS_COST)
    cost = np.zeros(len(program.lower))
    cost[list(costs)] = list(costs.values())
    highs = program.load(cost)
    if not solve(highs):
        raise SolverError("the operations cannot be mixed")
    solution = highs.getSolution()
    mix = np.array(solution.col_value)[parts]
    flows = [mix[node] @ np.array([runs[node].flows for runs in passes]) for node in range(nodes)]
    metrics = owning + np.einsum("np,pnm->nm", mix, running)
    return Evaluation(plan, flows, metrics), np.array(solution.row_dual)[rows]
