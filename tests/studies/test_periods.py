"""`dispatch` over periods, against the oracle of random_days."""

import re
from typing import NamedTuple

import numpy as np
import pytest

import tieline
from helpers.random_days import Oracle, random_day
from helpers.table_files import write_folder

pytestmark = pytest.mark.usefixtures("no_report")

METHODS = ("central", "newton", "admm")
SHAPES = [{}, {}, {"periods": 1}, {"periods": 2}, {"zones": 1}, {"linked": False, "periods": 3}]


class Errors(NamedTuple):
    """Tolerances, at 5 to 100 times the worst error seen. All but `mw` are shares of the cost."""

    cost: float
    prices: float
    """The gap between the optimum and the Lagrangian bound at the result's prices."""
    sums: float
    """The difference between the total cost and that of the result's tables."""
    mw: float
    """The distance from a feasible schedule."""


ERRORS = {
    "central": Errors(cost=3e-14, prices=5e-14, sums=2e-14, mw=1e-6),
    "newton": Errors(cost=1e-6, prices=1e-6, sums=3e-14, mw=1e-5),
    "admm": Errors(cost=1e-4, prices=5e-4, sums=1e-10, mw=0.1),
    "gauss-seidel": Errors(cost=2e-5, prices=5e-4, sums=1e-12, mw=5e-3),
    "exchange": Errors(cost=1e-4, prices=5e-4, sums=1e-10, mw=0.05),
}


def dispatch(case, method, **options):
    result = tieline.dispatch(case, method=method, runtime="local", **options)
    assert result.converged, result.message
    return result


def assert_optimal(result, day, mw=1.0, price=1.0):
    """`day` is in MW and currency per MWh, and the result in those times `mw` and `price`."""
    oracle, errors = Oracle(day), ERRORS[result.method]
    optimum = oracle.optimum()
    assert result.total_cost / (mw * price) == pytest.approx(optimum, rel=errors.cost)
    assert result.lower_bound / (mw * price) <= optimum * (1 + min(errors.cost, 1e-6))
    assert oracle.bound_at(result.prices.price / price) == pytest.approx(optimum, rel=errors.prices)
    periods = result.periods
    assert periods.cost @ periods.hours == pytest.approx(result.total_cost, rel=errors.sums)
    if mw == 1:
        assert_feasible(result, oracle)


def assert_feasible(result, oracle):
    errors = ERRORS[result.method]
    assert oracle.cost_of(result, errors.mw) == pytest.approx(result.total_cost, rel=errors.sums)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_a_random_day_is_optimal(tmp_path, seed, method):
    day = random_day(seed, **SHAPES[seed])
    assert_optimal(dispatch(day.write(tmp_path / "day"), method), day)


@pytest.mark.parametrize("method", ["gauss-seidel", "exchange"])
def test_the_thesis_methods_solve_a_small_day(tmp_path, method):
    day = random_day(7, periods=2, zones=2)
    assert_optimal(dispatch(day.write(tmp_path / "day"), method), day)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(tmp_path, method):
    case = random_day(8, periods=3, mw=1e-4, price=1e3).write(tmp_path / "day")
    assert_optimal(dispatch(case, method), random_day(8, periods=3), mw=1e-4, price=1e3)


def test_periods_that_nothing_links_share_their_rounds(tmp_path):
    day = random_day(9, periods=3, zones=2, linked=False)
    alone = [dispatch(day.write(tmp_path / str(t), t), "newton") for t in range(3)]
    together = dispatch(day.write(tmp_path / "day"), "newton")
    assert together.rounds == max(result.rounds for result in alone)
    costs = [result.total_cost for result in alone]
    assert list(together.periods.cost) == pytest.approx(costs, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "horizon"),
    [*(("central", length) for length in range(1, 7)), ("newton", 3), ("admm", 3)],
)
def test_a_rolling_horizon_is_feasible_and_says_that_it_is_not_optimal(tmp_path, method, horizon):
    day = random_day(10, periods=5, zones=2)
    result, oracle = dispatch(day.write(tmp_path / "day"), method, horizon=horizon), Oracle(day)
    assert_feasible(result, oracle)
    rolls = horizon < 5
    assert any("not the optimum" in notice for notice in result.notices) == rolls
    assert (result.lower_bound is None) == rolls
    excess = result.total_cost / oracle.optimum() - 1
    assert excess > -1e-6 if rolls else abs(excess) < ERRORS[method].cost


