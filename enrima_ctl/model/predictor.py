"""Interior-point steps that carry the last solution to the next one, before IPOPT starts.

An iteration of IPOPT on these programs is nearly all overhead. These are primal-dual steps with
no safeguards, at a tenth of the cost. IPOPT then checks the result, and goes on from it if need be.
So a bad prediction costs time, and nothing else.
"""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.series import Array
from enrima_ctl.model.in_place import InPlace
from enrima_ctl.model.newton import NewtonSystem

# The variables, and the duals of their bounds and of the constraints.
Iterate = tuple[Array, Array, Array]

_MOST_STEPS = 100
# How far inside its bounds the first point is put. A program that has changed much needs the
# second: from the first, its early steps together go less than this share of the way.
_NEAR_PUSH, _FAR_PUSH, _EARLY_STEPS, _LEAST_PROGRESS = 1e-2, 0.1, 5, 0.15
# Where discomfort cannot be helped, duals are large and the program is far from convex. The first
# point then stays nearer to the last solution, by as much as they are over the usual.
_USUAL_DUAL, _MOST_NEARER = 5.0, 100.0
_TO_BOUNDARY = 0.995
# Each step aims at this share of the mean product of gaps and multipliers.
_CENTRING = 0.02
_STUCK = 1e-6  # The share of a Newton step under which there is no more progress.
# Lets the factorisation do without pivoting. Its square must stay well above the rounding error.
_REGULARITY = 1e-7
_FIXED = 1e20


def _longest_step(values: Array, changes: Array) -> float:
    """The share of a change, up to all of it, that keeps positive values so."""
    return 1 / max(-float((changes / values).min()) / _TO_BOUNDARY, 1.0)


class Predictor:
    """Built once for an NLP whose constraints are ``g = 0`` or ``g >= 0``."""

    def __init__(self, nlp: dict[str, ca.SX], is_inequality: NDArray[np.bool_], barrier: float):
        self._barrier, self._rows = barrier, np.flatnonzero(is_inequality)
        self._system = NewtonSystem(nlp)
        sparsity = self._system.sparsity
        left, right = ca.MX.sym("left", sparsity), ca.MX.sym("right", sparsity.size1())
        self._solve = InPlace(ca.Function("solve", [left, right], [ca.solve(left, right, "ldl")]))
        self._diagonal = np.flatnonzero(np.equal(*sparsity.get_triplet()))
        self._regular = np.repeat([_REGULARITY, -_REGULARITY], [nlp[key].numel() for key in "xg"])

    def __call__(
        self, start: Iterate, parameters: Array, lower: Array, upper: Array
    ) -> Iterate | None:
        """A point that solves the program at the barrier, if the steps settle."""
        with np.errstate(all="ignore"):
            point = self._iterate(start, parameters, lower, upper, _NEAR_PUSH)
            return point or self._iterate(start, parameters, lower, upper, _FAR_PUSH)

    def _iterate(
        self, start: Iterate, parameters: Array, lower: Array, upper: Array, push: float
    ) -> Iterate | None:
        (x, bound_duals, duals), count, free = start, len(lower), lower < upper
        # Each bound and inequality has a gap and a multiplier, whose product goes to the barrier.
        below, above = (np.flatnonzero(free & np.isfinite(side)) for side in (lower, upper))
        bounded, rows = np.concatenate((below, above)), count + self._rows
        signs, bounds = np.repeat([1.0, -1.0], (len(below), len(above))), len(bounded)
        nearer = np.clip(np.abs(duals).max() / _USUAL_DUAL, 1.0, _MOST_NEARER)
        inside = np.minimum(push / nearer if push == _NEAR_PUSH else push, (upper - lower) / 4)
        point, matrix, residual = self._system.point, self._system.matrix, self._system.residual
        point[:count], point[count:] = x.clip(lower + inside, upper - inside), duals
        pushes = np.maximum(np.concatenate((-signs * bound_duals[bounded], -point[rows])), push)
        point[rows] = -pushes[bounds:]
        self._system.start(parameters)
        gaps = np.concatenate(
            (
                signs * (point[bounded] - np.concatenate((lower[below], upper[above]))),
                np.maximum(-residual[rows], push),
            )
        )
        size, fixed = len(point), np.flatnonzero(~free)
        left, right = self._solve.arguments
        gap_moves, push_moves = np.empty((2, len(gaps)))
        progress = 0.0
        for step in range(1, _MOST_STEPS + 1):
            target = max(_CENTRING * float(gaps @ pushes) / len(gaps), self._barrier)
            ratios = pushes / gaps
            diagonal = np.bincount(bounded, ratios[:bounds], size)
            diagonal[fixed], diagonal[rows] = _FIXED, -1 / ratios[bounds:]
            left[:] = matrix
            left[self._diagonal] += diagonal + self._regular
            right[:] = residual + np.bincount(bounded, target * signs / gaps[:bounds], size)
            right[rows] += target / pushes[bounds:]
            (move,) = self._solve()
            move[fixed] = 0.0
            gap_moves[:bounds], push_moves[bounds:] = signs * move[bounded], -move[rows]
            rest = target / gaps - pushes
            push_moves[:bounds] = rest[:bounds] - ratios[:bounds] * gap_moves[:bounds]
            gap_moves[bounds:] = (rest[bounds:] - push_moves[bounds:]) / ratios[bounds:]
            primal, dual = _longest_step(gaps, gap_moves), _longest_step(pushes, push_moves)
            move[:count] *= primal
            move[count:] *= dual
            gaps += primal * gap_moves
            pushes += dual * push_moves
            self._system.move(move)
            worst = float((gaps * pushes).max())
            if not np.isfinite(worst) or max(primal, dual) < _STUCK:
                break
            progress += min(primal, dual)
            if push == _NEAR_PUSH and step == _EARLY_STEPS and progress < _LEAST_PROGRESS:
                break
            if worst < 5 * self._barrier:
                bound_duals = -np.bincount(bounded, signs * pushes[:bounds], count).astype(float)
                errors = residual.copy()
                errors[:count] = (errors[:count] - bound_duals) * free
                errors[rows] += gaps[bounds:]
                if np.abs(errors).max() < 5 * self._barrier:
                    return point[:count].copy(), bound_duals, point[count:].copy()
        return None
