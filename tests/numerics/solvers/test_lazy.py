"""Leaving out ramp limits until they bind changes no optimum."""

import numpy as np
import pytest
from scipy import optimize, sparse

import tieline
from helpers.random_days import Oracle, odd_day, random_day
from tieline_numerics.solvers import Program, lazy

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(autouse=True)
def exact_passes(monkeypatch):
    """Make small problems lazy too, and collect the problem of each exact pass."""
    programs, solve_convex = [], lazy.solve_convex

    def recorded(program):
        programs.append(program)
        return solve_convex(program)

    monkeypatch.setattr(lazy, "_MIN_COLUMNS", 0)
    monkeypatch.setattr(lazy, "solve_convex", recorded)
    return programs


def ramping_units(demand, ramp_limits):
    """Return an LP in which ever dearer units of 100 MW meet a demand, and its ramp columns."""
    periods, units = len(demand), len(ramp_limits)
    outputs, ramps = periods * units, (periods - 1) * units
    balance = sparse.kron(sparse.eye_array(periods), np.ones((1, units)))
    change = sparse.kron(np.diff(np.eye(periods), axis=0), sparse.eye_array(units))
    limits, rhs = np.tile(ramp_limits, periods - 1), np.r_[demand, np.zeros(ramps)]
    program = Program.linear(
        np.r_[np.tile(10.0 + np.arange(units), periods), np.zeros(ramps)],
        (np.r_[np.zeros(outputs), -limits], np.r_[np.full(outputs, 100.0), limits]),
        sparse.block_array([[balance, None], [change, -sparse.eye_array(ramps)]], format="csr"),
        (rhs, rhs),
    )
    return program, outputs + np.arange(ramps).reshape(-1, units)


@pytest.mark.parametrize("has_preview", [True, False])
@pytest.mark.parametrize("max_passes", [0, 1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_solution_holds_in_the_whole_problem(monkeypatch, seed, max_passes, has_preview):
    monkeypatch.setattr(lazy, "_MAX_PASSES", max_passes)
    if not has_preview:
        monkeypatch.setattr(lazy, "solve_roughly", lambda _: None)
    rng = np.random.default_rng(seed)
    program, slacks = ramping_units(rng.uniform(400, 520, 6), rng.uniform(10, 40, 12))
    bounds = np.c_[program.lower, program.upper]
    optimum = optimize.linprog(program.cost, None, None, program.matrix, program.row_lower, bounds)
    solution = lazy.solve_lazily(program, slacks, 1e-9)
    assert program.objective(solution.x) == pytest.approx(optimum.fun, rel=1e-13)
    assert program.dual_bound(solution, 1e3) == pytest.approx(optimum.fun, rel=1e-13)
    assert program.matrix @ solution.x == pytest.approx(program.row_lower, abs=1e-11)
    assert solution.x == pytest.approx(solution.x.clip(*bounds.T), abs=1e-11)


def test_the_rough_pass_finds_the_one_unit_whose_ramps_bind(exact_passes):
    program, slacks = ramping_units([110.0, 190.0, 110.0], [1e4, 20.0, 1e4])
    lazy.solve_lazily(program, slacks, 1e-9)
    (relaxed,) = exact_passes
    assert np.isfinite(relaxed.row_upper[3:]).tolist() == [False, True, False] * 2


def test_a_ramp_that_comes_in_late_can_make_the_problem_infeasible(monkeypatch, exact_passes):
    monkeypatch.setattr(lazy, "solve_roughly", lambda _: None)
    assert lazy.solve_lazily(*ramping_units([50.0, 60.0], [5.0]), 1e-9) is None
    assert len(exact_passes) == 2


@pytest.mark.parametrize(("mw", "price"), [(1, 1), (1e-4, 1e3), (1e3, 1e-3)])
@pytest.mark.parametrize("make_day", [random_day, odd_day])
@pytest.mark.parametrize("seed", range(3))
def test_a_day_is_optimal_in_any_units(tmp_path, seed, make_day, mw, price):
    day = make_day(seed)
    result = tieline.dispatch(day.rescaled(mw, price).write(tmp_path / "day"), method="central")
    oracle = Oracle(day)
    optimum = oracle.optimum()
    assert result.total_cost / (mw * price) == pytest.approx(optimum, rel=1e-13)
    assert oracle.bound_at(result.prices.price / price) == pytest.approx(optimum, rel=1e-13)
    assert oracle.cost_of(result, 1e-5, mw) == pytest.approx(optimum, rel=1e-13)


@pytest.mark.parametrize("seed", range(2))
def test_a_day_with_outages_is_optimal(tmp_path, seed):
    day = odd_day(seed)
    options = {"method": "central", "outages": "all", "overload_cost": 150}
    result = tieline.dispatch(day.write(tmp_path / "day"), **options)
    optimum = Oracle(day, day.tables["lines"], overload_cost=150).optimum()
    assert result.total_cost == pytest.approx(optimum, rel=1e-13)