@pytest.mark.parametrize("horizon", [None, 1])
def test_verify_compares_with_the_optimum_of_all_periods(tmp_path, horizon):
    day = random_day(11, periods=3, zones=2)
    result = dispatch(day.write(tmp_path / "day"), "newton", verify=True, horizon=horizon)
    assert result.central_cost == pytest.approx(Oracle(day).optimum(), rel=ERRORS["central"].cost)
    assert result.central_gap > 1e-3 if horizon else abs(result.central_gap) < 1e-6


def test_a_sweep_of_rho_runs_over_periods(tmp_path):
    day = random_day(7, periods=2, zones=2)
    case = day.write(tmp_path / "day")
    # Scenarios would choose the stochastic model, which has no storage.
    (case / "renewables.csv").write_text("renewable,bus,capacity\nwind,A1,5")
    (case / "scenarios.csv").write_text("scenario,probability,wind\na,0.5,0\nb,0.5,0")
    result = tieline.sweep_rho(case, [0.1, 1], runtime="local")
    assert list(result.runs.status) == ["converged"] * 2
    assert list(result.runs.total_cost) == pytest.approx([Oracle(day).optimum()] * 2, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("linked", [False, True])
def test_an_infeasible_day_names_the_period(tmp_path, method, linked):
    day = random_day(12, periods=3, zones=2, linked=linked)
    day.tables["loads"]["townB"]["demand"][1] = 5000
    result = tieline.dispatch(day.write(tmp_path / "day"), method=method, runtime="local")
    assert (result.status, result.total_cost) == ("infeasible", None)
    assert re.findall(r"[Pp]eriod (t\d)", result.message) == ["t1"]


def test_the_memory_limit_names_a_horizon_that_works(tmp_path):
    case, rounds = random_day(13, periods=6, zones=2).write(tmp_path / "day"), []
    options = {"memory_limit": 6e-5, "progress": lambda number, _: rounds.append(number)}
    with pytest.raises(tieline.InputError, match="--horizon of at most") as error:
        dispatch(case, "newton", **options)
    assert not rounds
    horizon = int(re.findall(r"at most (\d+)", str(error.value))[0])
    assert len(dispatch(case, "newton", horizon=horizon, **options).periods) == 6
    with pytest.raises(tieline.InputError, match="--horizon of at most"):
        dispatch(case, "newton", horizon=horizon + 1, **options)


@pytest.mark.parametrize("method", ["central", "newton"])
@pytest.mark.parametrize(
    ("cost", "efficiency", "named"), [(-10, 0.8, True), (10, 0.8, False), (-10, 1, False)]
)
def test_a_store_that_charges_and_discharges_at_once_is_named(
    tmp_path, method, cost, efficiency, named
):
    case = write_folder(
        tmp_path / "day",
        buses="bus,zone\na,A\nb,B",
        lines="line,from_bus,to_bus,reactance,capacity\ntie,a,b,0.1,100",
        generators="generator,bus,capacity,cost\nwind,a,200,10",
        loads="load,bus,demand\ntown,b,50",
        storage="storage,bus,charge_capacity,discharge_capacity,energy_capacity,charge_efficiency\n"
        f"cell,b,20,20,1,{efficiency}",
        periods="period\nnoon\nnight",
        **{"generators-cost": f"period,wind\nnoon,{cost}\nnight,10"},
    )
    result = dispatch(case, method)
    notices = [notice for notice in result.notices if "at once" in notice]
    assert [("cell" in text, "noon" in text, "night" in text) for text in notices] == (
        [(True, True, False)] * named
    )
    assert not named or np.min(result.storage.loc["noon", ["charge", "discharge"]]) > 10


def test_a_very_wide_border_over_linked_periods(monkeypatch, tmp_path):
    monkeypatch.setattr("tieline_agents.zone.newton.structure._DENSE_BORDER_SIZE", 0)
    day = random_day(1)
    assert_optimal(dispatch(day.write(tmp_path / "day"), "newton"), day)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("initial", [None, 3e8])
def test_a_vast_reservoir(tmp_path, method, initial):
    day = random_day(0)
    for store in day.tables["storage"].values():
        store.pop("initial_energy", None)
        store.pop("standing_loss", None)
        store |= {"energy_capacity": 1e9} | ({"initial_energy": initial} if initial else {})
    assert_optimal(dispatch(day.write(tmp_path / "day"), method), day)
