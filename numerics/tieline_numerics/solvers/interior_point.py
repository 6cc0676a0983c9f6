"""Set up PIQP's interior-point method once for a problem whose linear costs change."""

from dataclasses import dataclass, replace

import numpy as np
import piqp
from scipy import sparse

from tieline_numerics.solvers.program import Program, Solution
from tieline_protocol.arrays import Floats

_NO_LIMIT = 1e6
"""Scaled size beyond which a bound is dropped. PIQP starts midway between the bounds, and from so
far out it does not get back to full accuracy."""


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """Settings for PIQP. It adds one small number to both diagonals of its systems: too much on
    the primal one and it creeps between near-equal offers, too little on the dual one and the
    factors break down. Multiplying the objective moves weight from the first to the second."""

    accuracy: float = 1e-12
    """The relative duality gap."""
    objective_factor: float = 1.0
    regularisation: float = 1e-10
    """The least that PIQP adds to the diagonals."""
    residual: float = 0.0
    """The largest residual that may remain. If it is zero, it follows from `accuracy`."""
    careful: bool = False
    """A careful attempt refines every linear solve, and takes many more steps."""


QUICK_ATTEMPTS = (
    Attempt(objective_factor=2.0**10, regularisation=1e-8),
    Attempt(),
    Attempt(objective_factor=2.0**15),
    Attempt(accuracy=1e-10, regularisation=1e-8),
    Attempt(objective_factor=2.0**-8),
)
LAST_ATTEMPTS = (
    Attempt(accuracy=1e-10, careful=True),
    Attempt(accuracy=1e-8, objective_factor=2.0**10, regularisation=1e-7, careful=True),
    Attempt(accuracy=1e-8, careful=True),
)
"""Slow attempts, which wait until the problem is known to be feasible."""
LINKED_ATTEMPTS = tuple(
    Attempt(accuracy=1e-9, residual=1e-5, objective_factor=2.0**power, regularisation=1e-13)
    for power in (-6, -10, -2)
)
"""Attempts for large problems over linked periods, on which the others creep. The duals of short
lines keep the residual from falling further, long after the gap has closed."""
PREVIEW_ATTEMPT = replace(LINKED_ATTEMPTS[0], accuracy=1e-2, residual=100.0)
"""An attempt that stops after about half the steps, when it shows which limits may bind."""
ROUGH_ATTEMPTS = tuple(Attempt(accuracy=10.0**-k, regularisation=1e-7) for k in range(9, 4, -1))
"""Attempts that stop early: PIQP can come close and then diverge if many points are optimal."""


class InteriorPoint:
    def __init__(self, program: Program, hessian: sparse.sparray) -> None:
        """`hessian` takes the place of the program's own curvature."""
        # An interior-point solver has no interior to work in where the bounds meet.
        self._free = free = np.flatnonzero(program.lower < program.upper)
        self._fixed = np.where(program.lower < program.upper, 0.0, program.lower)
        self._hessian = sparse.csc_matrix(sparse.csr_array(hessian)[free][:, free])
        self._fixed_slope = hessian @ self._fixed
        lower, upper = program.lower[free], program.upper[free]
        self._widened_bounds = np.minimum(lower, -_NO_LIMIT), np.maximum(upper, _NO_LIMIT)
        matrix, offset = program.matrix[:, free], program.matrix @ self._fixed
        self._equal = equal = program.row_lower == program.row_upper
        self._ranged = ranged = ~equal & np.isfinite([program.row_lower, program.row_upper]).any(0)
        self._constraints = (
            sparse.csc_matrix(matrix[equal]),
            (program.row_lower - offset)[equal],
            sparse.csc_matrix(matrix[ranged]),
            (program.row_lower - offset)[ranged],
            (program.row_upper - offset)[ranged],
            np.where(lower < -_NO_LIMIT, -np.inf, lower),
            np.where(upper > _NO_LIMIT, np.inf, upper),
        )

    def solve(self, cost: Floats, *attempts: Attempt, unit: float = 1.0) -> Solution | None:
        """Return the optimum from the first attempt that succeeds. None proves nothing.

        PIQP is given the objective in multiples of `unit`.
        """
        if not len(self._free):
            return None
        for attempt in attempts:
            if solution := self._attempt(cost, unit, attempt):
                return solution
        return None

    def _attempt(self, cost: Floats, unit: float, attempt: Attempt) -> Solution | None:
        solver, factor = piqp.SparseSolver(), attempt.objective_factor / unit
        settings = solver.settings
        settings.eps_duality_gap_rel = attempt.accuracy
        settings.eps_duality_gap_abs = 1e4 * attempt.accuracy * attempt.objective_factor
        settings.eps_abs = attempt.residual or max(1e-8, 1e2 * attempt.accuracy)
        settings.reg_lower_limit = attempt.regularisation
        settings.reg_finetune_lower_limit = 1e-3 * attempt.regularisation
        settings.max_iter = 500 if attempt.careful else 100
        settings.iterative_refinement_always_enabled = attempt.careful
        settings.preconditioner_scale_cost = attempt.careful
        slope = (cost + self._fixed_slope)[self._free]
        solver.setup(factor * self._hessian, factor * slope, *self._constraints)
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        result = solver.result
        lower, upper = self._widened_bounds
        if not ((lower <= result.x) & (result.x <= upper)).all():  # A dropped bound matters.
            return None
        x, duals = self._fixed.copy(), np.zeros(len(self._equal))
        x[self._free] = result.x
        duals[self._equal], duals[self._ranged] = -result.y, result.z_l - result.z_u
        return Solution(x, duals / factor)
