"""HiGHS, PIQP and SCIP behind one interface. They know matrices, and nothing of grids."""

from tieline_agents.solvers.interface import (
    QuadraticSolver,
    least_objective,
    least_violation,
    solve_convex,
    solve_linear,
    solve_mixed,
)
from tieline_agents.solvers.program import Program, Solution

__all__ = [
    "Program",
    "QuadraticSolver",
    "Solution",
    "least_objective",
    "least_violation",
    "solve_convex",
    "solve_linear",
    "solve_mixed",
]
