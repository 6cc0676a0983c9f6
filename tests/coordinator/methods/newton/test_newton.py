from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.random_grids import random_case
from helpers.tolerances import COST, MW

NEWTON = {"method": "newton", "runtime": "local", "verify": True}


def changed(case, table, **columns):
    grid = replace(case.grid, **{table: replace(getattr(case.grid, table), **columns)})
    return replace(case, optional_grid=grid)


def assert_exact(result):
    assert result.status == "converged"
    assert result.rounds <= 100
    assert abs(result.central_gap) < COST["newton"]
    assert result.lower_bound <= result.central_cost * (1 + 1e-9)
    assert result.gap <= 1e-7
    assert max(result.max_overload_mw, result.imbalance_mw) < MW["newton"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_equals_central_on_random_grids(seed):
    assert_exact(tieline.dispatch(random_case(seed), **NEWTON))
    assert_exact(tieline.atc(random_case(seed, scenarios=1 + seed), **NEWTON))


@pytest.mark.slow
def test_many_zones_make_a_sparse_border_system():
    assert_exact(tieline.dispatch(random_case(0, zones=150, size=4), **NEWTON))


@pytest.mark.parametrize("scenarios", [0, 3])
def test_the_path_for_very_wide_borders(monkeypatch, scenarios):
    monkeypatch.setattr("tieline_agents.zone.newton.structure._DENSE_BORDER_SIZE", 0)
    assert_exact(tieline.atc(random_case(5, scenarios=scenarios), **NEWTON))


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_the_currency_does_not_matter(unit):
    case = random_case(1, quadratic=False)
    scaled = tieline.dispatch(
        changed(case, "generators", cost=case.grid.generators.cost * unit), **NEWTON
    )
    assert_exact(scaled)
    assert abs(scaled.rounds - tieline.dispatch(case, **NEWTON).rounds) <= 6


def test_reactances_that_differ_widely():
    case = random_case(3, zones=4, size=12)
    lines = case.grid.lines
    reactance = 10 ** np.random.default_rng(0).uniform(-5, 1, len(lines))
    case = changed(case, "lines", reactance=reactance, capacity=lines.capacity * 3)
    assert_exact(tieline.dispatch(case, **NEWTON))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_tells_barely_feasible_from_barely_infeasible(seed):
    case = random_case(seed)

    def rated(share):
        return changed(case, "lines", capacity=case.grid.lines.capacity * share)

    low, high = 0.0, 1.0
    while high - low > 1e-5:
        middle = (low + high) / 2
        feasible = tieline.dispatch(rated(middle), method="central").converged
        low, high = (low, middle) if feasible else (middle, high)
    assert_exact(tieline.dispatch(rated(high * 1.001), **NEWTON))
    result = tieline.dispatch(rated(low * 0.999), **NEWTON)
    assert result.status == "infeasible"
    assert "zone z" in result.message
