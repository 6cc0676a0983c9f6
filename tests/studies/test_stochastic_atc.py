import pytest

import tieline
from helpers.random_grids import random_case
from helpers.tolerances import COST, MW

METHODS = ["admm", "newton", "gauss-seidel", "exchange", "central"]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("case", "cost"), [("atc6", 9612.8), ("atc9", 15063.8), ("rts24", 14999.71)]
)
def test_reference_costs(case, cost, method):
    result = tieline.atc(case, method=method, runtime="local")
    # The references are rounded to the cent.
    assert result.total_cost == pytest.approx(cost, rel=COST[method], abs=0.005)
    assert result.max_overload_mw < MW[method]
    summed = result.zone_costs.net_cost.sum()
    assert summed == pytest.approx(result.total_cost, rel=min(COST[method], 1e-5))
    assert method != "admm" or result.rounds <= 300


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("seed", [11, 14, 21])
def test_distributed_equals_central_on_random_grids(seed, method):
    case = random_case(seed, size=3, scenarios=2)
    result = tieline.atc(case, method=method, runtime="local", verify=True)
    assert abs(result.central_gap) < COST[method]
    assert result.max_overload_mw < MW[method]


def test_atcs_point_the_way_of_the_flow_and_stand_beside_the_tie_capacity():
    (link,) = tieline.atc("atc6", runtime="local").atc.itertuples()
    assert (link.from_zone, link.to_zone, link.tie_capacity) == ("z1", "z2", 300)
    assert 256.9 < link.mw < 307.1


def test_flow_only_coupling_solves_a_relaxation_and_shows_the_overload():
    result = tieline.atc("rts24", coupling="flow-only", runtime="local")
    assert result.total_cost == pytest.approx(13253.47, rel=COST["admm"])
    assert result.max_overload_mw > 136
    assert any("voltage law" in notice for notice in result.notices)
