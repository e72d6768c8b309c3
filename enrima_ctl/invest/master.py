"""The master program: every strategic decision, with operation known only through cuts.

Each mode of a node gets its own share of the units, in proportion to the mode's column. That is
the convex hull of the choice between modes, so it needs no large constant.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import highspy
import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.goal import Goal
from enrima_ctl.invest.lp import INF, Terms, add_rows, new_solver, solve
from enrima_ctl.invest.operation import Cut
from enrima_ctl.invest.stock import IntegerColumn, Stock

Fixing = dict[int, float]
_WHOLE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Proposal:
    """A solution of the master."""

    values: Array
    objective: float
    worth: Array
    """What a scaled unit of each metric adds to the objective, by node."""

    def toward(self, other: "Proposal", share: float) -> "Proposal":
        """The point that lies a share of the way to another proposal."""
        values = self.values + share * (other.values - self.values)
        objective = self.objective + share * (other.objective - self.objective)
        return Proposal(values, objective, other.worth)


class Master:
    """A relaxation of the whole problem, which each cut tightens."""

    def __init__(self, stock: Stock, goal: Goal):
        self._stock, self._goal = stock, goal
        self._program = program = copy.copy(stock.program)
        nodes, modes = stock.modes.shape
        amounts = program.columns(nodes * 3, -INF).reshape(nodes, 3)
        self._running = program.columns(nodes * modes * 3, -INF).reshape(nodes, modes, 3)
        self._shares: list[dict[int, list[int]]] = [{} for _ in range(nodes)]
        self._amount_rows = np.zeros((nodes, 3), dtype=int)
        for node in range(nodes):
            for index in np.flatnonzero(~stock.settled[node]).tolist():
                self._add_shares(node, index)
            for metric, terms in enumerate(stock.metric_terms[node]):
                row = [(amounts[node, metric], 1.0)]
                row += [(column, -value / goal.scale[metric]) for column, value in terms]
                row += [(column, -1.0) for column in self._running[node, :, metric]]
                self._amount_rows[node, metric] = program.row(row, 0.0, 0.0)
        costs, self._cap_rows = goal.add_to(program, amounts)
        cost = np.zeros(len(program.lower))
        cost[list(costs)] = list(costs.values())
        self._highs = program.load(cost)
        self._first_cut = self._highs.getNumRow()
        self._fixed: Fixing = {}
        self.cuts: list[Cut] = []

    def _add_shares(self, node: int, index: int) -> None:
        stock, program = self._stock, self._program
        most, modes = stock.most[node, index], stock.modes[node]
        shares = self._shares[node][index] = program.columns(len(modes), 0.0, most).tolist()
        program.row([*stock.working[node][index], *((share, -1.0) for share in shares)], 0.0, 0.0)
        if len(modes) > 1:
            program.rows([(shares, 1.0), (modes, -most)], -INF, 0.0)

    def _terms(self, cut: Cut) -> Terms:
        """A cut as a row that must not be negative."""
        stock, node = self._stock, cut.node
        settled = stock.settled[node]
        base = cut.base + cut.slope[settled] @ stock.most[node, settled]
        return [
            *zip(self._running[node, cut.mode], cut.weights * self._goal.scale, strict=True),
            *((shares[cut.mode], -cut.slope[i]) for i, shares in self._shares[node].items()),
            (stock.modes[node, cut.mode], -base),
        ]

    def add(self, cuts: Iterable[Cut], against: Proposal | None = None) -> int:
        """Add the cuts, or only those that a proposal breaks. Gives how many were added."""
        added = [cut for cut in cuts if against is None or self.breach(cut, against) > 3e-7]
        add_rows(self._highs, [self._terms(cut) for cut in added], 0.0, INF)
        self.cuts += added
        return len(added)

    def breach(self, cut: Cut, proposal: Proposal) -> float:
        """By how much a proposal is too hopeful."""
        return -float(sum(proposal.values[column] * value for column, value in self._terms(cut)))

    def binding_cuts(self) -> list[Cut]:
        """The cuts that shaped the last solution, and those on feasibility."""
        slack = self._highs.getSolution().row_value[self._first_cut :]
        slack += [0.0] * (len(self.cuts) - len(slack))
        pairs = zip(self.cuts, slack, strict=True)
        return [cut for cut, room in pairs if room < 0.5 or not cut.weights.any()]

    def operations(self, proposal: Proposal, node: int) -> Iterator[tuple[int, Array]]:
        """The modes that a proposal uses at a node, each with its working units."""
        most = self._stock.most[node]
        for mode, part in enumerate(proposal.values[self._stock.modes[node]]):
            if part > 1e-6:
                units = most.copy()
                for index, shares in self._shares[node].items():
                    units[index] = proposal.values[shares[mode]] / part
                yield mode, np.clip(units, 0, most)

    def relax(self, fixing: Fixing, margin: float = 0.0) -> Proposal | None:
        """Solve with some columns fixed, the rest fractional, and the caps lowered by a margin."""
        highs, goal = self._highs, self._goal
        columns = np.array(sorted({*fixing, *self._fixed}), dtype=np.int32)
        lower = np.array([fixing.get(c, self._program.lower[c]) for c in columns.tolist()])
        upper = np.array([fixing.get(c, self._program.upper[c]) for c in columns.tolist()])
        highs.changeColsBounds(len(columns), columns, lower, upper)
        self._fixed = dict(fixing)
        self._set_margin(margin)
        if not solve(highs):
            return None
        solution = highs.getSolution()
        worth = np.array(solution.row_dual)[self._amount_rows]
        worth[:, [metric for metric in range(3) if metric not in goal.used]] = 0.0
        return Proposal(np.array(solution.col_value), highs.getObjectiveValue(), worth)

    def _set_margin(self, margin: float) -> None:
        for row, (metric, cap) in zip(self._cap_rows, self._goal.caps.items(), strict=True):
            self._highs.changeRowBounds(row, -INF, cap / self._goal.scale[metric] - margin)

    def dive(self, fixing: Fixing, margin: float) -> Proposal | None:
        """Round year by year, so that later years can make up for earlier rounding."""
        steps: dict[tuple[int, int], list[int]] = defaultdict(list)
        for whole in self._stock.whole:
            if whole.column not in fixing:
                steps[whole.year, whole.stage].append(whole.column)
        proposal, fixing = self.relax(fixing, margin), dict(fixing)
        for (_, stage), columns in sorted(steps.items()):
            if proposal is None:
                return None
            values = proposal.values[columns]
            trials = self._roundings(stage, columns, proposal)
            if np.abs(trials[0] - values).max() <= _WHOLE_TOLERANCE:
                fixing.update(zip(columns, trials[0].tolist(), strict=True))
                continue
            for trial in trials:
                fixing.update(zip(columns, trial.tolist(), strict=True))
                if (proposal := self.relax(fixing, margin)) is not None:
                    break
        return proposal and self.relax(fixing, margin)

    def _roundings(self, stage: int, columns: list[int], proposal: Proposal) -> list[Array]:
        values = proposal.values[columns]
        up, down = np.ceil(values - _WHOLE_TOLERANCE), np.floor(values + _WHOLE_TOLERANCE)
        if stage == 2:
            parts = values.reshape(-1, self._stock.modes.shape[1])
            return [np.eye(parts.shape[1])[parts.argmax(axis=1)].ravel()]
        if stage == 0:  # An order's column is its share of the largest order, and so often small.
            return [(values > 0.1).astype(float), up, down]
        return [np.round(values), up, down]

    def branch(
        self,
        wholes: list[IntegerColumn],
        gap: float,
        seconds: float,
        start: Array | None,
        tick: Callable[[float], None],
    ) -> tuple[float, Fixing | None]:
        """Branch and bound on some columns. Gives a proven bound, and their best values if any."""
        hint = None
        if start is not None:
            hint = self.relax({whole.column: start[whole.column] for whole in self._stock.whole})
        self.relax({})
        columns = np.array([whole.column for whole in wholes], dtype=np.int32)
        highs = new_solver()
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("time_limit", max(seconds, 0.1))
        if hint is not None:
            solution = highspy.HighsSolution()
            solution.col_value = hint.values
            highs.setSolution(solution)
        highs.cbMipInterrupt.subscribe(lambda event: tick(event.data_out.mip_dual_bound))
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return INF, None
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return info.mip_dual_bound, None
        values = np.round(np.array(highs.getSolution().col_value)[columns])
        return info.mip_dual_bound, dict(zip(columns.tolist(), values.tolist(), strict=True))
