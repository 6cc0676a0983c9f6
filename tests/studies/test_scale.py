"""The grid commands give the same answer in any units, and never a bound beyond the optimum."""

from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import pytest

import tieline
from helpers.random_grids import random_case
from helpers.rescaling import SHIFTS, UNITS, Change, cheap_renewables
from helpers.tolerances import COST, MW, PRICE, SEARCH_COST
from tieline_agents.data.grid import Renewables, Scenarios

METHODS = ["central", "newton", "admm", "gauss-seidel", "exchange"]
ERRORS = COST | {"central": 1e-10}
"""Relative errors in a cost. For quadratic costs, `central` uses an interior-point method."""
COMMANDS = {
    "dispatch": tieline.dispatch,
    "stochastic": partial(tieline.atc, model="stochastic"),
    "sequential": partial(tieline.atc, model="sequential"),
}


@cache
def reference(model, seed, windless=False):
    """A case in MW and per MWh, where the central method is checked against other tools."""
    case = random_case(seed) if model == "dispatch" else random_case(seed, 2, 3, scenarios=2)
    if windless and model != "dispatch":
        none, scenarios = (
            Renewables(*(v[:0] for v in vars(case.grid.renewables).values())),
            case.grid.scenarios,
        )
        scenarios = Scenarios(scenarios.ids, scenarios.probability, scenarios.available[:, :0])
        case = replace(case, optional_grid=replace(case.grid, renewables=none, scenarios=scenarios))
    return case, COMMANDS[model](case, method="central").total_cost


def check(result, change, case, cost, errors=ERRORS):
    """The error is measured against the cost as it was: a constant in the prices hides nothing."""
    expected, size = change.cost(case, cost), change.mw * change.price * abs(cost)
    assert result.status == "converged", result.message
    error = errors[result.method]
    allowed = error * size + min(error, 1e-7) * abs(expected)
    assert result.total_cost == pytest.approx(expected, abs=allowed)
    assert result.lower_bound <= expected + 1e-8 * abs(expected)
    assert max(result.max_overload_mw, result.imbalance_mw) < MW[result.method] * change.mw


HEURISTICS = [("sequential", "gauss-seidel"), ("sequential", "exchange")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"), [pair for pair in product(COMMANDS, METHODS) if pair not in HEURISTICS]
)
@pytest.mark.parametrize(("seed", "change"), list(enumerate(UNITS + SHIFTS)), ids=str)
def test_the_same_cost_rescaled(seed, change, model, method):
    case, cost = reference(model, seed, windless=bool(change.added))
    result = COMMANDS[model](change.of(case), method=method, runtime="local")
    check(result, change, case, cost, SEARCH_COST if model == "sequential" else ERRORS)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "method"), HEURISTICS)
@pytest.mark.parametrize("change", [Change(mw=1e-4, price=1e3)], ids=str)
def test_the_thesis_finds_its_sequential_optimum_in_any_units(change, model, method):
    case = tieline.load("atc6")
    cost = COMMANDS[model](case, method="central").total_cost
    result = COMMANDS[model](change.of(case), method=method, runtime="local")
    assert result.total_cost == pytest.approx(change.cost(case, cost), rel=1e-4), result.message


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("change", [UNITS[0], UNITS[-1], SHIFTS[1]], ids=str)
def test_the_same_prices_rescaled(change, method):
    case = random_case(2)
    expected = tieline.dispatch(case, method="central").prices.price
    prices = tieline.dispatch(change.of(case), method=method, runtime="local").prices.price
    rescaled = prices / change.price - change.added
    assert list(rescaled) == pytest.approx(list(expected), abs=PRICE[method])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("seed", range(4))
def test_cheap_renewables_beside_dear_units(seed, method):
    case = cheap_renewables(random_case(seed), seed)
    cost = tieline.dispatch(case, method="central").total_cost
    check(tieline.dispatch(case, method=method, runtime="local"), Change(), case, cost)


@pytest.mark.parametrize("change", UNITS[::2], ids=str)
def test_a_sweep_of_atcs_finds_the_same_optimum(change):
    case, values = reference("sequential", 1)[0], np.linspace(0, 120, 7)
    expected = tieline.sweep_atc(case, values=values)
    result = tieline.sweep_atc(change.of(case), values=change.mw * values)
    assert list(result.points.status) == list(expected.points.status)
    costs = result.points.total_cost / (change.mw * change.price)
    assert list(costs) == pytest.approx(list(expected.points.total_cost), rel=1e-7, nan_ok=True)
    best = result.tables["optima"][result.links[0]] / change.mw
    assert list(best) == pytest.approx(list(expected.tables["optima"][expected.links[0]]))


@pytest.mark.parametrize("change", [UNITS[0], UNITS[-1]], ids=str)
def test_a_sweep_of_rho_takes_it_in_the_units_of_the_case(change):
    case, rho = random_case(1), 0.05 * change.price / change.mw
    (run,) = tieline.sweep_rho(change.of(case), [rho], runtime="local").runs.itertuples()
    assert (run.status, run.rho) == ("converged", rho)
    assert abs(run.central_gap) < 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("change", [UNITS[0], UNITS[-1]], ids=str)
def test_lines_too_weak_are_infeasible_in_any_units(change, method):
    grid = random_case(3).grid
    weak = replace(grid, lines=replace(grid.lines, capacity=grid.lines.capacity / 4))
    case = change.of(replace(random_case(3), optional_grid=weak))
    assert tieline.dispatch(case, method=method, runtime="local").status == "infeasible"
