"""One interface to HiGHS, PIQP and SCIP. It deals in matrices, and knows nothing of grids."""

from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.solving import (
    QuadraticSolver,
    least_violation,
    proven_lower_bound,
    solve_convex,
    solve_linear,
    solve_mixed,
)

__all__ = [
    "Program",
    "QuadraticSolver",
    "Solution",
    "least_violation",
    "proven_lower_bound",
    "solve_convex",
    "solve_linear",
    "solve_mixed",
]
