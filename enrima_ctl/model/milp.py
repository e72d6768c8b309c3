"""The schedule of a program's switches, by HiGHS on its linearisation.

Minimum on and off times take the tight form of Rajan and Takriti (2005), on the plan's own steps.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.component import Block, Exclusive
from enrima_ctl.core.series import Array
from enrima_ctl.equipment.switch import Switch
from enrima_ctl.model.program import Numbers
from enrima_ctl.model.solver import NEGLIGIBLE, Linearisation, SolveError

# On programs this small, these take most of the time and find little that branching does not.
_QUICK: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_max_nodes": 100,
}
_SIMPLEX: dict[str, Any] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# The shares of the gap that a dive pays to switch on a group, or one step, with no second try.
_CHEAP_GROUP, _CHEAP_ONE = 0.5, 0.3
# A quick search does not branch for less. It would win a tenth of that, in ten times the time.
_WORTH_BRANCHING_EUR = 0.15
# Stands in for a bound that a variable lacks, as a multiple of its typical size.
_UNBOUNDED = 100.0


class _Found(NamedTuple):
    x: Array
    objective: float


class _Node(NamedTuple):
    """A solution of the linear program, and the bounds that its binaries had."""

    found: _Found
    lower: Array
    upper: Array


class ScheduleSearch:
    """One mixed-integer program. Only the first ``steps`` of each switch must be 0 or 1."""

    def __init__(
        self, linear: Linearisation, numbers: Numbers, switches: Sequence[Switch], steps: int
    ):
        import highspy  # Sites with nothing to switch are spared its memory.

        self._linear, self._switches, self._steps = linear, switches, steps
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        self._binaries = [s.on.at.start + step for s in switches for step in range(steps)]
        highs.passModel(
            len(linear.costs),
            len(linear.row_lower),
            len(linear.values),
            highspy.MatrixFormat.kColwise,
            highspy.ObjSense.kMinimize,
            linear.offset,
            linear.costs,
            linear.lower,
            linear.upper,
            linear.row_lower,
            linear.row_upper,
            linear.column_starts,
            linear.rows,
            linear.values,
            np.zeros(len(linear.costs), dtype=np.int32),
        )
        self._rows: list[tuple[dict[int, float], float]] = []
        for switch in switches:
            self._add_starts(switch, numbers)

    def _add_columns(self, count: int, cost: float) -> range:
        """Variables between 0 and 1."""
        first, ones = self._highs.getNumCol(), np.ones(count)
        self._highs.addCols(count, cost * ones, 0 * ones, ones, 0, [], [], [])
        return range(first, first + count)

    def _at_most(self, terms: dict[int, float], most: float) -> None:
        self._rows.append((terms, most))

    def _add_starts(self, switch: Switch, numbers: Numbers) -> None:
        begins = numbers.outlook.edges[:-1]
        runs, rests = (
            begins.searchsorted(begins - least_s, "right").tolist()
            for least_s in (switch.min_on_s, switch.min_off_s)
        )
        on = range(switch.on.at.start, switch.on.at.stop)
        starts = self._add_columns(len(on), switch.start_cost_eur)

        def before(step: int, sign: float) -> tuple[dict[int, float], float]:
            """The state before a step as a term, or else as a constant."""
            return ({on[step - 1]: sign}, 0.0) if step else ({}, sign * switch.was_on(numbers))

        for step, (run, rest) in enumerate(zip(runs, rests, strict=True)):
            term, constant = before(step, -1.0)
            self._at_most({on[step]: 1.0, starts[step]: -1.0} | term, -constant)
            if run < step:
                self._at_most(dict.fromkeys(starts[run : step + 1], 1.0) | {on[step]: -1.0}, 0.0)
            if rest < step:
                term, constant = before(rest, 1.0)
                self._at_most(dict.fromkeys(starts[rest : step + 1], 1.0) | term, 1 - constant)

    def _keep_apart(self, pair: Exclusive) -> None:
        """Let only one of a pair run in each step, so that no schedule counts on their losses."""
        choices = self._add_columns(self._steps, 0.0)
        self._binaries += choices
        for block, sign in ((pair.first, 1.0), (pair.second, -1.0)):
            tops = np.minimum(self._linear.upper[block.at], _UNBOUNDED).tolist()
            for step, choice in enumerate(choices):
                terms = {block.at.start + step: 1.0, choice: -sign * tops[step]}
                self._at_most(terms, tops[step] * (sign < 0))

    def _prepare(self, options: dict[str, Any], is_integer: bool, deadline: float) -> None:
        highs, count = self._highs, len(self._binaries)
        highs.changeColsIntegrality(count, self._binaries, np.full(count, is_integer, np.uint8))
        if self._rows:
            terms, tops = zip(*self._rows, strict=True)
            ends = np.cumsum([0, *map(len, terms)])
            columns = [column for row in terms for column in row]
            values = [value for row in terms for value in row.values()]
            floors = np.full(len(tops), -np.inf)
            highs.addRows(len(tops), floors, tops, len(values), ends[:-1], columns, values)
            self._rows = []
        highs.resetOptions()
        # Half of the time is left for the NLP that follows.
        limit_s = max(deadline - time.perf_counter(), 0.0) / 2
        for name, value in ({"output_flag": False, "time_limit": limit_s} | options).items():
            highs.setOptionValue(name, value)

    def _guess_basis(self) -> None:
        """What binds in the solution that was linearised at mostly binds in the linear program."""
        import highspy

        linear, highs, status = self._linear, self._highs, highspy.HighsBasisStatus
        kinds = np.array([status.kBasic, status.kLower, status.kUpper])
        columns, rows = np.ones(highs.getNumCol(), int), np.zeros(highs.getNumRow(), int)
        columns[: len(linear.costs)] = np.where(linear.at_lower, 1, 2 * linear.at_upper)
        rows[: len(linear.row_lower)] = linear.binds
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = kinds[columns].tolist(), kinds[rows].tolist()
        highs.setBasis(basis)

    def _branch(self, options: dict[str, Any], deadline: float) -> _Found | None:
        self._prepare(options, True, deadline)
        self._highs.clearSolver()
        self._highs.run()
        return self._found() if self._highs.getSolution().value_valid else None

    def _found(self) -> _Found:
        values = self._highs.getSolution().col_value
        return _Found(np.fromiter(values, float, len(values)), self._highs.getObjectiveValue())

    def _relaxed(self, lower: Array, upper: Array, most_eur: float) -> _Node | None:
        """The linear program with these bounds on its binaries, unless it costs more than this."""
        highs = self._highs
        highs.changeColsBounds(len(lower), self._binaries, lower, upper)
        highs.setOptionValue("objective_bound", most_eur)
        highs.run()
        if highs.getModelStatus().name != "kOptimal" or highs.getObjectiveValue() > most_eur:
            return None
        return _Node(self._found(), lower, upper)

    def _fixed(self, node: _Node, which: Any, state: float, most_eur: float) -> _Node | None:
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[which] = upper[which] = state
        return self._relaxed(lower, upper, most_eur)

    def _dive(self, gap_eur: float, within_eur: float, deadline: float) -> _Found | None:
        """A schedule this near the linear program's bound, if one lies straight ahead.

        That bound is mostly so tight that this proves as much as branching, in a tenth of the time.
        """
        highs, binaries = self._highs, np.array(self._binaries, np.int32)
        self._prepare(_SIMPLEX, False, deadline)
        *_, lower, upper, _ = highs.getCols(len(binaries), binaries)
        self._guess_basis()
        if (node := self._relaxed(lower, upper, np.inf)) is None:  # The guess may be singular.
            highs.clearSolver()
            node = self._relaxed(lower, upper, np.inf)
        most_eur = node.found.objective + within_eur if node else 0.0
        while node:
            shares = node.found.x[binaries]
            is_open = np.minimum(shares, 1 - shares) > 1e-5
            if not is_open.any():
                break
            node = self._deeper(node, shares * is_open, gap_eur, most_eur)
        highs.changeColsBounds(len(binaries), binaries, lower, upper)
        return node.found if node else None

    def _deeper(self, node: _Node, shares: Array, gap_eur: float, most_eur: float) -> _Node | None:
        """Switch on all that is mostly on, if that is cheap, or else settle the highest share."""
        was_eur, mostly_on = node.found.objective, np.flatnonzero(shares >= 0.5)
        cheap_eur = min(was_eur + _CHEAP_GROUP * gap_eur, most_eur)
        if len(mostly_on) > 1 and (together := self._fixed(node, mostly_on, 1.0, cheap_eur)):
            return together
        highest = int((shares > shares.max() - 1e-6).argmax())
        on = self._fixed(node, highest, 1.0, most_eur)
        if on and on.found.objective <= was_eur + _CHEAP_ONE * gap_eur:
            return on
        return self._fixed(node, highest, 0.0, on.found.objective if on else most_eur) or on

    def best(
        self, exclusive: Sequence[Exclusive], gap_eur: float, is_quick: bool, deadline: float
    ) -> tuple[Array, float]:
        """A row of 0 and 1 for each switch, and the objective. Raises ``SolveError``."""
        options = {"mip_abs_gap": gap_eur, "mip_rel_gap": 0.0}
        options |= _QUICK if is_quick else {"mip_max_nodes": 5000}
        pairs, within_eur = list(exclusive), max(gap_eur, _WORTH_BRANCHING_EUR * is_quick)
        while True:
            found = (
                self._dive(gap_eur, within_eur, deadline)
                or self._branch(options, deadline)
                or self._branch({"mip_max_improving_sols": 1}, deadline)
            )
            if found is None:
                raise SolveError("the solver stopped: no on/off schedule was found")
            x = found.x
            clash = [(self._runs(x, p.first) & self._runs(x, p.second)).any() for p in pairs]
            if not any(clash):
                patterns = [x[switch.on.at][: self._steps] for switch in self._switches]
                return np.round(patterns) + 0.0, found.objective
            for index in np.flatnonzero(clash)[::-1]:
                self._keep_apart(pairs.pop(index))

    def _runs(self, x: Array, block: Block) -> NDArray[np.bool_]:
        return x[block.at][: self._steps] > NEGLIGIBLE
