"""Overlapping markets in any units, on grids that barely fit, and with faults planted."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.random_grids import random_case
from helpers.random_sharing import barely_feasible, cheapest, restated, tight_case
from helpers.table_files import write_folder
from tieline.inputs import Case
from tieline_agents.data.overlapping_market import OverlappingMarket
from tieline_agents.market.overlapping_agent import OverlappingAgent
from tieline_protocol.messages.shares import Injections, LineShares
from tieline_protocol.messages.zones import CostTotal

exactly = partial(pytest.approx, rel=1e-13)
UNITS = [
    {"mw": 1e-4, "price": 1e3},
    {"mw": 1e3, "price": 1e-6},
    {"mw": 0.037, "added": 1e4},
    {"mw": 1e-4, "price": 1e-6, "added": -500},
]
CASES = {
    "settling": lambda: tight_case(5),
    "cycling": lambda: tight_case(17),
    "searching": lambda: barely_feasible(202, 1e-5),
    "roomy": lambda: roomy(random_case(0)),
}


def share(case, **options):
    return tieline.share(case, runtime="local", **options)


def roomy(case):
    """Each zone can serve itself, and its loop flows overload nothing."""
    grid = case.grid
    lines = replace(grid.lines, capacity=10 * grid.lines.capacity)
    units = replace(grid.generators, capacity=3 * grid.generators.capacity)
    return Case(case.name, replace(grid, lines=lines, generators=units))


@cache
def as_given(name, method, reoffer):
    case = CASES[name]()
    return case, share(case, method=method, reoffer=reoffer, verify=True)


def assert_same(case, given, result, mw=1.0, price=1.0, added=0.0, unlimited=False):
    assert result.converged, result.message
    cost = result.total_cost / mw / price - added * case.grid.loads.demand.sum()
    assert cost == pytest.approx(given.total_cost, rel=1e-6)
    assert np.allclose(result.flows.mw / mw, given.flows.mw, rtol=0, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize(
    "run",
    [
        ("settling", "shares", False),
        ("settling", "shares", True),
        ("cycling", "shares", False),
        ("searching", "shares", False),
        ("cycling", "central", False),
        ("searching", "central", False),
        ("roomy", "independent", False),
    ],
)
def test_the_answer_is_the_same_in_any_units(run, units):
    (case, given), (_, method, reoffer) = as_given(*run), run
    result = share(restated(case, **units), method=method, reoffer=reoffer, verify=True)
    assert_same(case, given, result, **units)
    assert result.rounds == given.rounds


@pytest.mark.parametrize("units", [{}, UNITS[-1]])
@pytest.mark.parametrize(
    "run",
    [
        ("settling", "shares", False),
        ("settling", "shares", True),
        ("cycling", "shares", False),
        ("searching", "shares", False),
        ("cycling", "central", False),
        ("roomy", "independent", False),
    ],
)
def test_an_unlimited_offer_that_is_too_dear_changes_nothing(run, units):
    (case, given), (_, method, reoffer) = as_given(*run), run
    result = share(restated(case, unlimited=True, **units), method=method, reoffer=reoffer)
    assert_same(case, given, result, **units)


@pytest.mark.parametrize("seed", range(12))
def test_central_finds_the_optimum_or_that_there_is_none(seed):
    case, units = tight_case(seed), UNITS[seed % 2]
    result, optimum = share(restated(case, **units), method="central"), cheapest(case)
    assert result.status == ("infeasible" if optimum is None else "converged")
    if optimum is not None:
        assert result.total_cost / units["mw"] / units["price"] == exactly(optimum)


def test_a_backstop_is_taken_where_nothing_else_fits(tmp_path):
    case = write_folder(
        tmp_path,
        buses="bus,zone\na,A\nb,B",
        lines="line,from_bus,to_bus,reactance,capacity\nab,a,b,0.1,20",
        generators="generator,bus,capacity,cost\nwind,a,200,10\ngas,b,1e9,30",
        loads="load,bus,demand\na,a,40\nb,b,40",
    )
    result = share(case)
    assert result.markets.cost.tolist() == exactly([400, 200 + 600])
    assert any("began again" in notice for notice in result.notices)


def test_a_given_tolerance_is_a_move_in_mw():
    moves = share("overlapping15", tolerance=0.001).tables["history"].largest_move
    assert moves.iloc[-1] <= 0.001 < moves.iloc[-2]
    case, _ = as_given("settling", "shares", False)
    small = share(restated(case, mw=1e-4), tolerance=1e3)
    assert (small.flows.mw.abs() <= small.flows.capacity * (1 + 1e-6)).all()


def test_kilowatts():
    result = share(FAULTS / "kilowatts_share")
    assert result.total_cost == exactly(0.69)


@pytest.mark.slow
@pytest.mark.parametrize("case", [FAULTS / "share_cycles", CASES["searching"]()])
def test_where_sharing_cycles_a_schedule_is_found_from_injections_alone(case, tmp_path, no_report):
    result = share(case, out=tmp_path)
    assert (result.flows.mw.abs() <= result.flows.capacity * (1 + 1e-6)).all()
    assert result.total_cost >= cheapest(tieline.load(case)) * (1 - 1e-6)
    assert any("combined injections" in notice for notice in result.notices)
    assert tieline.audit(tmp_path).findings == ()


@pytest.mark.parametrize(
    "case", [tight_case(24), restated(tight_case(56), **UNITS[0]), barely_feasible(202, -1e-3)]
)
def test_where_no_schedule_fits_that_is_proved(case):
    result = share(case)
    assert (result.status, result.total_cost) == ("infeasible", None)
    assert "MW of overload would remain" in result.message


def test_independent_zones_whose_loop_flows_overload_a_line_are_no_answer():
    result = share(tight_case(0), method="independent")
    assert (result.status, result.total_cost) == ("stalled", None)
    assert "overloads line" in result.message
    assert result.max_overload_mw > 0


@pytest.mark.parametrize("method", ["shares", "central"])
def test_a_market_out_of_balance_is_no_answer(monkeypatch, method):
    injections = OverlappingMarket.injections
    monkeypatch.setattr(OverlappingMarket, "injections", lambda *both: injections(*both) + 1e-7)
    result = share(restated(CASES["roomy"](), mw=1e-4), method=method)
    assert (result.status, result.total_cost) == ("stalled", None)
    assert "out of balance" in result.message


def test_markets_that_ignore_their_limits_give_no_answer(monkeypatch):
    answer = OverlappingAgent.answer

    def heedless(agent, request):
        if not isinstance(request, LineShares):
            return answer(agent, request)
        free = LineShares(request.ptdf[:0], request.changes[:0], request.changes[:0])
        return Injections(answer(agent, free).mw, 0 * request.changes)

    monkeypatch.setattr(OverlappingAgent, "answer", heedless)
    result = share(FAULTS / "kilowatts_share")
    assert (result.converged, result.total_cost) == (False, None)


@pytest.mark.parametrize("reoffer", [False, True])
def test_verify_refuses_a_cost_below_the_optimum(monkeypatch, reoffer):
    answer = OverlappingAgent.answer

    def understated(agent, request):
        reply = answer(agent, request)
        return CostTotal(0.999 * reply.cost) if isinstance(reply, CostTotal) else reply

    monkeypatch.setattr(OverlappingAgent, "answer", understated)
    result = share(FAULTS / "kilowatts_share", verify=True, reoffer=reoffer)
    assert (result.status, result.total_cost) == ("stalled", None)
    assert "below the central optimum" in result.message
