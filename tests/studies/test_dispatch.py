from dataclasses import replace

import numpy as np
import pytest
from pypower import case9, case24_ieee_rts, case30, case39, case118
from pypower.api import ppoption, rundcopf

import tieline
from helpers.matpower_files import branch, bus, gen, write_case
from helpers.random_grids import random_case
from helpers.tolerances import COST, MW, PRICE

DISTRIBUTED = ["admm", "newton", "gauss-seidel", "exchange"]


@pytest.mark.slow
@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.parametrize("seed", range(6))
def test_distributed_equals_central_on_random_grids(seed, method):
    result = tieline.dispatch(random_case(seed), method=method, runtime="local", verify=True)
    assert result.status == "converged"
    assert abs(result.central_gap) < COST[method]
    assert max(result.max_overload_mw, result.imbalance_mw) < MW[method]


@pytest.mark.slow
@pytest.mark.parametrize("method", DISTRIBUTED)
def test_nodal_prices_equal_the_central_ones(method):
    case = random_case(2)
    central = tieline.dispatch(case, method="central").prices.price
    assert central.max() > central.min() + 1
    prices = tieline.dispatch(case, method=method, runtime="local").prices.price
    assert prices.to_dict() == pytest.approx(central.to_dict(), abs=PRICE[method])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "ratings"),
    [
        (case9.case9, 0.4),
        (case24_ieee_rts.case24_ieee_rts, 0.6),
        (case30.case30, 0.75),
        (case39.case39, 0.82),
        (case118.case118, 0.02),
    ],
)
def test_central_equals_pypower_on_congested_grids(tmp_path, make, ratings):
    case = make()
    case["branch"][:, 5] *= ratings
    path = tmp_path / "case.m"
    matrices = (
        f"mpc.{name} = [\n" + ";\n".join(" ".join(map(str, row)) for row in case[name]) + "];"
        for name in ("bus", "gen", "branch", "gencost")
    )
    path.write_text("mpc.version = '2';\nmpc.baseMVA = 100;\n" + "\n".join(matrices))
    theirs = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert theirs["success"]
    assert np.ptp(theirs["bus"][:, 13]) > 0.01
    ours = tieline.dispatch(path, method="central")
    # PYPOWER's interior-point method is the limit. On case118 it fails if asked for more digits.
    price_error = 1e-2 if make is case118.case118 else 1e-5
    assert ours.total_cost == pytest.approx(theirs["f"], rel=1e-9)
    assert ours.prices.price.to_numpy() == pytest.approx(theirs["bus"][:, 13], abs=price_error)


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_a_run_cut_short_has_no_answer_and_says_what_to_try(method):
    result = tieline.dispatch(random_case(0), method=method, runtime="local", max_rounds=3)
    assert (result.status, result.rounds, result.total_cost) == ("round_limit", 3, None)
    assert result.generation.empty
    assert "method" in result.message


@pytest.mark.parametrize("method", [*DISTRIBUTED, "central"])
def test_ties_too_weak_are_infeasible_and_named(tmp_path, method):
    # Each zone alone can balance, but the loop flow overloads the first tie.
    path = write_case(
        tmp_path,
        bus=[bus(1), bus(2, 100, area=2), bus(3, area=3)],
        gen=[gen(1), gen(1)],
        branch=[branch(1, 2, rating=50), branch(1, 3), branch(3, 2)],
    )
    result = tieline.dispatch(path, method=method, runtime="local")
    assert (result.status, result.total_cost) == ("infeasible", None)
    assert ("short by 25 MW" if method == "central" else "tie ") in result.message


def test_a_plain_shortage_is_found_before_round_one():
    case = random_case(0)
    units = case.grid.generators
    short = replace(case.grid, generators=replace(units, capacity=units.capacity * 0))
    result = tieline.dispatch(replace(case, optional_grid=short))
    assert (result.status, result.rounds) == ("infeasible", 0)
    assert f"short by {case.grid.loads.demand.sum():g} MW" in result.message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_round": 5}, "Did you mean max_rounds"),
        ({"rho": -1}, "rho must be positive"),
        ({"method": "admn"}, "method must be one of"),
        ({"runtime": "local", "address": "auto"}, "local runtime"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tieline.dispatch("atc6", **options)


def test_a_case_of_orders_is_not_dispatched_at_no_cost():
    with pytest.raises(tieline.InputError, match="no generators and no loads"):
        tieline.dispatch("dmc3")
