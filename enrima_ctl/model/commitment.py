"""From a relaxed solution to one that real equipment can follow (unit commitment)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core import signals
from enrima_ctl.core.component import Block
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.model.milp import ScheduleSearch
from enrima_ctl.model.program import Numbers, Program
from enrima_ctl.model.solver import NEGLIGIBLE, Solution, SolveError, Solver

# In closed loop, switches are 0 or 1 this far ahead, and a share of each step after that.
_COMMITTED_S = 12 * HOUR_S
# A schedule that still fits is kept this long, and compared with the relaxed plan this often.
_KEPT_S, _CHECKED_S = 4 * HOUR_S, 2 * HOUR_S
_EARLY_S = 60.0
# As shares of the bill of the committed steps: how near the best a search must come, and how much
# more a kept schedule may lose against the relaxed plan than it did when it was new.
_EXACT_GAP, _QUICK_GAP, _STALE = 1e-3, 1e-2, 3e-2
_LEAST_BILL_EUR = 0.5
# Where efficiency varies with output, the linearisation is trusted up to this multiple of it.
_TRUSTED = 1.25
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class _Schedule:
    """The switches' states over some steps."""

    edges: Array
    patterns: Array
    tolerated_eur: float
    """The most that it may cost over the relaxed plan, and still be kept."""
    slack_eur: float
    """How far the objective may stray from what was foretold before that is checked."""
    checked_s: float
    """When it was last compared with the relaxed plan."""
    foretold: tuple[Array, Array] = (np.zeros(1), np.zeros(1))
    """Instants, and what remains to be paid at each if nothing unforeseen happens."""


