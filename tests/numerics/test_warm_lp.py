import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from tieline_numerics.warm_lp import Status, WarmLP
from tieline_protocol.errors import SolverError


def assert_solves_like_linprog(lp, cost, lower, upper, matrix, limits):
    expected = linprog(cost, matrix, limits, bounds=np.c_[lower, upper])
    assert lp.solve(seconds=60) is Status.OPTIMAL
    x, duals = lp.solution()
    assert lp.objective() == pytest.approx(expected.fun, abs=1e-12)
    assert x == pytest.approx(expected.x, abs=1e-11)
    assert duals == pytest.approx(expected.ineqlin.marginals, abs=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_an_lp_that_grows_and_changes_agrees_with_linprog(seed):
    rng = np.random.default_rng(seed)
    matrix, limits = rng.normal(size=(12, 9)), rng.uniform(1, 2, 12)
    cost, lower, upper = rng.normal(size=9), np.full(9, -3.0), np.full(9, 3.0)
    first = cost[:6].copy(), lower[:6], upper[:6], matrix[:8, :6], limits[:8]
    lp = WarmLP(presolve="off", solver="simplex")
    lp.add_columns(cost[:6], lower[:6], upper[:6])
    lp.add_rows(limits[:8] - np.inf, limits[:8], sparse.coo_array(matrix[:8, :6]))
    assert_solves_like_linprog(lp, *first)

    shape, basis = lp.shape, lp.basis()
    lp.add_columns(cost[6:8], lower[6:8], upper[6:8], matrix[:8, 6:8])
    assert lp.add_column(cost[8], -3.0, 3.0, np.arange(8), matrix[:8, 8]) == 8
    lp.add_rows(limits[8:] - np.inf, limits[8:], matrix[8:])
    assert_solves_like_linprog(lp, cost, lower, upper, matrix, limits)

    cost[[6, 7]], upper[8], limits[10] = (2.0, -2.0), 0.1, 0.2
    lp.set_costs(np.array([6, 7]), cost[[6, 7]])
    lp.set_bounds([8], [-3.0], [0.1])
    lp.set_row_bounds(10, -np.inf, 0.2)
    assert_solves_like_linprog(lp, cost, lower, upper, matrix, limits)
    stored, _, stored_limits = lp.rows()
    assert (stored.toarray() == matrix).all()
    assert (stored_limits == limits).all()

    lp.truncate(shape)
    lp.restore_basis(basis)
    lp.set_options(simplex_iteration_limit=0)  # The basis is optimal as it stands.
    assert_solves_like_linprog(lp, *first)
    lp.clear_basis()
    assert lp.solve() is Status.FAILED
    assert lp.status_text == "kIterationLimit"


def test_an_infeasible_lp_has_a_ray():
    lp = WarmLP(presolve="off")
    lp.add_rows(np.array([2.0, -np.inf]), np.array([np.inf, 1.0]))
    assert lp.solve() is Status.EMPTY
    lp.add_column(1.0, -np.inf, np.inf, [0, 1], [1.0, 1.0])
    assert lp.solve() is Status.INFEASIBLE
    ray = lp.dual_ray()
    assert ray[0] == pytest.approx(-ray[1])
    assert ray.all()


def loaded(coefficient=2.0, **extras):
    """Minimise -x - y with 2x + 2y <= 7 and both between 0 and 3."""
    lp, row_bounds = WarmLP(), (np.array([-np.inf]), np.array([7.0]))
    bounds, matrix = (np.zeros(2), np.full(2, 3.0)), np.full((1, 2), coefficient)
    lp.load(-np.ones(2), bounds, matrix, row_bounds, **extras)
    assert lp.solve() is Status.OPTIMAL
    return lp


def test_a_loaded_problem_may_have_a_constant_integers_or_a_hessian():
    assert loaded(constant=10.0).objective() == 6.5
    assert loaded(integer=np.ones(2, bool)).search_progress()[:2] == (True, -3.0)
    x, _ = loaded(hessian=sparse.diags_array([1.0, 2.0])).solution()
    assert x == pytest.approx([1.0, 0.5], abs=1e-6)


def test_a_coefficient_that_highs_refuses_is_an_error():
    with pytest.raises(SolverError, match="too large"):
        loaded(coefficient=1e16)
