"""Newton's system for the optimality conditions of an NLP. Most of it is linear, and so cheap."""

import casadi as ca
import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.model.in_place import InPlace


class NewtonSystem:
    """The sparse ``matrix`` and the ``residual`` at ``point``: variables, and then duals."""

    def __init__(self, nlp: dict[str, ca.SX]):
        x, g, p = nlp["x"], nlp["g"], nlp["p"]
        duals = ca.SX.sym("dual", g.numel())
        point = ca.vertcat(x, duals)
        hessian, gradient = ca.hessian(nlp["f"] + ca.dot(duals, g), x)
        jacobian = ca.jacobian(g, x)
        matrix = ca.blockcat(hessian, jacobian.T, jacobian, ca.SX(g.numel(), g.numel()))
        self.sparsity = matrix.sparsity() + ca.Sparsity.diag(point.numel())
        matrix, residual = ca.project(matrix, self.sparsity), ca.densify(-ca.vertcat(gradient, g))
        self._whole = InPlace(ca.Function("system", [point, p], [matrix, residual]))
        self.point, self._parameters = self._whole.arguments
        self.matrix, self.residual = self._whole.results
        entries, rows = matrix.nz[:], np.array(self.sparsity.row())
        self._entries = np.flatnonzero(ca.which_depends(entries, point, 1, True))
        self._rows = np.unique(rows[self._entries])
        curved = ca.vertcat(entries[self._entries.tolist(), 0], residual[self._rows.tolist(), 0])
        self._curved = InPlace(ca.Function("curved", [point, p], [curved]))
        left, right = ca.MX.sym("left", self.sparsity), ca.MX.sym("right", point.numel())
        self._times = InPlace(ca.Function("times", [left, right], [left @ right]))

    def start(self, parameters: Array) -> None:
        """Work out all of it."""
        self._parameters[:] = self._curved.arguments[1][:] = parameters
        self._whole()
        self._times.arguments[0][:] = self.matrix

    def move(self, change: Array) -> None:
        """Move the point, and work out what that changes."""
        self.point += change
        self._times.arguments[1][:] = change
        self.residual -= self._times()[0]
        (curved,), count = self._curved(self.point), len(self._entries)
        self.matrix[self._entries], self.residual[self._rows] = curved[:count], curved[count:]
