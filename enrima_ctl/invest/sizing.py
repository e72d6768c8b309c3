"""The cheapest variation of a plan, by cutting planes on a few years of 8760 hours."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.evaluation import Evaluation
from enrima_ctl.invest.goal import Goal
from enrima_ctl.invest.like_years import LikeYear, gather, node_weights
from enrima_ctl.invest.lp import INF, Columns, OutOfTimeError, Terms, add_rows, solve
from enrima_ctl.invest.operation import Cut, Operation
from enrima_ctl.invest.search import StudyModel
from enrima_ctl.invest.stock import Stock
from enrima_ctl.invest.study import COST, Era, Study
from enrima_ctl.invest.tree import TreeNode
from enrima_ctl.invest.variation import Variation, restricted

# As a share of the cost of doing nothing. An optimum is flat, so sizes need far less than 0.2%.
_TOLERANCE = 5e-5
# A step changes a size by at most this share of itself, or a fifth of that of its limit.
_STEP = 0.25
_MAX_PASSES = 100
_ONLY_COST = np.eye(3)[COST]


@dataclass(frozen=True, eq=False)
class Sized:
    """A plan, with its weighted cost and its operation on the typical days."""

    plan: Array
    cost_eur: float
    outcome: Evaluation


@dataclass(frozen=True, eq=False)
class _Group:
    """The nodes of a like year that are in one mode."""

    like: LikeYear
    mode: int
    nodes: list[int]
    weights: Array


class Sizer:
    """Finds variations of one plan. What it learns of operation serves them all."""

    def __init__(
        self,
        model: StudyModel,
        hourly: Study,
        goal: Goal,
        start: Evaluation,
        deadline: float,
        tick: Callable[[], None],
    ):
        self.model, self._stock, self._start = model, model.stock, start
        self._hourly, self._deadline, self._tick = hourly, deadline, tick
        self._goal, self.weights = goal, node_weights(goal, start)
        self.tolerance_eur = _TOLERANCE * float(
            self.weights @ np.abs(model.do_nothing.metrics[:, COST]) + 1
        )
        self._like_years = gather(model.stock, start.plan, self.weights)
        self._owning_eur = self.owning_eur(model.stock)
        self._operation = lru_cache(4)(self._new_operation)
        self._costs: dict[tuple[Any, ...], float] = {}
        self._cuts: dict[tuple[LikeYear, int], list[Cut]] = defaultdict(list)
        self._needs = [cut for cut in model.cuts if not cut.weights.any()]
        """What single nodes need to be feasible."""
        bought = (c for c in model.stock.changes if c.action == "buy" and c.node.year == 1)
        self._sizes = np.array([change.terms[0][0] for change in bought], dtype=np.int32)

    def owning_eur(self, stock: Stock, option: str | None = None) -> Array:
        """What each column of a plan adds to the weighted cost of owning, of one option or all."""
        eur = np.zeros(stock.size)
        names = {each.name for each in stock.study.technologies if each.option == option}
        for (node, name, account), terms in stock.accounts.items():
            if not account.startswith("embodied") and (option is None or name in names):
                for column, amount in terms:
                    eur[column] += self.weights[node] * amount
        return eur

    def _new_operation(self, mode: int, era: Era) -> Operation:
        return Operation(self._hourly, mode, era)

    def operation(self, mode: int, node: TreeNode) -> Operation:
        """The program that runs all the hours of a node."""
        if self._hourly is self.model.study:
            return self.model.operation(mode, node)
        operation = self._operation(mode, self._hourly.modes[mode].era(node))
        operation.allow(self._deadline - time.monotonic())
        return operation

    def best(
        self,
        variation: Variation,
        near: Array,
        against_eur: float | None = None,
        extra_eur: Array | float = 0.0,
    ) -> Sized | None:
        """The cheapest plan of a variation, or None if it has none.

        With ``against_eur``, only the difference from that cost matters, to a few per cent.
        ``extra_eur`` is added to the columns' costs.
        """
        groups, owning_eur = self._groups(variation), self._owning_eur + extra_eur
        for group in groups:
            if not self._cuts[group.like, group.mode]:
                self._running_eur(group, near)
        master = _Master(self._stock, self._start.plan, variation, groups, owning_eur)
        best, best_eur = near, INF
        for _ in range(_MAX_PASSES):
            master.add(self._cuts, self._needs)
            enough_eur = self.tolerance_eur
            if against_eur is not None and best_eur < INF:
                enough_eur = max(enough_eur, 0.03 * abs(best_eur - against_eur))
            # Short steps keep each solve near the last. A long one then proves the optimum.
            found = master.solve(self._sizes, best)
            if found is None or found[1] > best_eur - enough_eur:
                found = master.solve(self._sizes)
            if found is None:
                return None
            plan, bound_eur = found
            if bound_eur < best_eur - enough_eur:
                eur = float(owning_eur @ plan) + sum(self._running_eur(g, plan) for g in groups)
                if eur < best_eur:
                    best, best_eur = plan, eur
            elif outcome := self._at_every_node(best):
                # Under this plan, other scenarios may be the worst.
                shift = node_weights(self._goal, outcome) - self.weights
                return Sized(best, best_eur + float(shift @ outcome.metrics[:, COST]), outcome)
            else:
                best_eur = INF
        raise OutOfTimeError

    def _groups(self, variation: Variation) -> list[_Group]:
        groups = []
        for like in self._like_years:
            for mode in sorted({variation.modes[node] for node in like.members}):
                nodes = [node for node in like.members if variation.modes[node] == mode]
                groups.append(_Group(like, mode, nodes, self.weights[nodes]))
        return groups

    def _running_eur(self, group: _Group, plan: Array) -> float:
        units = np.average(self._stock.units(plan)[group.nodes], axis=0, weights=group.weights)
        return self._year_eur(group.like, group.mode, units) * float(group.weights.sum())

    def _year_eur(self, like: LikeYear, mode: int, units: Array) -> float:
        """A year's running cost, which is infinite if it cannot be run."""
        key = like, mode, *units.round(9)
        if key not in self._costs:
            self._tick()
            if time.monotonic() > self._deadline:
                raise OutOfTimeError
            run = self.operation(mode, like.node).run(like.node, units, _ONLY_COST)
            self._cuts[like, mode] += run.cuts
            self._costs[key] = float(run.metrics[COST]) if run.feasible else INF
        return self._costs[key]

    def _at_every_node(self, plan: Array) -> Evaluation | None:
        """A plan on the typical days. None if it fails on them, or in any hour of year 1."""
        model, root = self.model, self.model.study.nodes[0]
        units, modes = self._stock.units(plan), self._stock.mode_of(plan)
        by_node = {
            node.index: model.operation(modes[node.index], node).run(
                node, units[node.index], _ONLY_COST
            )
            for node in model.study.tour
        }
        runs = [by_node[index] for index in sorted(by_node)]
        first = self.operation(modes[0], root).run(root, units[0], _ONLY_COST)
        if failed := [run for run in (*runs, first) if not run.feasible]:
            self._needs += [run.cuts[0] for run in failed]
            return None
        metrics = self._stock.metrics(plan) + np.array([run.metrics for run in runs])
        return Evaluation(plan, [run.flows for run in runs], metrics)


