"""The best operation of a node, given what is installed, and the cuts that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from enrima_ctl.invest.layout import Layout
from enrima_ctl.invest.lp import INF, SolverError, solve
from enrima_ctl.invest.study import COST, Study
from enrima_ctl.invest.tree import Node
from enrima_ctl.series import Array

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
    """Solves one mode's program at any node, starting from that node's last basis."""

    def __init__(self, study: Study, mode: int):
        self.layout = layout = Layout(study, study.modes[mode])
        self._study, self._mode = study, mode
        program, root = layout.program, study.nodes[0]
        limits = len(layout.limits(root, layout.metrics(root)))
        self._excess = program.columns(limits, 0.0, 0.0)
        self._all = np.arange(len(program.lower), dtype=np.int32)
        self._lower, self._upper = np.array(program.lower), np.array(program.upper)
        self._highs = program.load()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._fixed_rows = self._highs.getNumRow()
        self._bases: dict[tuple[int, str], Any] = {}
        self._shortfall = np.zeros(len(self._all))
        self._shortfall[[*self._excess, *layout.relief.values()]] = 1.0
        self._unserved = np.zeros(len(self._all))
        for carrier, columns in layout.unserved.items():
            self._shortfall[columns] = 10 / max(layout.mode.demand_kw[carrier].max(), 1e-3)
            self._unserved[columns] = layout.hours

    def run(self, node: Node, units: Array, weights: Array) -> Run:
        """Minimise the weighted metrics. If no operation is feasible, relax as little as can be."""
        metrics = self.layout.metrics(node)
        self._set_limits(self.layout.limits(node, metrics))
        lower, upper = self._bounds(node, units)
        cost = np.concatenate([weights @ metrics, np.zeros(len(self._excess))])
        cuts, feasible = [], True
        aim = "cost" if weights[COST] else "other"
        found = self._solve(node, cost, lower, upper, aim)
        if found is None:
            slack = (self._shortfall > 0) & (upper == 0)
            least = self._solve(
                node, self._shortfall * slack, lower, np.where(slack, INF, upper), "shortfall"
            )
            if least is None:
                raise SolverError("a store cannot be kept at its floor")
            shortfall = float(self._shortfall * slack @ least[0])
            feasible = shortfall <= _SHORTFALL_TOLERANCE
            cuts.append(self._cut(node, units, np.zeros(3), shortfall, least[1]))
            upper = np.where(slack & (least[0] > 0), least[0] + 1e-7, upper)
            found = self._solve(node, cost, lower, upper, aim) or (least[0], None)
        flows, reduced = found
        if reduced is not None:
            cuts.append(self._cut(node, units, weights, float(cost @ flows), reduced))
        flows = flows[: self.layout.size]
        return Run(flows, metrics @ flows, feasible, cuts)

    def run_unbound(self, node: Node, units: Array) -> Run:
        """The cheapest operation under no yearly limit, leaving unserved only what it must."""
        metrics = self.layout.metrics(node)
        self._set_limits([(np.zeros(self.layout.size), 1.0)] * len(self._excess))
        lower, upper = self._bounds(node, units)
        cost = np.concatenate([metrics[COST], np.zeros(len(self._excess))])
        found = self._solve(node, cost, lower, upper)
        if found is None:
            dear_eur_kwh = 1e3 * max(np.abs(cost).max() / self.layout.hours.max(), 1.0)
            upper = np.where(self._unserved > 0, INF, upper)
            found = self._solve(node, cost + dear_eur_kwh * self._unserved, lower, upper)
        if found is None:
            raise SolverError("a store cannot be kept at its floor")
        flows = found[0][: self.layout.size]
        return Run(flows, metrics @ flows, True, [])

    def _growth(self, node: Node) -> Array:
        growth = np.ones(self.layout.size)
        for carrier, column in self.layout.demand.items():
            growth[column] = self._study.index(node, "demands", carrier)
        return growth

    def _bounds(self, node: Node, units: Array) -> tuple[Array, Array]:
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
        old = np.arange(self._fixed_rows, highs.getNumRow(), dtype=np.int32)
        highs.deleteRows(len(old), old)
        for (row, most), excess in zip(limits, self._excess, strict=True):
            size = max(most, np.abs(row).max(), 1e-9)
            columns = np.append(np.flatnonzero(row), excess).astype(np.int32)
            values = np.append(row[row != 0] / size, -1.0)
            highs.addRow(-INF, most / size, len(columns), columns, values)

    def _solve(
        self, node: Node, cost: Array, lower: Array, upper: Array, aim: str = "cost"
    ) -> tuple[Array, Array | None] | None:
        """The flows and their reduced costs, or None if there are none."""
        highs, count = self._highs, len(self._all)
        size = float(np.abs(cost).max()) / 100 or 1.0
        highs.changeColsCost(count, self._all, cost / size)
        highs.changeColsBounds(count, self._all, lower, upper)
        earlier = (self._bases.get((index, aim)) for index in node.path[:-3:-1])
        basis = next((basis for basis in earlier if basis is not None), None)
        if basis is not None:
            highs.setBasis(basis)
        if not solve(highs):
            return None
        self._bases[node.index, aim] = highs.getBasis()
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.col_dual) * size

    def _cut(self, node: Node, units: Array, weights: Array, value: float, reduced: Any) -> Cut:
        layout = self.layout
        worth = reduced[: layout.size] * self._growth(node)
        slope = (
            np.maximum(worth, 0) @ layout.lower_per_unit
            + np.minimum(worth, 0) @ layout.upper_per_unit
        )
        return Cut(node.index, self._mode, weights, value - float(slope @ units), slope)
