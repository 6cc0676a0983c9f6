"""Both solvers against SciPy's, on every kind of row and in any unit of power."""

import numpy as np
import pytest
from scipy import optimize, sparse

from tieline_agents.solvers import QuadraticSolver, solve_convex
from tieline_agents.solvers.program import Program


def random_program(seed, columns, mw=1.0):
    """With equalities, one-sided and two-sided inequalities, and a free row."""
    rng, rows = np.random.default_rng(seed), 12
    matrix = sparse.random_array((rows, columns), density=min(1, 30 / columns), rng=rng).tocsr()
    middle = matrix @ rng.uniform(0, 100, columns)
    below, above = np.array([[0, np.inf, 5, 3, np.inf, 0], [0, 5, np.inf, 3, np.inf, 0]]).repeat(
        2, 1
    )
    return Program(
        cost=rng.uniform(-30, 30, columns),
        curvature=np.zeros(columns),
        constant=0.0,
        matrix=matrix,
        row_lower=mw * (middle - below),
        row_upper=mw * (middle + above),
        lower=np.zeros(columns),
        upper=np.full(columns, 100.0 * mw),
        integer=np.zeros(columns, np.bool_),
    )


@pytest.mark.parametrize("mw", [1e-4, 1, 1e3])
@pytest.mark.parametrize("columns", [20, 3500])
@pytest.mark.parametrize("seed", range(3))
def test_inequality_rows_hold_as_inequalities(seed, columns, mw):
    plain, program = random_program(seed, columns), random_program(seed, columns, mw)
    rows = optimize.LinearConstraint(plain.matrix, plain.row_lower, plain.row_upper)
    oracle = optimize.milp(plain.cost, constraints=rows, bounds=(plain.lower, plain.upper))
    interior = QuadraticSolver(program, sparse.diags_array(program.curvature)).solve(program.cost)
    for solution in (solve_convex(program), interior):
        assert program.objective(solution.x) == pytest.approx(mw * oracle.fun, rel=1e-8)
        assert program.dual_bound(solution, 1e3 * mw) == pytest.approx(mw * oracle.fun, rel=1e-7)
