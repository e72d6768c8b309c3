"""Benders decomposition: the master proposes, and each node's operation answers with cuts.

The bound comes from the master, which is a relaxation. A plan's figures come from running every
node under it. The gap between them is therefore proven, whenever the search stops.
"""

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.evaluation import Evaluation, blend
from enrima_ctl.invest.goal import Goal, expected
from enrima_ctl.invest.lp import INF
from enrima_ctl.invest.master import Fixing, Master, Proposal
from enrima_ctl.invest.operation import Cut, Operation, Run
from enrima_ctl.invest.stock import Stock
from enrima_ctl.invest.study import COST, Study
from enrima_ctl.invest.tree import TreeNode

# Doing nothing is scaled to this, in each metric.
_SCALED_TOTAL = 1000.0
_MAX_PASSES = 60
# Each pass cuts this far along the way from the last point to the master's, which jumps about.
_STEP = 0.6
# The first cuts are made at these shares of all that could be bought, for cost and for the others.
_FIRST_SHARES = (0.1,), (0.1, 1.0)


@dataclass(frozen=True, eq=False)
class SearchResult:
    """Where a search ended. With no outcome and an infinite bound, no plan exists."""

    outcome: Evaluation | None
    value: float
    bound: float
    timed_out: bool = False

    @property
    def gap(self) -> float:
        """How far the plan can be from the best there is, as a share of its objective."""
        if self.outcome is None:
            return INF
        return max(self.value - self.bound, 0.0) / max(abs(self.value), _SCALED_TOTAL / 100)


class StudyModel:
    """A study's programs, and the cuts that one search hands to the next."""

    def __init__(self, study: Study):
        self.study = study
        self.stock = stock = Stock(study)
        self._operations = [
            {era: Operation(study, index, era) for era in mode.eras}
            for index, mode in enumerate(study.modes)
        ]
        plan = stock.do_nothing()
        units = stock.units(plan)
        runs = [self.operation(0, n).run_unbound(n, units[n.index]) for n in study.nodes]
        metrics = stock.metrics(plan) + np.array([run.metrics for run in runs])
        self.do_nothing = Evaluation(plan, [run.flows for run in runs], metrics)
        total = expected(study, np.abs(metrics))
        self.scale: Array = np.where(total > 1e-6, total, _SCALED_TOTAL) / _SCALED_TOTAL
        self.cuts: list[Cut] = []
        self._first_cuts: dict[int, list[Cut]] = {}

    def operation(self, mode: int, node: TreeNode) -> Operation:
        """The program that runs a node in a mode."""
        return self._operations[mode][self.study.modes[mode].era(node)]

    def first_cuts(self, metric: int, tick: Callable[[], None]) -> list[Cut]:
        """Cuts on one metric alone for every node and mode, which keep the master bounded."""
        if metric not in self._first_cuts:
            most, weights = self.stock.most, np.eye(3)[metric] / self.scale
            present = self.stock.units(self.do_nothing.plan)
            cuts = []
            for mode, share in itertools.product(
                range(len(self.study.modes)), _FIRST_SHARES[metric != COST]
            ):
                for node in self.study.tour:
                    tick()
                    units = present[node.index] + share * (most - present)[node.index]
                    cuts += self.operation(mode, node).run(node, units, weights).cuts
            self._first_cuts[metric] = cuts
        return self._first_cuts[metric]


