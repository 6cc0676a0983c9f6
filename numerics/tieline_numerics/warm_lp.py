"""Keep one linear programme (LP) in HiGHS, change it, and solve it again from its last basis.

    minimise    cost @ x
    subject to  row_lower <= matrix @ x <= row_upper,   lower <= x <= upper

HiGHS's tolerances are absolute, so the caller chooses units that suit them.
"""

from enum import Enum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError

Matrix: TypeAlias = sparse.sparray | Floats

PLAIN_SIMPLEX = {"presolve": "off", "solver": "simplex", "small_matrix_value": 1e-12}
"""Options for the simplex method on the LP as it is given, with its small coefficients kept."""


class Status(Enum):
    """The ending of a solve. The values are HiGHS's own names."""

    OPTIMAL = "kOptimal"
    INFEASIBLE = "kInfeasible"
    UNBOUNDED = "kUnbounded"
    TIME_LIMIT = "kTimeLimit"
    EMPTY = "kModelEmpty"
    """The LP has no columns, and HiGHS has not checked its rows."""
    FAILED = "kUnknown"
    """Any other ending, which `WarmLP.status_text` names."""


class WarmLP:
    """An LP that starts empty. Its rows and columns are numbered in the order of their addition."""

    def __init__(self, **options: Any) -> None:
        """Take `options` by their names in HiGHS."""
        import highspy  # Slow to import, and most runs never need it.

        self._highs: Any = highspy.Highs()
        self.set_options(output_flag=False, **options)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def load(
        self,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        matrix: Matrix,
        row_bounds: tuple[Floats, Floats],
        *,
        constant: float = 0.0,
        integer: Bools | None = None,
        hessian: sparse.sparray | None = None,
    ) -> None:
        """Replace the whole problem. A `hessian` adds x @ hessian @ x / 2 to the objective."""
        import highspy

        columns = sparse.csc_array(matrix)
        sizes = len(cost), columns.shape[0], columns.nnz
        form = highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize
        entries = columns.indptr, columns.indices, columns.data
        kinds = np.zeros(len(cost), np.int32) if integer is None else integer.astype(np.int32)
        status = self._highs.passModel(
            *sizes, *form, constant, cost, *bounds, *row_bounds, *entries, kinds
        )
        if status != highspy.HighsStatus.kError and hessian is not None:
            triangle = sparse.tril(hessian, format="csc")
            entries = triangle.indptr, triangle.indices, triangle.data
            if triangle.count_nonzero():
                layout = highspy.HessianFormat.kTriangular
                status = self._highs.passHessian(len(cost), triangle.nnz, layout, *entries)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the problem: a coefficient is too large")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._highs.getNumRow(), self._highs.getNumCol()

    def add_columns(
        self, cost: Floats, lower: Floats, upper: Floats, matrix: Matrix | None = None
    ) -> None:
        """Add the columns of `matrix`, or columns without entries if there is none."""
        columns = sparse.csc_array((0, len(cost)) if matrix is None else matrix)
        self._highs.addCols(len(cost), cost, lower, upper, *_entries(columns))

    def add_rows(self, lower: Floats, upper: Floats, matrix: Matrix | None = None) -> None:
        """Add the rows of `matrix`, or rows without entries if there is none."""
        rows = sparse.csr_array((len(lower), 0) if matrix is None else matrix)
        self._highs.addRows(len(lower), lower, upper, *_entries(rows))

    def add_column(
        self, cost: float, lower: float, upper: float, rows: ArrayLike, values: ArrayLike
    ) -> int:
        """Add one column that has `values` in `rows`, and return its number."""
        self._highs.addCol(cost, lower, upper, np.size(rows), rows, values)
        return int(self._highs.getNumCol()) - 1

    def truncate(self, shape: tuple[int, int]) -> None:
        """Delete the rows and columns that were added since the LP had this shape."""
        rows, columns = map(np.arange, shape, self.shape)
        self._highs.deleteCols(len(columns), columns)
        self._highs.deleteRows(len(rows), rows)

    def set_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        self._highs.changeColsCost(np.size(columns), columns, costs)

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of some columns. The three arguments have the same length."""
        self._highs.changeColsBounds(np.size(columns), columns, lower, upper)

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower, upper)

    def rows(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return the matrix, and the rows' lower and upper bounds."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        stored = lp.a_matrix_
        matrix = sparse.csc_array((stored.value_, stored.index_, stored.start_), self.shape)
        return matrix.tocsr(), np.array(lp.row_lower_), np.array(lp.row_upper_)

    def basis(self) -> Any:
        """Return a copy of the current basis, for `restore_basis`."""
        return self._highs.getBasis()

    def restore_basis(self, basis: Any) -> None:
        if basis.valid:  # An LP that has not been solved has none.
            self._highs.setBasis(basis)

    def clear_basis(self) -> None:
        """Make the next solve start cold."""
        self._highs.clearSolver()

    def solve(self, seconds: float | None = None) -> Status:
        """Solve from the last basis, for at most `seconds`."""
        if seconds is not None:  # HiGHS's limit is on the time of all its solves together.
            self.set_options(time_limit=self._highs.getRunTime() + seconds)
        self._highs.run()
        try:
            return Status(self._highs.getModelStatus().name)
        except ValueError:
            return Status.FAILED

    @property
    def status_text(self) -> str:
        """HiGHS's name for the ending of the last solve, for an error message."""
        return str(self._highs.getModelStatus().name)

    def solution(self) -> tuple[Floats, Floats]:
        """Return x and the duals, which are the objective's rise per unit of each row's bound."""
        solution = self._highs.getSolution()
        return np.fromiter(solution.col_value, float), np.fromiter(solution.row_dual, float)

    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def dual_ray(self) -> Floats | None:
        """Return the weights on the rows that prove the LP infeasible, if HiGHS has them."""
        _, exists, weights = self._highs.getDualRay()
        return np.asarray(weights) if exists else None

    def search_progress(self) -> tuple[bool, float, int]:
        """Return whether branch and bound has a feasible x, its lower bound and its node count."""
        info = self._highs.getInfo()
        has_point = info.primal_solution_status == 2  # kSolutionStatusFeasible
        return has_point, info.mip_dual_bound, info.mip_node_count


def _entries(matrix: sparse.csr_array | sparse.csc_array) -> tuple[int, Ints, Ints, Floats]:
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