class Commitment:
    """Chooses the switches' schedule, and keeps it from one plan to the next while it fits."""

    def __init__(self, program: Program, solver: Solver):
        self._program, self._switches, self._solver = program, program.switches, solver
        self._kept: _Schedule | None = None

    def forget(self) -> None:
        """Search anew at the next plan."""
        self._kept = None

    def plan(
        self,
        numbers: Numbers,
        near_relaxed: Solution | None,
        near: Solution | None,
        deadline: float,
    ) -> tuple[Solution, Solution]:
        """The relaxed and the final solution, from the last ones at the same times.

        While a kept schedule costs what the last plan foretold, the relaxed one is not solved anew.
        """
        kept, self._kept, now = self._kept, None, numbers.outlook.edges[0]
        followed = self._follow_kept(kept, numbers, near, deadline) if kept and near else None
        if kept and followed and near_relaxed:
            foretold_eur = float(np.interp(now, *kept.foretold))
            strayed_eur = self._remaining_eur(kept, numbers, followed).item(0) - foretold_eur
            if abs(strayed_eur) <= kept.slack_eur and now < kept.checked_s + _CHECKED_S - _EARLY_S:
                return near_relaxed, self._keep(kept, numbers, followed, strayed_eur)
        relaxed = self._solver.solve(numbers, near_relaxed, deadline, is_final=False)
        if kept and followed and followed.objective - relaxed.objective <= kept.tolerated_eur:
            kept = replace(kept, checked_s=now)
            return relaxed, self._keep(kept, numbers, followed)
        return relaxed, self.decide(numbers, relaxed, deadline)

    def decide(self, numbers: Numbers, relaxed: Solution, deadline: float) -> Solution:
        """The best solution in which switches are on or off."""
        if not self._switches:
            return self._separate(numbers.copy(), relaxed, deadline)
        if not self._program.in_closed_loop:
            return self._best(numbers, relaxed, deadline)
        edges = numbers.outlook.edges
        steps = self._committed_steps(numbers)
        bill_eur = self._bill_eur(numbers, relaxed, steps)
        # The bound counts on fractions of a start, so a smaller gap is dear to prove.
        start_eur = max(switch.start_cost_eur for switch in self._switches)
        gap_eur = max(_QUICK_GAP * bill_eur, start_eur / 2)
        patterns = self._if_idle(numbers, relaxed, steps)
        if patterns is None:
            search = self._search(numbers, relaxed, steps, is_bounded=True)
            patterns, _ = search.best(self._program.exclusive, gap_eur, True, deadline)
        solution = self._follow(numbers, patterns, relaxed, deadline)
        slack_eur = max(_STALE * bill_eur, gap_eur)
        tolerated_eur = solution.objective - relaxed.objective + slack_eur
        new = _Schedule(edges[: steps + 1], patterns, tolerated_eur, slack_eur, edges[0])
        return self._keep(new, numbers, solution)

    def _follow_kept(
        self, kept: _Schedule, numbers: Numbers, near: Solution, deadline: float
    ) -> Solution | None:
        if (patterns := self._carried_over(kept, numbers)) is not None:
            with suppress(SolveError):
                return self._follow(numbers, patterns, near, deadline)
        return None

    def _keep(
        self, schedule: _Schedule, numbers: Numbers, solution: Solution, strayed_eur: float = 0.0
    ) -> Solution:
        """Keep a schedule. What it has strayed since it was checked goes on adding up."""
        foretold_eur = self._remaining_eur(schedule, numbers, solution) - strayed_eur
        self._kept = replace(schedule, foretold=(numbers.outlook.edges, foretold_eur))
        return self._with_starts(numbers, solution)

    def _remaining_eur(self, schedule: _Schedule, numbers: Numbers, solution: Solution) -> Array:
        """At each edge, the plan's penalties and what is left of the bill of a schedule's steps.

        The later bill is left out, since each hour adds a step to it.
        """
        costs_eur, ends = self._costs_eur(numbers, solution), numbers.outlook.edges[1:]
        paid_eur = np.append(0.0, costs_eur.cumsum())
        return np.asarray(
            solution.objective - costs_eur[ends > schedule.edges[-1]].sum() - paid_eur
        )

    def _best(self, numbers: Numbers, relaxed: Solution, deadline: float) -> Solution:
        """Search the whole horizon, and again around each better solution that the NLP gives."""
        steps, best = self._program.steps, None
        gap_eur = _EXACT_GAP * self._bill_eur(numbers, relaxed, steps)
        is_bounded = bool(self._curved())
        for _ in range(_MOST_ROUNDS):
            try:
                search = self._search(numbers, best or relaxed, steps, is_bounded)
                patterns, promised_eur = search.best(
                    self._program.exclusive, gap_eur, False, deadline
                )
                found = self._follow(numbers, patterns, relaxed, deadline)
            except SolveError:
                if best is None:
                    raise
                break
            found = self._with_starts(numbers, found)
            is_better = best is None or found.objective < best.objective - gap_eur
            best = found if best is None or found.objective < best.objective else best
            if not is_better or abs(found.objective - promised_eur) < gap_eur:
                if not is_bounded:
                    break
                is_bounded = False
        assert best is not None
        return best

    def _curved(self) -> list[tuple[Block, float]]:
        """The switched variables that the program is not linear in, and their least when on."""
        return [
            (block, each.least if each.is_constant else 2 * block.size)
            for switch in self._switches
            for each in switch.ranges
            for block in each.blocks
            if self._solver.is_nonlinear[block.at].any()
        ]

    def _search(
        self, numbers: Numbers, around: Solution, steps: int, is_bounded: bool
    ) -> ScheduleSearch:
        """A linearisation overlooks that a heat pump loses COP as it works harder. So bound it."""
        linear = self._solver.linearised(numbers, around)
        for block, least in self._curved() if is_bounded else ():
            trusted = _TRUSTED * np.maximum(around.x[block.at], least) / block.size
            linear.upper[block.at] = trusted.clip(linear.lower[block.at], linear.upper[block.at])
        return ScheduleSearch(linear, numbers, self._switches, steps)

    def _committed_steps(self, numbers: Numbers) -> int:
        edges = numbers.outlook.edges
        if not self._program.in_closed_loop:
            return len(edges) - 1
        return max(int(edges[1:].searchsorted(edges[0] + _COMMITTED_S, "right")), 1)

    def _costs_eur(self, numbers: Numbers, solution: Solution) -> Array:
        costs = self._solver.columns(numbers, solution)[signals.COST.name]
        return costs / self._program.site.money.per_eur

    def _bill_eur(self, numbers: Numbers, solution: Solution, steps: int) -> float:
        """Of the first steps, or their share of the horizon's if stores put the paying off."""
        costs_eur, hours = np.abs(self._costs_eur(numbers, solution)), numbers.hours
        share_eur = costs_eur.sum() * hours[:steps].sum() / hours.sum()
        return float(max(costs_eur[:steps].sum(), share_eur, _LEAST_BILL_EUR))

    def _if_idle(self, numbers: Numbers, relaxed: Solution, steps: int) -> Array | None:
        """All off, if the relaxed plan has nothing on. That needs no search."""
        shares = np.array([relaxed.x[switch.on.at][:steps] for switch in self._switches])
        return np.zeros_like(shares) if shares.max() < NEGLIGIBLE else None

    def _carried_over(self, kept: _Schedule, numbers: Numbers) -> Array | None:
        """A schedule on the steps of a later plan, unless it is old or no longer allowed."""
        edges = numbers.outlook.edges
        steps = int(edges[1:].searchsorted(kept.edges[-1], "right"))
        if not (steps and 0 <= edges[0] - kept.edges[0] < _KEPT_S - _EARLY_S):
            return None
        middles = (edges[:steps] + edges[1 : steps + 1]) / 2
        patterns = kept.patterns[:, kept.edges[1:-1].searchsorted(middles)]
        for switch, pattern in zip(self._switches, patterns, strict=True):
            lower, upper = (side[switch.on.at][:steps] for side in (numbers.lower, numbers.upper))
            if (pattern < lower).any() or (pattern > upper).any():
                return None
        return patterns

    def _follow(
        self, numbers: Numbers, patterns: Array, near: Solution, deadline: float
    ) -> Solution:
        numbers = numbers.copy()
        for switch, pattern in zip(self._switches, patterns, strict=True):
            switch.commit(numbers, pattern)
        return self._separate(numbers, self._solver.solve(numbers, near, deadline, False), deadline)

    def _with_starts(self, numbers: Numbers, solution: Solution) -> Solution:
        """Add the starts in the committed steps to the objective."""
        steps = self._committed_steps(numbers)
        starts_eur = sum(
            switch.start_cost_eur * switch.starts(numbers, solution.x[switch.on.at][:steps]).sum()
            for switch in self._switches
        )
        return replace(solution, objective=solution.objective + float(starts_eur))

    def _separate(self, numbers: Numbers, solution: Solution, deadline: float) -> Solution:
        """Where two things run that must not run at once, stop the lesser and solve again."""
        while True:
            clashes = [
                (pair, on)
                for pair in self._program.exclusive
                for on in [(_running(solution, pair.first), _running(solution, pair.second))]
                if (on[0] & on[1]).any()
            ]
            if not clashes and solution.is_final:
                return solution
            if not clashes:
                solution = self._solver.finished(numbers, solution, deadline)
                continue
            columns = self._solver.columns(numbers, solution)
            for pair, (first_on, second_on) in clashes:
                first_wins = first_on & (~second_on | (pair.balance(columns) > 0))
                for block, loses in (
                    (pair.second, first_wins),
                    (pair.first, second_on & ~first_wins),
                ):
                    numbers.lower[block.at][loses] = numbers.upper[block.at][loses] = 0.0
            solution = self._solver.solve(numbers, solution, deadline, is_final=False)


def _running(solution: Solution, variable: Block) -> NDArray[np.bool_]:
    return solution.x[variable.at] > NEGLIGIBLE * variable.size