class Search:
    """One search for the best plan under a goal."""

    def __init__(
        self,
        model: StudyModel,
        goal: Goal,
        gap: float,
        deadline: float,
        progress: Callable[[float], None] = lambda gap: None,
    ):
        self._model, self._goal, self._stock = model, goal, model.stock
        self._target, self._deadline, self._progress = gap, deadline, progress
        self._master = Master(model.stock, goal)
        self._found = SearchResult(None, INF, -INF)
        self._passes = 0
        self._tolerance = max(min(gap, 0.05), 1e-7) / 3

    def run(self, known: Sequence[Evaluation] = (), try_first: Array | None = None) -> SearchResult:
        """Search until the gap or the deadline is reached.

        ``known`` outcomes meet every requirement, caps aside. ``try_first`` is any plan.
        """
        model, master = self._model, self._master
        first = [cut for k in self._goal.used for cut in model.first_cuts(k, self._tick)]
        master.add([*first, *model.cuts])
        for outcome in known:
            self._consider(outcome)
        if try_first is not None:
            proposal = master.relax(dict(enumerate(try_first.tolist())))
            if proposal is not None and (priced := self._price(proposal)) is not None:
                self._consider(priced)
        # Rounding mostly closes the gap. Failing that, cut more finely and round again, then
        # branch on the lumpy columns, then on all.
        lumpy = [whole for whole in self._stock.whole if whole.lumpy]
        levels = [[], *([lumpy] if lumpy else []), self._stock.whole]
        level, stalls, rough = 0, 0, True
        while stalls < 2 and not self._settled():
            cuts, fixing = len(master.cuts), None
            if levels[level]:
                best = self._found.outcome
                bound, fixing = master.branch(
                    levels[level],
                    min(self._target, 0.5) * 0.7,
                    self._deadline - time.monotonic(),
                    None if best is None else best.plan,
                    self._raise_bound,
                )
                self._raise_bound(bound)
            if self._settled():
                break
            self._converge(fixing or {})
            if self._found.bound < INF:
                self._round(fixing or {})
            if self._settled() or self._late():
                break
            stalled = len(master.cuts) == cuts
            if level == len(levels) - 1:
                stalls += stalled
                self._tolerance = max(self._tolerance / 2, 1e-9)
            elif rough:
                rough, self._tolerance = False, self._tolerance / 3
            elif level == 0 or stalled:
                level += 1
        seeded = set(first)
        model.cuts = [cut for cut in master.binding_cuts() if cut not in seeded]
        found = self._found
        timed_out = self._late() and not self._settled()
        return SearchResult(found.outcome, found.value, min(found.bound, found.value), timed_out)

    def _late(self) -> bool:
        return time.monotonic() > self._deadline

    def _settled(self) -> bool:
        found = self._found
        return found.bound == INF or (
            found.outcome is not None and found.gap <= max(self._target, 1e-7)
        )

    def _tick(self) -> None:
        self._progress(self._found.gap)

    def _raise_bound(self, bound: float) -> None:
        found = self._found
        self._found = SearchResult(found.outcome, found.value, max(found.bound, bound))
        self._tick()

    def _consider(self, outcome: Evaluation) -> None:
        value = self._goal.value(outcome.metrics)
        if value < self._found.value and not self._goal.excess(outcome.metrics):
            self._found = SearchResult(outcome, value, self._found.bound)

    def _allowance(self, proposal: Proposal) -> float:
        return self._tolerance * max(abs(proposal.objective), _SCALED_TOTAL / 100)

    def _converge(self, fixing: Fixing) -> None:
        """Cut until the master, with fractions allowed, is right about its own solution."""
        tried = None
        for _ in range(_MAX_PASSES):
            proposal = self._master.relax(fixing)
            if not fixing:
                self._raise_bound(INF if proposal is None else proposal.objective)
            if proposal is None or self._late():
                return
            damped = tried is not None
            tried = proposal if tried is None else tried.toward(proposal, _STEP)
            cuts, error = self._answer(tried)
            error += tried.objective - proposal.objective
            added = self._master.add(cuts, tried)
            if error <= self._allowance(proposal) or not (added or damped):
                return
            if error == INF or not any(self._master.breach(cut, proposal) > 1e-6 for cut in cuts):
                tried = None  # Only a point that works and still teaches is worth staying near.

    def _answer(self, proposal: Proposal) -> tuple[list[Cut], float]:
        """Run every node as proposed. Gives the cuts, and by how much the proposal is too low."""
        master, model, goal = self._master, self._model, self._goal
        cuts, error = [], 0.0
        self._passes += 1
        for node in model.study.tour:
            self._tick()
            worth = proposal.worth[node.index]
            # Unless a capped metric is also cut on its own, the master trades it freely for cost.
            aims = [(goal.direction(worth), worth.sum())]
            if (node.year + self._passes) % 3 == 0:  # Every third pass is enough for that.
                aims += [(goal.alone(k), max(worth[k], node.probability)) for k in goal.caps]
            for mode, units in master.operations(proposal, node.index):
                runs = [
                    model.operation(mode, node).run(node, units, weights) for weights, _ in aims
                ]
                breaches = [master.breach(run.cuts[-1], proposal) for run in runs]
                error += max(
                    0.0, *(b * weight for b, (_, weight) in zip(breaches, aims, strict=True))
                )
                error += 0.0 if runs[0].feasible else INF
                cuts += [cut for run in runs for cut in run.cuts]
        return cuts, error

    def _round(self, fixing: Fixing) -> None:
        """Make whole plans of the master's solution, until one holds up when it is run.

        Cuts approach a cap from outside, so the cap is lowered by a margin while rounding.
        """
        margin = self._tolerance * _SCALED_TOTAL / 10 if self._goal.caps else 0.0
        for _ in range(8):
            proposal = self._master.dive(fixing, margin)
            if proposal is None and not margin:
                return
            if proposal is None:
                margin = 0.0
                continue
            outcome = self._price(proposal)
            if outcome is not None:
                self._consider(outcome)
                excess = self._goal.excess(outcome.metrics)
                if not excess:
                    return
                margin += excess
            if self._late() and self._found.outcome is not None:
                return

    def _price(self, proposal: Proposal) -> Evaluation | None:
        """Run every node under a whole plan. None if a node cannot be run."""
        goal, stock, model = self._goal, self._stock, self._model
        plan = np.maximum(proposal.values[: stock.size], 0.0)
        units, modes, owning = stock.units(plan), stock.mode_of(plan), stock.metrics(plan)
        worth = proposal.worth if goal.caps else np.tile(goal.weights, (len(modes), 1))
        passes: list[list[Run]] = []
        last = INF, INF
        while True:
            by_node = {}
            for node in model.study.tour:
                self._tick()
                at, weights = node.index, goal.direction(worth[node.index])
                by_node[at] = model.operation(modes[at], node).run(node, units[at], weights)
            runs = [by_node[at] for at in sorted(by_node)]
            self._master.add([cut for run in runs for cut in run.cuts], proposal)
            if not all(run.feasible for run in runs):
                return None
            passes.append(runs)
            outcome, worth = blend(goal, plan, owning, passes)
            value, excess = goal.value(outcome.metrics), goal.excess(outcome.metrics)
            allowance = self._allowance(proposal)
            as_promised = not excess and value <= proposal.objective + allowance
            stuck = excess >= 0.99 * last[1] and (excess or value >= last[0] - allowance)
            if not goal.caps or as_promised or stuck or len(passes) >= 8:
                return outcome
            last = value, excess