class _Master:
    """A variation's MILP, in which each group's running cost is known through cuts."""

    def __init__(
        self, stock: Stock, plan: Array, variation: Variation, groups: list[_Group], eur: Array
    ):
        self._stock, self._modes, self._groups = stock, variation.modes, groups
        program, whole = restricted(stock, plan, variation)
        self._program = program
        self._running = program.columns(len(groups), -INF)
        self._units = [program.columns(stock.most.shape[1]) for _ in groups]
        for group, columns in zip(groups, self._units, strict=True):
            shares = list(zip(group.nodes, group.weights / group.weights.sum(), strict=True))
            for index, mean in enumerate(columns):
                terms = [(c, v * share) for n, share in shares for c, v in stock.working[n][index]]
                program.row([*terms, (mean, -1.0)], 0.0, 0.0)
        cost = np.zeros(len(program.lower))
        cost[: stock.size], cost[self._running] = eur, [group.weights.sum() for group in groups]
        self._highs = highs = program.load(cost)
        columns = np.array(whole, np.int32)
        highs.changeColsIntegrality(len(whole), columns, np.ones(len(whole), np.uint8))
        highs.setOptionValue("mip_rel_gap", _TOLERANCE / 10)
        highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
        self._added: set[Cut] = set()

    def add(self, cuts: dict[tuple[LikeYear, int], list[Cut]], needs: list[Cut]) -> None:
        """Add those of the cuts that it lacks."""
        rows: dict[Cut, Terms] = {}
        for group, running, units in zip(self._groups, self._running, self._units, strict=True):
            for cut in cuts[group.like, group.mode]:
                if cut not in self._added:
                    rows[cut] = [(running, cut.weights[COST]), *zip(units, -cut.slope, strict=True)]
        for cut in needs:
            if cut not in self._added and cut.mode == self._modes[cut.node]:
                working = zip(self._stock.working[cut.node], cut.slope, strict=True)
                summed: dict[int, float] = defaultdict(float)
                for terms, slope in working:
                    for column, value in terms:
                        summed[column] -= slope * value
                rows[cut] = list(summed.items())
        add_rows(self._highs, list(rows.values()), [cut.base for cut in rows], INF)
        self._added |= set(rows)

    def solve(self, sizes: Columns, near: Array | None = None) -> tuple[Array, float] | None:
        """The best plan and its cost by the cuts, perhaps within a step of another."""
        highs, stock = self._highs, self._stock
        lower, upper = np.zeros(len(sizes)), np.array([self._program.upper[c] for c in sizes])
        if near is not None:
            step = np.maximum(_STEP * np.maximum(near[sizes], upper / 5), np.minimum(upper / 2, 1))
            step = np.where(upper == 1, 1.0, step)
            lower, upper = (np.clip(near[sizes] + way * step, 0, upper) for way in (-1, 1))
        highs.changeColsBounds(len(sizes), sizes, lower, upper)
        if not solve(highs):
            return None
        plan = np.maximum(highs.getSolution().col_value[: stock.size], 0.0)
        whole = [each.column for each in stock.whole]
        plan[whole] = plan[whole].round()
        return plan, highs.getObjectiveValue()
