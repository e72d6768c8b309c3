"""Building linear programs for HiGHS."""

from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from enrima_ctl.core.series import Array

Columns = NDArray[np.int32]
Terms = list[tuple[int, float]]
INF = float("inf")


class SolverError(RuntimeError):
    """HiGHS gave neither a solution nor a proof that there is none."""


class OutOfTimeError(Exception):
    """A deadline passed."""


def new_solver() -> Any:
    """A silent HiGHS."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def solve(highs: Any) -> bool:
    """Solve an LP, afresh if the warm start fails. False if it is infeasible."""
    status = highspy.HighsModelStatus
    for _ in range(2):
        highs.run()
        found = highs.getModelStatus()
        if found in (status.kOptimal, status.kInfeasible):
            return bool(found == status.kOptimal)
        if found == status.kTimeLimit:
            raise OutOfTimeError
        highs.clearSolver()
    raise SolverError(highs.modelStatusToString(found))


def add_rows(highs: Any, rows: list[Terms], lower: ArrayLike, upper: ArrayLike) -> None:
    """Append rows to a model that HiGHS already holds."""
    starts = np.cumsum([0, *map(len, rows)])
    entries = np.array([term for row in rows for term in row]).reshape(-1, 2)
    highs.addRows(
        len(rows),
        np.full(len(rows), lower, dtype=float),
        np.full(len(rows), upper, dtype=float),
        len(entries),
        starts[:-1].astype(np.int32),
        entries[:, 0].astype(np.int32),
        entries[:, 1].copy(),
    )


class LinearProgram:
    """Columns and rows, gathered before they go to HiGHS."""

    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._values: list[float] = []

    def __copy__(self) -> "LinearProgram":
        other = LinearProgram()
        vars(other).update({key: list(values) for key, values in vars(self).items()})
        return other

    def column(self, lower: float = 0.0, upper: float = INF) -> int:
        """Add one variable."""
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.lower) - 1

    def columns(self, count: int, lower: float = 0.0, upper: float = INF) -> Columns:
        """Add several."""
        self.lower += [lower] * count
        self.upper += [upper] * count
        return np.arange(len(self.lower) - count, len(self.lower), dtype=np.int32)

    def row(self, terms: Iterable[tuple[int, float]], lower: float, upper: float) -> int:
        """Add one constraint."""
        for column, value in terms:
            self._rows.append(len(self._row_lower))
            self._columns.append(column)
            self._values.append(value)
        self._row_lower.append(lower)
        self._row_upper.append(upper)
        return len(self._row_lower) - 1

    def rows(self, terms: list[tuple[Any, Any]], lower: float, upper: float) -> None:
        """Add a constraint for each element of the terms' arrays, which are broadcast."""
        arrays = np.broadcast_arrays(*(part for term in terms for part in term))
        first, count = len(self._row_lower), len(arrays[0])
        for columns, values in zip(arrays[::2], arrays[1::2], strict=True):
            self._rows += range(first, first + count)
            self._columns += columns.tolist()
            self._values += values.tolist()
        self._row_lower += [lower] * count
        self._row_upper += [upper] * count

    def load(self, cost: Array | None = None) -> Any:
        """A HiGHS that holds the program."""
        shape = len(self._row_lower), len(self.lower)
        matrix = sparse.csc_array((self._values, (self._rows, self._columns)), shape=shape)
        matrix.eliminate_zeros()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = shape
        model.col_cost_ = np.zeros(shape[1]) if cost is None else cost
        model.col_lower_, model.col_upper_ = self.lower, self.upper
        model.row_lower_, model.row_upper_ = self._row_lower, self._row_upper
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        highs = new_solver()
        if highs.passModel(model) == highspy.HighsStatus.kError:
            raise SolverError("a number is too large")
        return highs
