"""The best operation of a node, given what is installed, and the cuts that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.layout import Layout
from enrima_ctl.invest.lp import INF, SolverError, solve
from enrima_ctl.invest.study import COST, Era, Study
from enrima_ctl.invest.tree import TreeNode

_SHORTFALL_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Cut:
    """In this node and mode, any operation has ``weights @ metrics >= base + slope @ units``.

    With zero weights it says which units are too few to meet the demand and the yearly limits.
    """

    node: int
    mode: int
    weights: Array
    base: float
    slope: Array


@dataclass(frozen=True, eq=False)
class Run:
    """A year's operation."""

    flows: Array
    metrics: Array
    feasible: bool
    cuts: list[Cut]


class Operation:
    """Solves one mode's program at any node of an era, from the last solve with the same aim."""

    def __init__(self, study: Study, mode: int, era: Era):
        self.layout = layout = Layout(study, study.modes[mode], era)
        self._study, self._mode = study, mode
        program, root = layout.program, study.nodes[0]
        limits = len(layout.limits(root, layout.metrics(root)))
        self._excess = program.columns(limits, 0.0, 0.0)
        self._all = np.arange(len(program.lower), dtype=np.int32)
        self._lower, self._upper = np.array(program.lower), np.array(program.upper)
        self._highs = program.load()
        self._highs.setOptionValue("presolve", "on" if study.days.are_all else "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._held = np.zeros(len(self._all)), self._lower, self._upper
        """The costs and bounds that HiGHS holds. Passing them is slow, so only changes are."""
        self._fixed_rows = self._highs.getNumRow()
        self._aim = "cost"
        self._bases: dict[str, Any] = {}
        self._shortfall = np.zeros(len(self._all))
        self._shortfall[[*self._excess, *layout.relief.values()]] = 1.0
        self._unserved = np.zeros(len(self._all))
        for carrier, columns in layout.unserved.items():
            self._shortfall[columns] = 10 / max(layout.mode.demand_kw[carrier].max(), 1e-3)
            self._unserved[columns] = layout.hours

    def allow(self, seconds: float) -> None:
        """Let all further solves together take so long, and then raise ``OutOfTimeError``."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.0))

    def run(self, node: TreeNode, units: Array, weights: Array) -> Run:
        """Minimise the weighted metrics. If no operation is feasible, relax as little as can be."""
        metrics = self.layout.metrics(node)
        self._set_limits(self.layout.limits(node, metrics))
        lower, upper = self._bounds(node, units)
        for columns, most_kw in self.layout.grid_limits():
            upper[columns] = np.minimum(upper[columns], most_kw)
        cost = np.concatenate([weights @ metrics, np.zeros(len(self._excess))])
        cuts, feasible = [], True
        aim = "cost" if weights[COST] else "other"
        found = self._solve(cost, lower, upper, aim)
        if found is None:
            slack = (self._shortfall > 0) & (upper == 0)
            least = self._solve(
                self._shortfall * slack, lower, np.where(slack, INF, upper), "shortfall"
            )
            if least is None:
                raise SolverError("a store cannot be kept at its min_level")
            shortfall = float(self._shortfall * slack @ least[0])
            feasible = shortfall <= _SHORTFALL_TOLERANCE
            cuts.append(self._cut(node, units, np.zeros(3), shortfall, least[1]))
            upper = np.where(slack & (least[0] > 0), least[0] + 1e-7, upper)
            found = self._solve(cost, lower, upper, aim) or (least[0], None)
        flows, reduced = found
        if reduced is not None:
            cuts.append(self._cut(node, units, weights, float(cost @ flows), reduced))
        flows = flows[: self.layout.size]
        return Run(flows, metrics @ flows, feasible, cuts)

    def run_unbound(self, node: TreeNode, units: Array) -> Run:
        """The cheapest operation under no yearly limit, leaving unserved only what it must."""
        metrics = self.layout.metrics(node)
        self._set_limits([(np.zeros(self.layout.size), 1.0)] * len(self._excess))
        lower, upper = self._bounds(node, units)
        cost = np.concatenate([metrics[COST], np.zeros(len(self._excess))])
        found = self._solve(cost, lower, upper)
        if found is None:
            dear_eur_kwh = 1e3 * max(np.abs(cost).max() / self.layout.hours.max(), 1.0)
            upper = np.where(self._unserved > 0, INF, upper)
            found = self._solve(cost + dear_eur_kwh * self._unserved, lower, upper)
        if found is None:
            raise SolverError("a store cannot be kept at its min_level")
        flows = found[0][: self.layout.size]
        return Run(flows, metrics @ flows, True, [])

    def _growth(self, node: TreeNode) -> Array:
        growth = np.ones(self.layout.size)
        for carrier, column in self.layout.demand.items():
            growth[column] = self._study.index(node, "demands", carrier)
        return growth

    def _bounds(self, node: TreeNode, units: Array) -> tuple[Array, Array]:
        layout, growth = self.layout, self._growth(node)
        lower, upper = self._lower.copy(), self._upper.copy()
        lower[: layout.size] = growth * (lower[: layout.size] + layout.lower_per_unit @ units)
        upper[: layout.size] = growth * (upper[: layout.size] + layout.upper_per_unit @ units)
        if self._study.table.unserved_eur_kwh is not None:
            for carrier, columns in layout.unserved.items():
                upper[columns] = layout.mode.demand_kw[carrier] * growth[layout.demand[carrier]]
        return lower, upper

    def _set_limits(self, limits: list[tuple[Array, float]]) -> None:
        if not limits:
            return
        highs = self._highs
        basis = highs.getBasis()
        old = np.arange(self._fixed_rows, highs.getNumRow(), dtype=np.int32)
        highs.deleteRows(len(old), old)
        for (row, most), excess in zip(limits, self._excess, strict=True):
            size = max(most, np.abs(row).max(), 1e-9)
            columns = np.append(np.flatnonzero(row), excess).astype(np.int32)
            values = np.append(row[row != 0] / size, -1.0)
            highs.addRow(-INF, most / size, len(columns), columns, values)
        self._start_from(basis)

    def _start_from(self, basis: Any) -> None:
        if basis is not None and basis.valid:
            self._highs.setBasis(basis)

    def _solve(
        self, cost: Array, lower: Array, upper: Array, aim: str = "cost"
    ) -> tuple[Array, Array | None] | None:
        """The flows and their reduced costs, or None if there are none."""
        highs, size = self._highs, float(np.abs(cost).max()) / 100 or 1.0
        held, self._held = self._held, (cost / size, lower, upper)
        changed = self._all[held[0] != self._held[0]]
        highs.changeColsCost(len(changed), changed, self._held[0][changed])
        changed = self._all[(held[1] != lower) | (held[2] != upper)]
        highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        if aim != self._aim:
            self._bases[self._aim], self._aim = highs.getBasis(), aim
            self._start_from(self._bases.get(aim))
        if not solve(highs):
            return None
        solution = highs.getSolution()
        flows, reduced = (np.fromiter(v, float) for v in (solution.col_value, solution.col_dual))
        return flows, reduced * size

    def _cut(self, node: TreeNode, units: Array, weights: Array, value: float, reduced: Any) -> Cut:
        layout = self.layout
        worth = reduced[: layout.size] * self._growth(node)
        slope = (
            np.maximum(worth, 0) @ layout.lower_per_unit
            + np.minimum(worth, 0) @ layout.upper_per_unit
        )
        return Cut(node.index, self._mode, weights, value - float(slope @ units), slope)
