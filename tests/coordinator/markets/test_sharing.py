from functools import partial

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.random_grids import random_case
from helpers.table_files import write_folder
from tieline.inputs import bundled

exactly = partial(pytest.approx, rel=1e-13)
PUBLISHED = bundled.folder("overlapping15")


def share(case="overlapping15", **options):
    return tieline.share(case, runtime="local", **options)


def test_the_papers_tables():
    result = share()
    assert (result.rounds, round(result.total_cost)) == (9, 22102)
    limits = result.limits.set_index(["round", "line", "market"]).sort_index()
    final = result.tables["contributions"].set_index(["line", "market"]).mw
    for row in pd.read_csv(PUBLISHED / "published_flows.csv").itertuples():
        number = {"II": 1, "IV": 2, "VI": 9}[row.table]
        for market in "ABC":
            flow, change = getattr(row, f"flow_{market}"), getattr(row, f"change_{market}")
            key = number, row.line, market
            assert limits.allowed_change.get(key, np.nan) == pytest.approx(
                change, abs=1, nan_ok=True
            )
            assert result.tables["contributions_by_round"].set_index(
                ["round", "line", "market"]
            ).mw[key] == pytest.approx(flow, abs=1)
            assert number < 9 or final[key[1:]] == pytest.approx(flow, abs=1)
    injections = result.tables["injections_by_round"].set_index(["round", "bus", "market"]).mw
    loads = pd.read_csv(PUBLISHED / "loads.csv").set_index("bus").demand
    for row in (
        pd.read_csv(PUBLISHED / "published_dispatch.csv").query("table != 'VII'").itertuples()
    ):
        bus, number = row.generator[1:], {"I": 1, "III": 2, "V": 9}[row.table]
        for market in "ABC":
            output = injections.get((number, bus, market), 0) + loads[bus] * (bus[0] == market)
            assert output == pytest.approx(getattr(row, f"market_{market}"), abs=1)


def test_the_papers_costs():
    assert share(method="central").total_cost == exactly(21300)
    assert share(method="independent").markets.cost.tolist() == exactly([3050, 7050, 18500])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_on_a_grid_it_ends_within_the_limits_and_no_cheaper_than_central(seed):
    result = share(random_case(seed), verify=True)
    assert result.status == "converged", result.message
    assert result.max_overload_mw <= 0.01
    assert result.central_gap > -1e-5


def two_markets(folder, offers, capacity=50):
    return write_folder(
        folder,
        buses="bus,zone\nwest,W\na,A\nb,B",
        lines=f"line,from_bus,to_bus,reactance,capacity\nneck,west,a,0.1,{capacity}\nab,a,b,0.1,",
        generators="generator,bus,capacity,cost\ncheap,west,200,10\ndear,b,200,30",
        loads="load,bus,demand\na,a,40\nb,b,40",
        offers="market,generator,quantity,price\n" + offers.replace(" ", "\n"),
    )


def test_a_market_that_cannot_give_way_is_named_and_the_other_makes_up(tmp_path):
    result = share(two_markets(tmp_path, "A,cheap,40,10 B,cheap,40,10 B,dear,40,30"))
    assert result.markets.cost[["A", "B"]].tolist() == exactly([400, 100 + 900])
    assert any("market A could not meet its limit on line neck" in n for n in result.notices)


def test_when_nobody_can_give_way_there_is_no_answer(tmp_path):
    case = two_markets(tmp_path, "A,cheap,40,10 B,cheap,40,10")
    result = share(case)
    assert (result.status, result.total_cost) == ("infeasible", None)
    assert "line neck within limits. At least 30 MW of overload" in result.message
    assert share(case, method="central").status == "infeasible"


def test_unused_capacity_is_offered_to_the_others(tmp_path):
    case = two_markets(tmp_path, "A,cheap,100,10 B,cheap,10,10 B,dear,40,30", capacity=500)
    assert share(case).total_cost == exactly(500 + 900)
    assert share(case, reoffer=True).total_cost == exactly(800)


def test_offers_are_checked(tmp_path):
    with pytest.raises(tieline.InputError) as error:
        share(two_markets(tmp_path, "A,cheap,150,10 B,cheap,150,10 X,deer,1,1"))
    for cause in ("more than its capacity", "'X' is not a zone", "Did you mean 'dear'"):
        assert cause in str(error.value)
