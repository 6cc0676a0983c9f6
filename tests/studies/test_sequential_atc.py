from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.matpower_files import linear, polynomial, write_case
from helpers.random_grids import random_case
from helpers.tolerances import COST, MW, SEARCH_COST


def sequential(case, method="central", **options):
    return tieline.atc(case, model="sequential", method=method, runtime="local", **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "admm", "newton"])
@pytest.mark.parametrize(
    ("case", "cost", "atcs"),
    [("atc6", 9662.8, [300]), ("atc9", 15150, [243, 64, 0]), ("rts24", 19923.22, [346.06])],
)
def test_reference_optima(case, cost, atcs, method):
    result = sequential(case, method)
    assert result.total_cost == pytest.approx(cost, rel=SEARCH_COST[method])
    assert result.checked_cost == pytest.approx(cost, rel=SEARCH_COST[method])
    # The references have only two decimals.
    assert result.atc.mw.tolist() == pytest.approx(atcs, abs=max(MW[method], 0.01))
    assert result.lower_bound <= cost + 0.01
    assert result.gap < SEARCH_COST[method]
    assert result.max_overload_mw < MW[method]
    summed = result.zone_costs.net_cost.sum()
    assert summed == pytest.approx(result.total_cost, rel=min(COST[method], 1e-5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 8, 33])
def test_branching_and_both_milps_agree_on_random_cases(seed):
    case = random_case(seed, size=3, scenarios=3)
    central = sequential(case)
    others = [sequential(case, formulation="kkt"), sequential(case, "newton")]
    if seed in (8, 33):
        others.append(sequential(case, "admm"))
    for result in others:
        assert result.status == central.status
        error = SEARCH_COST[result.method]
        assert result.total_cost == pytest.approx(central.total_cost, rel=error)
    if central.converged:
        assert tieline.atc(case, method="central").total_cost <= central.total_cost + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gauss-seidel", "exchange"])
def test_the_thesis_admm_reaches_the_optimum_and_says_that_it_proves_nothing(method):
    result = sequential("atc6", method, rho=0.05)
    assert result.total_cost == pytest.approx(9662.8, rel=SEARCH_COST[method])
    assert result.lower_bound is None
    assert any("proves nothing" in notice for notice in result.notices)


@pytest.mark.slow
def test_a_search_cut_short_gives_its_best_atcs_but_no_answer():
    result = sequential("rts24", "newton", max_rounds=sequential("rts24", "newton").rounds - 5)
    assert (result.status, result.total_cost) == ("round_limit", None)
    assert result.lower_bound <= 19923.23
    assert result.best_cost >= 19923.21
    assert len(result.atc) == 1


def test_a_wide_gap_ends_the_search_sooner():
    exact, rough = sequential("atc9", "newton"), sequential("atc9", "newton", gap=0.05)
    assert rough.rounds < exact.rounds
    assert rough.lower_bound <= exact.total_cost <= rough.total_cost + 0.01
    assert rough.gap <= 0.05


def test_the_time_limit_is_no_answer():
    assert sequential("rts24", time_limit=1e-6).status == "round_limit"


@pytest.mark.parametrize("method", ["central", "newton"])
def test_a_case_that_only_the_stochastic_model_can_serve(method):
    # The market schedules all the wind, and without reserves nothing can make up for a calm.
    case = tieline.load("atc6")
    grid = case.grid
    units = replace(grid.generators, reserve_up=grid.generators.reserve_up * 0)
    loads = replace(grid.loads, voll=np.full(len(grid.loads), np.inf))
    case = replace(case, optional_grid=replace(grid, generators=units, loads=loads))
    assert tieline.atc(case, method="central").converged
    assert sequential(case, method).status == "infeasible"


def test_given_atcs_are_costed_beside_the_optimum(tmp_path):
    (tmp_path / "today.csv").write_text("from_zone,to_zone,mw\nz2,z1,257\n")
    for atcs in (257, {"z1:z2": 257}, {("z1", "z2"): 257, "z2:z1": 0}, tmp_path / "today.csv"):
        result = sequential("atc6", atcs=atcs)
        assert (result.total_cost, result.optimal_cost) == pytest.approx((9680, 9662.8))


def test_too_small_an_atc_is_infeasible_and_says_where():
    assert sequential("atc6", atcs=57).converged
    result = sequential("atc6", atcs=50)
    assert result.status == "infeasible"
    assert "zone z2 is short by 7 MW" in result.message


def test_accounts_by_hand():
    # At 200 MW, z1's marginal offer is 11 and z2's is 15.
    half, all_to_exporter = (sequential("atc6", atcs=200, rent_share=s).zones for s in (0.5, 1))
    assert half.price.tolist() == [11, 15]
    assert half.day_ahead_revenue.tolist() == pytest.approx(half.price * [200, -200])
    rent = 200 * (half.price.z2 - half.price.z1)
    assert half.congestion_rent.tolist() == pytest.approx([rent / 2] * 2)
    assert all_to_exporter.congestion_rent.tolist() == pytest.approx([rent, 0])


def test_equal_offers_are_reported_as_ambiguous(tmp_path):
    assert not sequential("atc6").ambiguous
    result = sequential(write_case(tmp_path, gencost=[linear(10), linear(10)]), atcs=40)
    assert result.ambiguous
    assert any("Equal offers" in notice for notice in result.notices)


@pytest.mark.parametrize("method", ["central", "newton"])
def test_quadratic_costs_are_cut_into_steps(tmp_path, method):
    path = write_case(tmp_path, gencost=[polynomial(0.2, 10, 0), linear(30)])
    width = tieline.load(path).grid.generators.capacity[0] / 10
    best = min(0.2 * p**2 + 10 * p + 30 * (100 - p) for p in np.arange(0, 101, width))
    result = sequential(path, method)
    assert result.total_cost == pytest.approx(best, rel=1e-6)
    assert any("10 equal steps" in notice for notice in result.notices)


def test_a_sweep_finds_the_optima_that_the_thesis_gives():
    result = tieline.sweep_atc("atc6", values=[50, 57, 200, 256, 257, 258, 299, 300, 350])
    assert result.optima["z1:z2"].to_dict() == {"system": 300, "zone z1": 257, "zone z2": 300}
    points = result.points
    assert points.status.tolist() == ["infeasible"] + ["converged"] * 8
    points = points.dropna()
    assert (points.net_cost_z1 + points.net_cost_z2).tolist() == pytest.approx(points.total_cost)
    assert points.day_ahead_cost.is_monotonic_decreasing


def test_a_sweep_over_two_links(tmp_path):
    result = tieline.sweep_atc("atc9", ["z1:z2", "z3:z1"], [0, 64, 243], out=tmp_path / "run")
    assert len(result.points) == 9
    assert result.optima.loc["system"].tolist() == pytest.approx([243, 64, 15150, 15150])
    assert (tmp_path / "run" / "zone_costs.svg").exists()


def test_a_default_sweep_looks_closer_around_each_optimum():
    assert tieline.sweep_atc("atc6").optima["z1:z2"].tolist() == pytest.approx([300, 257, 300])
