"""IPOPT on a finished program: scaling, warm starts, and a verdict on each solve."""

import time
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from enrima_ctl.model.program import Numbers, Program
from enrima_ctl.series import Array

_COMMON: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "honor_original_bounds": "yes",
    "constr_viol_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-5,
}
# From the last plan, shifted, and at the barrier where that ended. The program is scaled already,
# and small enough that MUMPS spends more on its safeguards than on its arithmetic.
WARM: dict[str, Any] = _COMMON | {
    "tol": 1e-4,
    "max_iter": 80,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "mu_init": 1e-5,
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
# In a large program some bound is always about to change sides, so it starts further from them.
_LARGE_VARIABLES = 3000
_WARM_LARGE: dict[str, Any] = {"mu_init": 1e-4} | {
    f"warm_start_{name}": 1e-2
    for name in (
        "bound_push",
        "bound_frac",
        "slack_bound_push",
        "slack_bound_frac",
        "mult_bound_push",
    )
}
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
        self._is_rounded = is_rounded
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
        self._solvers: dict[bool, ca.Function] = {}
        outputs = ca.densify(ca.vertcat(*program.outputs.values()))
        self._outputs = ca.Function("outputs", [self._nlp["x"], self._nlp["p"]], [outputs])
        self._names = list(program.outputs)

    def _ipopt(self, warm: bool) -> ca.Function:
        if warm not in self._solvers:
            near = WARM | _WARM_LARGE if len(self._sizes) > _LARGE_VARIABLES else WARM
            near = near | {"tol": near["tol"] / 10} if self._is_rounded else near
            options: dict[str, Any] = {
                "ipopt": (near if warm else COLD) | {"max_wall_time": self._limit_s},
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            for built in self._solvers.values():  # Differentiating takes most of the build.
                options["cache"] = {name: built.get_function(name) for name in built.get_function()}
            self._solvers[warm] = ca.nlpsol("plan", "ipopt", self._nlp, options)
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
        first = (near.x if near else numbers.guess).clip(numbers.lower, numbers.upper)
        arguments = [
            first / self._sizes,
            numbers.parameters,
            numbers.lower / self._sizes,
            numbers.upper / self._sizes,
            np.zeros(rows),
            self._upper,
            near.bound_duals if near else np.zeros(count),
            near.constraint_duals if near else np.zeros(rows),
        ]
        results = [np.empty(size) for size in (count, 1, rows, count, rows)]
        stats = _call(self._ipopt(near is not None), arguments, results)
        x, objective, values, bound_duals, constraint_duals = results
        if not stats["success"]:
            return None, stats["return_status"]
        if not np.maximum(-values, values - self._upper).max() < 1e-4:
            return None, "its equations do not hold"
        solved = (x * self._sizes).clip(numbers.lower, numbers.upper)
        return Solution(
            solved, bound_duals, constraint_duals, objective[0], stats["iter_count"]
        ), ""

    def columns(self, numbers: Numbers, solution: Solution) -> dict[str, Array]:
        """The program's outputs at a solution."""
        table = np.empty((len(self._names), self._steps))
        _call(self._outputs, [solution.x / self._sizes, numbers.parameters], [table.reshape(-1)])
        return dict(zip(self._names, table, strict=True))


def _call(function: ca.Function, arguments: list[Array], results: list[Array]) -> dict[str, Any]:
    """Evaluate in place, which saves converting every array to CasADi's type and back."""
    buffer, evaluate = function.buffer()
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, memoryview(argument))  # type: ignore[arg-type]
    for index, result in enumerate(results):
        buffer.set_res(index, memoryview(result))  # type: ignore[arg-type]
    evaluate()
    return dict(buffer.stats())
