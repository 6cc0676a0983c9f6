"""Both solvers against SciPy's, on every kind of row and in any unit of power."""

import numpy as np
import pytest
from scipy import optimize, sparse

from tieline_numerics.solvers import QuadraticSolver, solve_convex
from tieline_numerics.solvers.interior_point import InteriorPoint
from tieline_numerics.solvers.program import Program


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
        assert program.objective(solution.x) == pytest.approx(mw * oracle.fun, rel=1e-9)
        assert program.dual_bound(solution, 1e3 * mw) == pytest.approx(mw * oracle.fun, rel=1e-9)


@pytest.mark.parametrize("needed_mw", [0, 30])
def test_a_cap_on_extreme_costs_changes_no_solution(monkeypatch, needed_mw):
    """PIQP is made to fail on costs above 1e6, and the dearest offer is needed or not."""
    solve = InteriorPoint.solve

    def delicate(self, cost, *attempts, **options):
        return None if cost.max() > 1e6 else solve(self, cost, *attempts, **options)

    monkeypatch.setattr(InteriorPoint, "solve", delicate)
    program = Program(
        cost=np.array([20.0, 50.0, 70.0, 1e9]),
        curvature=np.zeros(4),
        constant=0.0,
        matrix=sparse.csr_array(np.ones((1, 4))),
        row_lower=np.array([250.0 + 80 * bool(needed_mw)]),
        row_upper=np.array([250.0 + 80 * bool(needed_mw)]),
        lower=np.zeros(4),
        upper=np.full(4, 100.0),
        integer=np.zeros(4, np.bool_),
    )
    if not needed_mw:
        monkeypatch.delattr("tieline_numerics.solvers.solving._in_highs")
    solution = QuadraticSolver(program, sparse.diags_array(program.curvature)).solve(program.cost)
    assert solution.x[-1] == needed_mw
    assert solution.duals == pytest.approx([1e9 if needed_mw else 70], rel=1e-10)
