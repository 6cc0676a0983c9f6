"""DC lines that lose power in both directions, against a model that tries every direction."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import tieline
from helpers.case_files import FAULTS
from helpers.matpower_files import bus, dcline, gen, linear, write_case
from helpers.random_grids import names, random_case
from helpers.table_files import write_folder
from helpers.tolerances import COST, MW, SEARCH_COST
from tieline_agents.data.grid import DcLines

pytestmark = pytest.mark.usefixtures("no_report")
METHODS = ["central", "admm", "newton", "gauss-seidel", "exchange"]
REVERSED = FAULTS / "lossy_cable_reversed"


def cheapest(grid):
    """One LP for each choice of directions, over outputs, shed load, angles and MW sent."""
    units, loads, ac, dc = grid.generators, grid.loads, grid.lines, grid.dc_lines
    at = np.eye(len(grid.buses))
    incidence = at[ac.from_bus] - at[ac.to_bus]
    flow = incidence / ac.reactance[:, None]
    flows = np.pad(flow, ((0, 0), (len(units) + len(loads), len(dc))))
    costs = []
    for forward in map(np.array, product((True, False), repeat=len(dc))):
        sender = np.where(forward, dc.from_bus, dc.to_bus)
        receiver = np.where(forward, dc.to_bus, dc.from_bus)
        cables = at[:, receiver] * (1 - dc.loss_rate) - at[:, sender]
        solved = linprog(
            np.r_[units.cost, loads.voll, 0 * at[0], np.where(forward, dc.cost, -dc.cost)],
            A_ub=np.r_[flows, -flows],
            b_ub=np.tile(ac.capacity, 2),
            A_eq=np.c_[at[:, units.bus], at[:, loads.bus], -incidence.T @ flow, cables],
            b_eq=at[:, loads.bus] @ loads.demand + at[:, dc.to_bus] @ dc.loss_fixed,
            bounds=[
                *zip(units.minimum, units.capacity, strict=True),
                *((0, mw) for mw in loads.demand),
                *[(None, None)] * len(at),
                *((0, mw) for mw in np.where(forward, dc.capacity, -dc.minimum)),
            ],
        )
        costs.append(solved.fun if solved.success else np.inf)
    return min(costs)


def with_cables(seed, price_shift=0.0):
    """Two ties that point opposite ways, and a line inside a zone."""
    case, rng = random_case(seed, zones=2, size=3, quadratic=False), np.random.default_rng(seed)
    cables = DcLines(
        ids=names("c", 3),
        from_bus=np.array([0, 4, 1]),
        to_bus=np.array([3, 2, 2]),
        minimum=-rng.uniform(20, 60, 3),
        capacity=rng.uniform(20, 60, 3),
        loss_fixed=rng.uniform(0, 1, 3),
        loss_rate=rng.uniform(0.01, 0.08, 3),
        cost=rng.uniform(0, 0.2, 3),
        linear_losses=np.zeros(3, bool),
    )
    units = replace(case.grid.generators, cost=case.grid.generators.cost + price_shift)
    return replace(case, optional_grid=replace(case.grid, dc_lines=cables, generators=units))


def cable_case(folder, price, zones="AB", mw=1.0, **tables):
    """The power for the load at a must cross the cable against its direction."""
    defaults = {
        "buses": f"bus,zone\na,{zones[0]}\nb,{zones[1]}\n",
        "dc_lines": f"line,from_bus,to_bus,capacity,loss_rate\ncable,a,b,{200 * mw},0.05\n",
        "generators": f"generator,bus,capacity,cost\ng,b,{300 * mw},{price}\n"
        f"spare,a,{300 * mw},{4 * abs(price) or 40}\n",
        "loads": f"load,bus,demand\nd,a,{100 * mw}\n",
    }
    return write_folder(folder, **(defaults | tables))


@pytest.mark.parametrize("method", METHODS)
def test_a_reversed_cable_loses_power(method):
    result = tieline.dispatch(REVERSED, method=method, runtime="local")
    assert result.total_cost == pytest.approx(1000 / 0.95, rel=COST[method])
    assert result.flows.mw.to_dict() == pytest.approx({"cable": -100 / 0.95}, abs=MW[method])
    assert result.imbalance_mw < MW[method]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(2))
def test_ties_and_inner_lines_of_meshed_grids(seed, method):
    case = with_cables(seed)
    result = tieline.dispatch(case, method=method, runtime="local")
    assert result.total_cost == pytest.approx(cheapest(case.grid), rel=COST[method])


@pytest.mark.parametrize("seed", range(4))
def test_central_chooses_the_directions_at_negative_prices(seed):
    case = with_cables(seed, price_shift=-60)
    result = tieline.dispatch(case, method="central")
    assert result.total_cost == pytest.approx(cheapest(case.grid), rel=COST["central"])
    assert result.imbalance_mw < MW["central"]


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_the_zones_find_the_directions_at_negative_prices(method):
    case = with_cables(0, price_shift=-60)
    result, best = tieline.dispatch(case, method=method, runtime="local"), cheapest(case.grid)
    assert result.total_cost == pytest.approx(best, rel=COST[method])
    assert result.lower_bound <= best + 1e-6 * abs(best)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "zones", "mw"),
    [
        *((method, "AB", 1) for method in METHODS),
        ("admm", "AA", 1),
        *((method, "AB", 1e-4) for method in ("admm", "newton")),
    ],
)
def test_circulating_flow_is_never_an_answer(tmp_path, method, zones, mw):
    case = cable_case(tmp_path, -10, zones, mw)
    result = tieline.dispatch(case, method=method, runtime="local")
    assert result.status == "converged"
    assert result.total_cost == pytest.approx(-1000 / 0.95 * mw, rel=COST[method])


@pytest.mark.parametrize("method", METHODS)
def test_free_power_is_curtailed_and_not_lost_in_circulating_flow(tmp_path, method):
    result = tieline.dispatch(cable_case(tmp_path, 0), method=method, runtime="local")
    assert result.generation.mw["g"] == pytest.approx(100 / 0.95, abs=MW[method])
    # The optimum is zero, so the error is held against the cost of the load at a price of 10.
    assert result.total_cost == pytest.approx(0, abs=1000 * COST[method])


def test_a_surplus_that_only_circulating_flow_could_take_is_infeasible(tmp_path):
    case = cable_case(tmp_path, 1, generators="generator,bus,minimum,capacity,cost\ng,b,110,300,1")
    for method in ("central", "admm"):
        result = tieline.dispatch(case, method=method, runtime="local")
        assert result.status == "infeasible"
        assert "cable" in result.message
        assert "buses are short" not in result.message


@pytest.mark.parametrize("price", [0, -10])
def test_with_scenarios_the_zones_end_circulating_flow_or_say_that_they_cannot(tmp_path, price):
    wind = {"renewables": "renewable,bus,capacity\nw,a,50"}
    wind["scenarios"] = "scenario,probability,w\nlow,0.5,0\nhigh,0.5,20"
    case = cable_case(tmp_path, price, **wind)
    central = tieline.atc(case, method="central")
    assert central.total_cost == pytest.approx(100 * price / 0.95, abs=1000 * COST["central"])
    result = tieline.atc(case, runtime="local")
    if price:
        assert (result.status, result.total_cost) == ("stalled", None)
        assert "cable would run both ways" in result.message
    else:
        assert result.imbalance_mw < MW["admm"]


@pytest.mark.parametrize("price", [10, 0, -10])
def test_a_partitioned_case_keeps_the_losses(tmp_path, price):
    tieline.partition(cable_case(tmp_path / "case", price), out=tmp_path / "parts")
    result = tieline.dispatch(tmp_path / "parts", runtime="local", out=tmp_path / "run")
    assert tieline.audit(tmp_path / "run").findings == ()
    (written,) = (tmp_path / "parts" / "zones" / "B" / "results").glob("*/generation.csv")
    assert pd.read_csv(written).mw[0] == pytest.approx(100 / 0.95, abs=MW["admm"])
    assert result.total_cost == pytest.approx(100 * price / 0.95, abs=1000 * COST["admm"])
    assert result.ties.mw["cable"] == pytest.approx(-100 / 0.95, abs=MW["admm"])


@pytest.mark.parametrize("method", ["central", "admm", "newton"])
@pytest.mark.parametrize("model", ["stochastic", "sequential"])
def test_the_two_stage_models_have_the_losses(tmp_path, model, method):
    result = tieline.atc(cable_case(tmp_path, 10), model=model, method=method, runtime="local")
    errors = SEARCH_COST if model == "sequential" else COST
    assert result.total_cost == pytest.approx(1000 / 0.95, rel=errors[method])


def test_linear_losses_keep_one_formula_for_both_directions(tmp_path):
    table = "line,from_bus,to_bus,capacity,loss_rate,linear_losses\ncable,a,b,200,0.05,yes\n"
    case = cable_case(tmp_path, 10, dc_lines=table)
    result = tieline.dispatch(case, method="central")
    assert result.total_cost == pytest.approx(950, rel=COST["central"])


@pytest.mark.parametrize("partitioned", [False, True])
def test_a_negative_pmin_of_matpower_holds_at_the_to_end(tmp_path, partitioned):
    case = write_case(
        tmp_path,
        bus=[bus(1, 100), bus(2, area=2)],
        gen=[gen(1), gen(2)],
        gencost=[linear(30), linear(10)],
        branch=[],
        dcline=[dcline(1, 2, -40, 50, loss_fixed=1, loss_rate=0.05)],
    )
    if partitioned:
        tieline.partition(case, out=tmp_path / "parts")
    result = tieline.dispatch(tmp_path / "parts" if partitioned else case, runtime="local")
    # PT = PF - (1 + 0.05 PF) = -40.
    assert result.total_cost == pytest.approx(10 * 40 + 30 * (100 - 39 / 0.95), rel=COST["admm"])
