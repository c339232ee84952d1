"""A zero-sum game in a matrix that changes. HiGHS goes on from its last basis."""

import math

import numpy as np
from scipy.sparse import csr_array

from solvers._geometry import Flags, Floats
from solvers._lp import new_highs


class MatrixGame:
    """The row player maximises. Its program has a variable for the value and for each row.

    Its constraints say that the odds sum to 1, and that each column concedes the value.
    """

    def __init__(self, payoffs: Floats) -> None:
        self._highs = new_highs()
        self._highs.addCol(-1.0, -math.inf, math.inf, 0, [], [])
        self._highs.addRow(1.0, 1.0, 0, [], [])
        self.add_rows(payoffs[:, :0])
        self.add_columns(payoffs)

    def add_rows(self, payoffs: Floats) -> None:
        count = len(payoffs)
        zeros, entries = np.zeros(count), _sparse(np.column_stack((np.ones(count), payoffs)))
        self._highs.addCols(count, zeros, zeros, np.full(count, math.inf), *entries)

    def add_columns(self, payoffs: Floats) -> None:
        count = payoffs.shape[1]
        entries = _sparse(np.column_stack((-np.ones(count), payoffs.T)))
        self._highs.addRows(count, np.zeros(count), np.full(count, math.inf), *entries)

    def keep(self, rows: Flags, columns: Flags) -> None:
        for kept, delete in ((rows, self._highs.deleteCols), (columns, self._highs.deleteRows)):
            if not kept.all():
                delete(int((~kept).sum()), np.flatnonzero(~kept).astype(np.int32) + 1)

    def solve(self) -> tuple[float, Floats, Floats]:
        """The value, and the odds of each row and of each column."""
        self._highs.run()
        solution = self._highs.getSolution()
        value, *odds = solution.col_value
        return value, np.array(odds), np.abs(solution.row_dual[1:])

    def solve_within(self, seconds: float) -> tuple[Floats, Floats] | None:
        """The odds, unless time runs out first."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.001))
        _, *odds = self.solve()
        is_solved = self._highs.getModelStatus().name == "kOptimal"
        return (odds[0], odds[1]) if is_solved else None


def _sparse(dense: Floats) -> tuple[object, ...]:
    matrix = csr_array(dense)
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
