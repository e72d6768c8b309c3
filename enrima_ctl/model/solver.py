"""IPOPT on a finished program: scaling, warm starts, and a verdict on each solve."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.model.in_place import InPlace
from enrima_ctl.model.predictor import Predictor
from enrima_ctl.model.program import Numbers, Program

_COMMON: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "honor_original_bounds": "yes",
    "constr_viol_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-5,
}
# From a nearby solution. The program is scaled already, and small enough that MUMPS spends more on
# its safeguards than on its arithmetic.
WARM: dict[str, Any] = _COMMON | {
    "tol": 1e-4,
    "max_iter": 80,
    "warm_start_init_point": "yes",
    "alpha_for_y": "bound-mult",
    "accept_every_trial_step": "yes",
    "nlp_scaling_method": "none",
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
# Past this many variables, IPOPT's own iterations are as fast as the predictor's, and fewer.
_MOST_PREDICTED = 3000
# From nothing, with IPOPT's own safeguards. This is the safety net under a warm start.
COLD: dict[str, Any] = _COMMON | {"tol": 1e-7, "max_iter": 1000, "mumps_mem_percent": 200}


class SolveError(RuntimeError):
    """No usable plan came out."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved program: the variables in their own units, and the solver's multipliers."""

    x: Array
    bound_duals: Array
    constraint_duals: Array
    objective: float
    iterations: int = 0


class Solver:
    """Built once for a program, and called with new numbers.

    A solution that ``is_rounded`` afterwards is made ten times as exact, since near ties decide.
    """

    def __init__(self, program: Program, objective: ca.SX, is_rounded: bool):
        self._tolerance = WARM["tol"] / (10 if is_rounded else 1)
        self._limit_s = program.site.control.solve_limit_s
        self._steps = program.steps
        blocks = [block for _, block in program.variables]
        counts = [block.at.stop - block.at.start for block in blocks]
        self._sizes = np.repeat([block.size for block in blocks], counts)
        starts = [b.at.start for b in blocks if b.at.stop - b.at.start == program.steps]
        self._by_step = np.add.outer(starts, np.arange(program.steps))
        self._upper = np.repeat([top for _, top in program.constraints.values()], program.steps)
        self._nlp = {
            "x": ca.vertcat(*(symbol for symbol, _ in program.variables)),
            "p": ca.vertcat(*(block.symbol for block in program.parameters)),
            "f": objective,
            "g": ca.vertcat(*(expression for expression, _ in program.constraints.values())),
        }
        self._solvers: dict[bool, InPlace] = {}
        self._derivatives: dict[str, ca.Function] = {}
        outputs = ca.densify(ca.vertcat(*program.outputs.values()))
        self._outputs = InPlace(ca.Function("outputs", [self._nlp["x"], self._nlp["p"]], [outputs]))
        self._names = list(program.outputs)

    @cached_property
    def _predictor(self) -> Predictor | None:
        if len(self._sizes) > _MOST_PREDICTED:
            return None
        return Predictor(self._nlp, self._upper > 0, self._tolerance / 10)

    def _warm_options(self) -> dict[str, Any]:
        """A predicted start is taken as it is. Any other is moved off its bounds."""
        push, barrier = (1e-9, self._tolerance / 10) if self._predictor else (1e-2, 1e-4)
        pushes = {f"warm_start_{name}": push for name in _PUSHES}
        return WARM | pushes | {"mu_init": barrier, "tol": min(self._tolerance, WARM["tol"])}

    def _ipopt(self, warm: bool) -> InPlace:
        if warm not in self._solvers:
            options: dict[str, Any] = {
                "ipopt": (self._warm_options() if warm else COLD)
                | {"max_wall_time": self._limit_s},
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
                "cache": self._derivatives,  # Differentiating takes most of the build.
            }
            built = ca.nlpsol("plan", "ipopt", self._nlp, options)
            self._derivatives = {name: built.get_function(name) for name in built.get_function()}
            self._solvers[warm] = InPlace(built)
        return self._solvers[warm]

    def shifted(self, solution: Solution, source_steps: Any) -> Solution:
        """A solution in which each step takes the values of another."""
        order = np.arange(len(solution.x))
        order[self._by_step] = self._by_step[:, source_steps]
        duals = solution.constraint_duals.reshape(-1, self._steps)[:, source_steps].ravel()
        return Solution(solution.x[order], solution.bound_duals[order], duals, solution.objective)

    def solve(self, numbers: Numbers, near: Solution | None, deadline: float) -> Solution:
        """Solve from a nearby solution, and from the numbers' own guess if that fails."""
        if not np.isfinite(numbers.parameters).all():
            raise SolveError("an input to the plan is not a number")
        status = "time limit"
        for start in (near, None) if near else (None,):
            if time.perf_counter() > deadline:
                break
            solution, status = self._attempt(numbers, start)
            if solution:
                return solution
        raise SolveError(f"the solver stopped: {status.replace('_', ' ').lower()}")

    def _attempt(self, numbers: Numbers, near: Solution | None) -> tuple[Solution | None, str]:
        count, rows = len(self._sizes), len(self._upper)
        lower, upper = numbers.lower / self._sizes, numbers.upper / self._sizes
        first = (near.x if near else numbers.guess) / self._sizes
        start = (first.clip(lower, upper), np.zeros(count), np.zeros(rows))
        if near:
            start = (start[0], near.bound_duals, near.constraint_duals)
        if near and self._predictor:
            predicted = self._predictor(start, numbers.parameters, lower, upper)
            if predicted is None:
                return None, "no prediction"
            start = predicted
        limits = (lower, upper, np.zeros(rows), self._upper)
        ipopt = self._ipopt(near is not None)
        x, objective, values, bound_duals, constraint_duals, _ = ipopt(
            start[0], numbers.parameters, *limits, *start[1:]
        )
        stats = ipopt.stats()
        if not stats["success"]:
            return None, stats["return_status"]
        if not np.maximum(-values, values - self._upper).max() < 1e-4:
            return None, "its equations do not hold"
        solved = (x * self._sizes).clip(numbers.lower, numbers.upper)
        duals = (bound_duals.copy(), constraint_duals.copy())
        return Solution(solved, *duals, float(objective[0]), stats["iter_count"]), ""

    def columns(self, numbers: Numbers, solution: Solution) -> dict[str, Array]:
        """The program's outputs at a solution."""
        (table,) = self._outputs(solution.x / self._sizes, numbers.parameters)
        return dict(zip(self._names, table.reshape(-1, self._steps).copy(), strict=True))
