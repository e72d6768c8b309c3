"""IPOPT on a finished program: scaling, warm starts, and a verdict on each solve."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.series import Array
from enrima_ctl.model.in_place import InPlace
from enrima_ctl.model.predictor import Iterate, Predictor
from enrima_ctl.model.program import Numbers, Program

# A variable under this share of its typical size is the interior-point method's way of saying 0.
NEGLIGIBLE = 5e-3
# Where a prediction ends, and IPOPT takes it over as it is.
_BARRIER = 1e-6
# The multiplier over which an inequality is taken to bind.
_BINDING = 1e-3
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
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
    "mu_init": _BARRIER,
    **{f"warm_start_{name}": 1e-9 for name in _PUSHES},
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
    is_final: bool = True
    """Whether IPOPT has solved it, and not only the predictor."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A program as a linear one in the scaled variables, with its matrix stored by column."""

    costs: Array
    offset: float
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    column_starts: NDArray[np.int32]
    rows: NDArray[np.int32]
    values: Array
    at_lower: NDArray[np.bool_]
    at_upper: NDArray[np.bool_]
    binds: NDArray[np.bool_]
    """The bounds and the rows that hold with no room, at the solution that it touches."""


class Solver:
    """Built once for a program, and called with new numbers."""

    def __init__(self, program: Program, objective: ca.SX):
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
    def _predictor(self) -> Predictor:
        return Predictor(self._nlp, self._upper > 0, _BARRIER)

    @cached_property
    def _objective(self) -> InPlace:
        nlp = self._nlp
        return InPlace(ca.Function("objective", [nlp["x"], nlp["p"]], [nlp["f"]]))

    @cached_property
    def _tangent(self) -> tuple[InPlace, NDArray[np.int32], NDArray[np.int32]]:
        x, p, f, g = (self._nlp[key] for key in "xpfg")
        jacobian, gradient = ca.jacobian(g, x), ca.gradient(f, x)
        results = [jacobian, ca.densify(jacobian @ x - g), ca.densify(gradient), f]
        starts, rows = (np.array(part, np.int32) for part in jacobian.sparsity().get_ccs())
        return InPlace(ca.Function("tangent", [x, p], results)), starts, rows

    @cached_property
    def is_nonlinear(self) -> NDArray[np.bool_]:
        """For each variable, whether the program is more than linear in it."""
        whole = ca.vertcat(self._nlp["f"], self._nlp["g"])
        return np.array(ca.which_depends(whole, self._nlp["x"], 2, False))

    def linearised(self, numbers: Numbers, around: Solution) -> Linearisation:
        """The linear program that touches this one at a solution."""
        (tangent, starts, rows), x = self._tangent, around.x / self._sizes
        values, sides, costs, objective = (part.copy() for part in tangent(x, numbers.parameters))
        lower, upper = numbers.lower / self._sizes, numbers.upper / self._sizes
        offset, limits = float(objective[0] - costs @ x), (lower, upper, sides, sides + self._upper)
        holding = (
            (x - lower < -around.bound_duals) | (lower == upper),
            upper - x < around.bound_duals,
            (self._upper == 0) | (-around.constraint_duals > _BINDING),
        )
        return Linearisation(costs, offset, *limits, starts, rows, values, *holding)

    def _ipopt(self, warm: bool) -> InPlace:
        if warm not in self._solvers:
            options: dict[str, Any] = {
                "ipopt": (WARM if warm else COLD) | {"max_wall_time": self._limit_s},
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

    def solve(
        self, numbers: Numbers, near: Solution | None, deadline: float, is_final: bool = True
    ) -> Solution:
        """Solve from a nearby solution, and from the numbers' own guess if that fails.

        Unless the result ``is_final``, a prediction is returned without IPOPT's verdict on it.
        """
        if not np.isfinite(numbers.parameters).all():
            raise SolveError("an input to the plan is not a number")
        _require_time(deadline)
        predicted = self._predicted(numbers, near) if near else None
        if predicted and not is_final:
            return predicted
        return self.finished(numbers, predicted, deadline)

    def finished(self, numbers: Numbers, predicted: Solution | None, deadline: float) -> Solution:
        """IPOPT's solution from a prediction, or else from nothing."""
        for start in (predicted, None) if predicted else (None,):
            _require_time(deadline)
            solution, status = self._attempt(numbers, start)
            if solution:
                return solution
        raise SolveError(f"the solver stopped: {status.replace('_', ' ').lower()}")

    def _scaled(self, numbers: Numbers, near: Solution | None) -> tuple[Iterate, Array, Array]:
        lower, upper = numbers.lower / self._sizes, numbers.upper / self._sizes
        x = ((near.x if near else numbers.guess) / self._sizes).clip(lower, upper)
        if near:
            return (x, near.bound_duals, near.constraint_duals), lower, upper
        return (x, np.zeros(len(x)), np.zeros(len(self._upper))), lower, upper

    def _predicted(self, numbers: Numbers, near: Solution) -> Solution | None:
        start, lower, upper = self._scaled(numbers, near)
        point = self._predictor(start, numbers.parameters, lower, upper)
        if point is None:
            return None
        (objective,) = self._objective(point[0], numbers.parameters)
        return Solution(point[0] * self._sizes, *point[1:], float(objective[0]), is_final=False)

    def _attempt(self, numbers: Numbers, near: Solution | None) -> tuple[Solution | None, str]:
        start, lower, upper = self._scaled(numbers, near)
        limits = (lower, upper, np.zeros(len(self._upper)), self._upper)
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


def _require_time(deadline: float) -> None:
    if time.perf_counter() > deadline:
        raise SolveError("the solver stopped: time limit")
