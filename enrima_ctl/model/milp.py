"""The schedule of a program's switches, by HiGHS on its linearisation.

Minimum on and off times take the tight form of Rajan and Takriti (2005), on the plan's own steps.
"""

import time
from collections.abc import Sequence
from typing import Any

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
# Stands in for a bound that a variable lacks, as a multiple of its typical size.
_UNBOUNDED = 100.0


class ScheduleSearch:
    """One mixed-integer program. Only the first ``steps`` of each switch must be 0 or 1."""

    def __init__(
        self, linear: Linearisation, numbers: Numbers, switches: Sequence[Switch], steps: int
    ):
        import highspy  # Sites with nothing to switch are spared its memory.

        self._linear, self._switches, self._steps = linear, switches, steps
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        is_integer = np.zeros(len(linear.costs), dtype=np.int32)
        for switch in switches:
            is_integer[switch.on.at][:steps] = 1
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
            is_integer,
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
        self._highs.changeColsIntegrality(self._steps, choices, np.ones(self._steps, np.uint8))
        for block, sign in ((pair.first, 1.0), (pair.second, -1.0)):
            tops = np.minimum(self._linear.upper[block.at], _UNBOUNDED).tolist()
            for step, choice in enumerate(choices):
                terms = {block.at.start + step: 1.0, choice: -sign * tops[step]}
                self._at_most(terms, tops[step] * (sign < 0))

    def _run(self, options: dict[str, Any], deadline: float) -> Array | None:
        highs = self._highs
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
        highs.run()
        solution = highs.getSolution()
        return np.array(solution.col_value) if solution.value_valid else None

    def best(
        self, exclusive: Sequence[Exclusive], gap_eur: float, is_quick: bool, deadline: float
    ) -> tuple[Array, float]:
        """A row of 0 and 1 for each switch, and the objective. Raises ``SolveError``."""
        options = {"mip_abs_gap": gap_eur, "mip_rel_gap": 0.0}
        options |= _QUICK if is_quick else {"mip_max_nodes": 5000}
        pairs = list(exclusive)
        while True:
            x = self._run(options, deadline)
            if x is None:
                x = self._run({"mip_max_improving_sols": 1}, deadline)
            if x is None:
                raise SolveError("the solver stopped: no on/off schedule was found")
            clash = [(self._runs(x, p.first) & self._runs(x, p.second)).any() for p in pairs]
            if not any(clash):
                patterns = [x[switch.on.at][: self._steps] for switch in self._switches]
                return np.round(patterns) + 0.0, self._highs.getObjectiveValue()
            for index in np.flatnonzero(clash)[::-1]:
                self._keep_apart(pairs.pop(index))

    def _runs(self, x: Array, block: Block) -> NDArray[np.bool_]:
        return x[block.at][: self._steps] > NEGLIGIBLE
