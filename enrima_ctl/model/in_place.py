"""A CasADi function on NumPy arrays, with no conversion to CasADi's type and back."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from enrima_ctl.core.series import Array


class InPlace:
    """Owns an array for each argument and result. The next call overwrites the results."""

    def __init__(self, function: ca.Function):
        self.arguments = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self.results = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        self._buffer, self._evaluate = function.buffer()
        for index, argument in enumerate(self.arguments):
            self._buffer.set_arg(index, argument.data)
        for index, result in enumerate(self.results):
            self._buffer.set_res(index, result.data)

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        """Evaluate. Arguments that are left out keep their values."""
        for own, given in zip(self.arguments, arguments, strict=False):
            own[:] = given
        self._evaluate()
        return self.results

    def stats(self) -> dict[str, Any]:
        """What a solver says of its last call."""
        return dict(self._buffer.stats())
