"""One HiGHS LP that grows and is solved again from its last basis."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError

FEASIBILITY = 1e-9
"""HiGHS' tolerances, in the units of the LP."""
_LOOSEST = 1e-7
"""HiGHS' default, for an LP whose figures are too far apart for the above."""
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Steepest edge is too dear to set up for few pivots.
    "small_matrix_value": 1e-12,
}


class OutOfTimeError(Exception):
    """The deadline passed before an LP was solved."""


class WarmLP:
    """Minimises cost . x. `deadline` is on the clock of `time.monotonic`."""

    def __init__(self, deadline: float) -> None:
        import highspy  # Slow to import.

        self._status, self.deadline = highspy.HighsModelStatus, deadline
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self.cost, self.lower, self.upper = np.zeros((3, 0))
        self.work = 0
        """The columns of all solves so far: a measure of effort that no machine changes."""

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: Any) -> None:
        own = sparse.csc_array(matrix)
        self._highs.addCols(len(cost), cost, lower, upper, *_entries(own))
        self.cost = np.r_[self.cost, cost]
        self.lower, self.upper = np.r_[self.lower, lower], np.r_[self.upper, upper]

    def add_rows(self, lower: Floats, upper: Floats, matrix: Any) -> None:
        self._highs.addRows(len(lower), lower, upper, *_entries(sparse.csr_array(matrix)))

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        changed = (self.lower[columns] != lower) | (self.upper[columns] != upper)
        columns, lower, upper = columns[changed], lower[changed], upper[changed]
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        self.lower[columns], self.upper[columns] = lower, upper

    def solve(self) -> tuple[Floats, Floats] | None:
        """The columns' values and the rows' duals, or None if infeasible."""
        highs, status = self._highs, self._status
        self.work += len(self.cost)
        for tolerance in (FEASIBILITY, FEASIBILITY, _LOOSEST):
            if (left := self.deadline - time.monotonic()) <= 0:
                raise OutOfTimeError
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            highs.setOptionValue("dual_feasibility_tolerance", tolerance)
            highs.run()
            if (ended := highs.getModelStatus()) == status.kOptimal:
                solution = highs.getSolution()
                return np.fromiter(solution.col_value, float), np.array(solution.row_dual)
            if ended == status.kInfeasible:
                return None
            if ended == status.kTimeLimit:
                raise OutOfTimeError
            highs.clearSolver()
        raise SolverError(f"an LP of the block search ended as {ended.name[1:]}")

    def rows(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """The matrix, and the rows' lower and upper limits."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        own, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        matrix = sparse.csc_array((own.value_, own.index_, own.start_), shape)
        return matrix.tocsr(), np.array(lp.row_lower_), np.array(lp.row_upper_)

    @contextmanager
    def for_now(self) -> Iterator[None]:
        """Afterwards the LP and its basis are as before."""
        highs, cost, lower, upper = self._highs, self.cost, self.lower.copy(), self.upper.copy()
        basis, rows = highs.getBasis(), highs.getNumRow()
        try:
            yield
        finally:
            added = np.arange(len(cost), len(self.cost), dtype=np.int32)
            highs.deleteCols(len(added), added)
            added = np.arange(rows, highs.getNumRow(), dtype=np.int32)
            highs.deleteRows(len(added), added)
            self.cost = cost
            self.lower, self.upper = self.lower[: len(cost)], self.upper[: len(cost)]
            self.bound(np.arange(len(cost)), lower, upper)
            if basis.valid:
                highs.setBasis(basis)


def _entries(matrix: Any) -> tuple[int, Ints, Ints, Floats]:
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return matrix.nnz, starts, indices, matrix.data
