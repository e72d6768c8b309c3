"""Newton steps that carry the last solution to the next one, before IPOPT starts.

In a small program, an iteration of IPOPT is nearly all overhead. These are the same primal-dual
steps at a fixed barrier, with no safeguards, at a fraction of the cost. IPOPT then checks the
result, and goes on from it if need be. So a bad prediction costs time, and nothing else.
"""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.series import Array
from enrima_ctl.model.in_place import InPlace

# The variables, and the duals of their bounds and of the constraints.
Start = tuple[Array, Array, Array]

_MOST_STEPS = 60
_PUSH = 2e-3  # How far inside its bounds the first point is put.
_TO_BOUNDARY = 0.999
# Lets the factorisation do without pivoting. Its square must stay well above the rounding error.
_REGULARITY = 1e-7
_FIXED = 1e20


def _longest_step(values: ca.SX, changes: ca.SX) -> ca.SX:
    """The share of a change, up to all of it, that keeps positive values so."""
    return 1 / ca.fmax(ca.mmax(-changes / values) / _TO_BOUNDARY, 1)


def _newton_step(
    nlp: dict[str, ca.SX], is_inequality: NDArray[np.bool_], barrier: float
) -> ca.Function:
    """From a point, and the parameters and kinds of bound, to the next point and its error.

    A point is the variables, the duals of their lower and upper bounds, the constraints' duals,
    and the gaps to the bounds and in the inequalities.
    """
    x, g, rows = nlp["x"], nlp["g"], np.flatnonzero(is_inequality).tolist()
    above, below, lower_dual, upper_dual, free, has_lower, has_upper = (
        ca.SX.sym("each", x.numel()) for _ in range(7)
    )
    dual, slack = ca.SX.sym("dual", g.numel()), ca.SX.sym("slack", len(rows))
    point = ca.vertcat(x, lower_dual, upper_dual, dual, above, below, slack)
    given = ca.vertcat(nlp["p"], free, has_lower, has_upper)

    hessian, gradient = ca.hessian(nlp["f"] + ca.dot(dual, g), x)
    weights = has_lower * lower_dual / above + has_upper * upper_dual / below
    hessian += ca.diag(weights + _FIXED * (1 - free) + _REGULARITY)
    gradient = free * (gradient - barrier * (has_lower / above - has_upper / below))
    softness, residual, push = ca.SX.ones(g.numel()) * _REGULARITY, ca.SX(g), -dual[rows]
    softness[rows] += slack / push
    residual[rows] -= barrier / push
    jacobian = ca.jacobian(g, x)
    matrix = ca.blockcat(hessian, jacobian.T, jacobian, -ca.diag(softness))
    system = ca.Function("system", [point, given], [matrix, -ca.vertcat(gradient, residual)])

    move = ca.SX.sym("move", matrix.size1())
    x_move, dual_move = free * move[: x.numel()], move[x.numel() :]
    slack_move = (barrier + slack * dual_move[rows]) / push - slack
    lower_move = has_lower * ((barrier - lower_dual * x_move) / above - lower_dual)
    upper_move = has_upper * ((barrier + upper_dual * x_move) / below - upper_dual)
    gaps = ca.vertcat(above, below, slack)
    gap_moves = ca.vertcat(has_lower * x_move, -has_upper * x_move, slack_move)
    push_moves = ca.vertcat(lower_move, upper_move, -dual_move[rows])
    primal = _longest_step(gaps, gap_moves)
    duals = _longest_step(ca.vertcat(lower_dual, upper_dual, push), push_moves)
    moves = ca.vertcat(
        primal * x_move, duals * ca.vertcat(lower_move, upper_move, dual_move), primal * gap_moves
    )
    # After a whole step, what is left is of the second order.
    left = 2 - primal - duals + ca.norm_inf(gap_moves * push_moves)
    update = ca.Function("update", [point, given, move], [point + moves, left])

    at, numbers = ca.MX.sym("point", point.numel()), ca.MX.sym("given", given.numel())
    solved = ca.solve(*system(at, numbers), "ldl")
    return ca.Function("newton_step", [at, numbers], update(at, numbers, solved))


class Predictor:
    """Built once for an NLP whose constraints are ``g = 0`` or ``g >= 0``."""

    def __init__(self, nlp: dict[str, ca.SX], is_inequality: NDArray[np.bool_], barrier: float):
        self._barrier, self._rows = barrier, np.flatnonzero(is_inequality)
        self._step = InPlace(_newton_step(nlp, is_inequality, barrier))

    def __call__(self, start: Start, parameters: Array, lower: Array, upper: Array) -> Start | None:
        """A better start, if the steps settle."""
        (x, bound_duals, duals), count = start, len(lower)
        inside = np.minimum(_PUSH, (upper - lower) / 4)
        pushes = np.maximum(-duals[self._rows], self._barrier)
        duals = duals.copy()
        duals[self._rows] = -np.maximum(pushes, _PUSH)
        x, free = np.minimum(np.maximum(x, lower + inside), upper - inside), lower < upper
        has_lower, has_upper = free & (lower > -np.inf), free & (upper < np.inf)
        parts = (
            x,
            np.maximum(-bound_duals, _PUSH),
            np.maximum(bound_duals, _PUSH),
            duals,
            np.where(has_lower, x - lower, 1.0),
            np.where(has_upper, upper - x, 1.0),
            np.maximum(self._barrier / pushes, _PUSH),
        )
        given = np.concatenate((parameters, free, has_lower, has_upper), dtype=np.float64)
        point, left = self._step(np.concatenate(parts), given)
        for _ in range(_MOST_STEPS):
            if not left[0] > 3 * self._barrier:
                break
            self._step(point)
        if not (left[0] <= 3 * self._barrier and np.isfinite(point).all()):
            return None
        x, lower_duals, upper_duals = point[: 3 * count].reshape(3, -1)
        bound_duals = upper_duals * has_upper - lower_duals * has_lower
        return x, bound_duals, point[3 * count : 3 * count + len(duals)]
