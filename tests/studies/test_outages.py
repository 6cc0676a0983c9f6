"""Secure dispatch against copies of the grid, one for each outage."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.commands import run_tieline
from helpers.random_days import random_day
from helpers.random_outages import odd_case, overloads_of, secure_optimum, survivable
from helpers.rescaling import UNITS
from helpers.table_files import write_folder
from helpers.tolerances import COST, MW, SECURE_COST
from tieline_agents.data.period_grids import in_period
from tieline_agents.security import factors

pytestmark = pytest.mark.usefixtures("no_report")
METHODS = ["central", "newton", "admm"]
OVERLOAD_MW = MW | {"admm": 0.01}
INSECURE = 0
"""The seed of a grid that cannot be secured without headroom."""


def secure(case, method="newton", outages="all", **options):
    return tieline.dispatch(case, method=method, outages=outages, runtime="local", **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_and_its_overloads_are_those_of_plain_power_flows(monkeypatch, seed, method):
    monkeypatch.setattr(factors, "_BLOCK_ENTRIES", 100)  # So that there are several blocks.
    case = odd_case(seed, headroom=0.5)
    result = secure(case, method, overload_cost=20)
    optimum = secure_optimum(case.grid, 20)
    assert result.total_cost == pytest.approx(optimum, rel=SECURE_COST[method])

    plain = overloads_of(case.grid, result)
    reported = result.overloads.set_index(["outage", "line"]).overload.to_dict()
    assert {pair for pair, mw in plain.items() if mw > 0.02} <= reported.keys()
    assert reported
    error_mw = OVERLOAD_MW[method]
    assert reported == pytest.approx({pair: plain[pair] for pair in reported}, abs=error_mw)
    worst = pd.Series(plain).clip(lower=0).groupby(level=1).max()
    assert result.max_outage_overload_mw == pytest.approx(worst.max(), abs=error_mw)
    assert result.overload_cost == pytest.approx(20 * worst.sum(), abs=20 * error_mw)
    assert result.outages == len(survivable(case.grid))
    skipped = np.delete(case.grid.lines.ids, survivable(case.grid))
    assert "spur" in skipped
    assert result.skipped_outages == tuple(skipped)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_without_a_price_no_outage_overloads_a_line(seed, method):
    case = odd_case(seed + 10)
    result = secure(case, method, verify=True)
    assert result.total_cost == pytest.approx(secure_optimum(case.grid), rel=SECURE_COST[method])
    assert max(overloads_of(case.grid, result).values()) < OVERLOAD_MW[method]
    assert result.overloads.empty


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "admm"])
@pytest.mark.parametrize("change", UNITS, ids=str)
def test_the_answer_does_not_depend_on_the_units(change, method):
    case = odd_case(1, headroom=0.5)
    result = secure(change.of(case), method, overload_cost=20 * change.price)
    expected = change.cost(case, secure_optimum(case.grid, 20))
    assert result.total_cost == pytest.approx(expected, rel=SECURE_COST[method], abs=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_that_cannot_be_secured_names_lines_and_outages(method):
    case = odd_case(INSECURE, headroom=0.4)
    assert secure_optimum(case.grid) is None
    result, worst = secure(case, method), secure(case, "central", overload_cost=1e5).overloads
    assert (result.status, result.total_cost) == ("infeasible", None)
    assert f"line {worst.line[0]} is " in result.message
    assert "after the outage of line" in result.message


@pytest.mark.parametrize("method", ["central", "newton"])
def test_only_the_chosen_lines_fail(tmp_path, method):
    case = odd_case(2, headroom=0.5)
    grid, safe = case.grid, survivable(case.grid)
    zones = grid.buses.zone[grid.lines.from_bus], grid.buses.zone[grid.lines.to_bus]
    ties, some = [line for line in safe if zones[0][line] != zones[1][line]], safe[::4]
    pd.DataFrame({"line": [*grid.lines.ids[some], "spur"]}).to_csv(file := tmp_path / "lines.csv")
    for outages, lines in (("ties", ties), (file, some), (grid.lines.ids[some[:1]], some[:1])):
        result = secure(case, method, outages, overload_cost=20)
        assert result.outages == len(lines)
        optimum = secure_optimum(grid, 20, lines)
        assert result.total_cost == pytest.approx(optimum, rel=SECURE_COST[method])


def test_overloads_that_cost_nothing_are_only_reported():
    case = odd_case(1, headroom=0.5)
    result = secure(case, overload_cost=0)
    assert result.total_cost == pytest.approx(secure(case, "central", None).total_cost)
    worst = max(overloads_of(case.grid, result).values())
    assert result.max_outage_overload_mw == pytest.approx(worst, abs=MW["newton"])


def test_a_grid_of_one_zone_needs_no_ties():
    case = odd_case(3, headroom=0.5)
    result = secure(case, zones=1, overload_cost=20)
    assert result.total_cost == pytest.approx(secure_optimum(case.grid, 20), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_periods_that_nothing_links_cost_what_each_does_alone(tmp_path, method):
    day = random_day(3, linked=False, periods=3)
    day.tables["lines"]["inA"]["emergency_capacity"] = np.array([30.0, 200.0, 45.0])
    day.tables["dc_lines"]["cable"] |= {"minimum": 0.0, "loss_rate": 0.0}
    case = tieline.load(day.write(tmp_path / "day"))
    result = secure(case, method, overload_cost=30)
    alone = [secure_optimum(in_period(case.grid, row), 30) for row in range(3)]
    assert result.total_cost == pytest.approx(day.hours @ alone, rel=SECURE_COST[method])
    assert list(result.periods.cost) == pytest.approx(alone, rel=SECURE_COST[method])


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("method", ["newton", "admm"])
def test_linked_periods_are_secure_in_each(tmp_path, method, horizon):
    case = tieline.load(random_day(4, periods=4).write(tmp_path / "day"))
    result = secure(case, method, overload_cost=30, horizon=horizon, verify=True)
    assert result.converged
    assert result.total_cost > 1.01 * secure(case, "central", None).total_cost
    summed = result.periods.cost @ result.periods.hours
    assert summed == pytest.approx(result.total_cost, rel=SECURE_COST[method])


def test_an_overload_that_the_method_has_missed_fails_the_check(monkeypatch):
    monkeypatch.setattr(
        "tieline_agents.zone.security_state.SecurityState.emergency_limits", unlimited
    )
    result = secure(odd_case(INSECURE, headroom=0.4))
    assert (result.status, result.total_cost) == ("stalled", None)
    assert "an outage overloads a line by" in result.message


def unlimited(self, grid):
    return np.full((1, len(grid.lines)), np.inf)


def with_long_names(case):
    lines = case.grid.lines
    return replace(
        case, optional_grid=replace(case.grid, lines=replace(lines, ids="line-" + lines.ids + "-"))
    )


@pytest.mark.parametrize("method", ["newton", "admm"])
def test_operators_keep_the_names_of_their_lines(tmp_path, method):
    case = with_long_names(odd_case(1, headroom=0.5))
    tieline.partition(case, out=tmp_path / "parts")
    whole = secure(case, "central", overload_cost=20)
    result = secure(tmp_path / "parts", method, overload_cost=20, out=tmp_path / "run")
    assert result.total_cost == pytest.approx(whole.total_cost, rel=SECURE_COST[method])
    # The gap bounds only the total, so its parts get ten times as much.
    for name in ("overload_cost", "max_outage_overload_mw", "outages"):
        assert getattr(result, name) == pytest.approx(getattr(whole, name), rel=10 * COST[method])
    assert tieline.audit(tmp_path / "run").findings == ()

    inner = set(case.grid.lines.ids) - set(whole.ties.index)
    public = b"".join(file.read_bytes() for file in (tmp_path / "run").iterdir())
    assert not [name for name in inner if name.encode() in public]
    private = pd.concat(map(pd.read_csv, tmp_path.glob("parts/zones/*/results/run/overloads.csv")))
    expected = whole.overloads.groupby("line").overload.max()
    mw = private.set_index("line").overload
    expected = dict(expected[expected > 0.02])
    assert dict(mw[mw > 0.02]) == pytest.approx(expected, abs=OVERLOAD_MW[method])
    assert private.outage.str.startswith("elsewhere").any()


def test_a_partitioned_case_takes_a_list_and_says_what_is_in_no_zone(tmp_path):
    case = odd_case(2, headroom=0.5)
    tieline.partition(case, out=tmp_path / "parts")
    some = survivable(case.grid)[::3]
    result = secure(tmp_path / "parts", outages=case.grid.lines.ids[some], overload_cost=20)
    assert result.total_cost == pytest.approx(secure_optimum(case.grid, 20, some), rel=1e-6)
    with pytest.raises(tieline.InputError, match="entry 2 of the list is no AC line"):
        secure(tmp_path / "parts", outages=["l1", "nowhere"])


def test_a_partitioned_case_that_cannot_be_secured_says_how_to_find_the_lines(tmp_path):
    tieline.partition(odd_case(INSECURE, headroom=0.4), out=tmp_path / "parts")
    result = secure(tmp_path / "parts")
    assert result.status == "infeasible"
    assert "each operator's results name its overloaded lines" in result.message


@pytest.mark.parametrize("method", ["newton", "admm"])
@pytest.mark.parametrize(
    ("ramp", "where"), [("", "Period peak:"), ("500", "Periods night to peak:")]
)
def test_an_insecure_period_of_a_partitioned_case_gets_that_advice_too(
    tmp_path, ramp, where, method
):
    """Two ties carry the peak of 100 MW, but one alone carries only 60. A ramp links periods."""
    case = write_folder(
        tmp_path / "case",
        buses="bus,zone\na,A\nb,B",
        lines="line,from_bus,to_bus,reactance,capacity\nnorth,a,b,0.1,60\nsouth,a,b,0.1,60",
        generators=f"generator,bus,capacity,cost,ramp_up\ncheap,a,200,10,{ramp}\ndear,b,20,50,",
        loads="load,bus,demand\ntown,b,100",
        periods="period\nnight\npeak",
        **{"loads-demand": "period,town\nnight,50\npeak,100"},
    )
    tieline.partition(case, out=tmp_path / "parts")
    result = secure(tmp_path / "parts", method)
    assert result.status == "infeasible"
    assert result.message.startswith(f"{where} Infeasible: no schedule withstands every outage.")
    assert "each operator's results name its overloaded lines" in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outages": "al"}, "no file al. Did you mean all"),
        ({"outages": ["l1", "l999"]}, "no line l999"),
        ({"outages": ["cable1"]}, "cable1 is a DC line"),
        ({"outages": []}, "names no line"),
        ({"outages": 3}, "must be all, ties, none"),
        ({"outages": None, "overload_cost": 5}, "Give outages too"),
        ({"overload_cost": -1}, "zero or more"),
        ({"overload_cost": np.nan}, "zero or more"),
        ({"method": "exchange"}, "outages needs the method admm, newton or central"),
        ({"coupling": "flow-only"}, "voltage law"),
    ],
)
def test_bad_choices_are_named(options, message):
    with pytest.raises(tieline.InputError, match=message):
        secure(odd_case(0), **options)


def test_a_run_is_not_resumed_with_other_outages(tmp_path):
    secure(odd_case(0), outages=["l1"], max_rounds=5, out=tmp_path)
    with pytest.raises(tieline.InputError, match="other settings: outages"):
        secure(odd_case(0), outages=["l2"], out=tmp_path, resume=True)


@pytest.mark.slow
def test_the_command_gives_the_keys_and_atc_refuses_the_option():
    arguments = "atc9", "--outages", "all", "--overload-cost", 100, "--method", "central"
    keys = json.loads(run_tieline("dispatch", *arguments, "--json").stdout)
    assert {"overload_cost", "max_outage_overload_mw", "outages", "skipped_outages"} <= keys.keys()
    refused = run_tieline("atc", *arguments)
    assert refused.returncode == 2
    assert "atc does not study outages" in refused.stderr
    with pytest.raises(tieline.InputError, match="atc does not study outages"):
        tieline.atc("atc9", outages="all")
