"""The commands that take periods one by one, just one of them, or none."""

import json
import shutil

import pandas as pd
import pytest

import tieline
from helpers.case_files import PERIODS
from helpers.commands import run_tieline
from helpers.random_days import random_day
from helpers.tolerances import COST, MW, SEARCH_COST

pytestmark = pytest.mark.usefixtures("no_report")

HOURS = {"night": 2, "day": 1, "peak": 0.5}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """Each period of the unlinked case, as a case with no periods."""
    cases, source = {}, PERIODS / "unlinked"
    demand = pd.read_csv(source / "loads-demand.csv", index_col=0).city
    scenarios = pd.read_csv(source / "scenarios.csv", index_col=0)
    for name in HOURS:
        case = cases[name] = tmp_path_factory.mktemp(name)
        for table in ("buses", "lines", "generators", "renewables"):
            shutil.copy(source / f"{table}.csv", case)
        (case / "loads.csv").write_text(f"load,bus,demand\ntown,a,40\ncity,b,{demand[name]}")
        scenarios.loc[[name]].to_csv(case / "scenarios.csv", index=False)
    return cases


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "newton", "admm"])
@pytest.mark.parametrize(
    "model", [{"model": "stochastic"}, {"model": "sequential"}, {"atcs": {("A", "B"): 20}}], ids=str
)
def test_atcs_are_those_of_each_period_alone(alone, method, model):
    result = tieline.atc(PERIODS / "unlinked", method=method, runtime="local", **model)
    assert result.converged, result.message
    single = [tieline.atc(case, method="central", **model) for case in alone.values()]
    entries, costs = result.to_dict()["periods"], [period.total_cost for period in single]
    error = (COST if model.get("model") == "stochastic" else SEARCH_COST)[method]
    assert [entry["cost"] for entry in entries] == pytest.approx(costs, rel=error)
    assert result.total_cost == pytest.approx(result.periods.hours @ costs, rel=error)
    limits = [period.atc.mw[0] for period in single]
    assert [entry["atc"][0]["mw"] for entry in entries] == pytest.approx(limits, abs=MW[method])
    if "atcs" in model:
        optimum = result.periods.hours @ [period.optimal_cost for period in single]
        assert result.optimal_cost == pytest.approx(optimum, rel=error)


@pytest.mark.parametrize("options", [{}, {"method": "central"}, {"atcs": {("A", "B"): 20}}])
def test_atc_refuses_storage_and_ramps_by_name(options):
    with pytest.raises(tieline.InputError, match=r"storage battery.*generator coal"):
        tieline.atc(PERIODS / "linked", runtime="local", **options)


@pytest.mark.parametrize("command", [tieline.share, tieline.sweep_atc])
def test_a_command_of_one_period_asks_which_and_takes_its_values(alone, command):
    with pytest.raises(tieline.InputError, match="--periods night"):
        command(PERIODS / "unlinked", runtime="local")
    chosen = command(PERIODS / "unlinked", periods="peak", runtime="local").to_dict()
    expected = command(alone["peak"], runtime="local").to_dict()
    key = "total_cost" if command is tieline.share else "optimal_cost"
    assert chosen[key] == pytest.approx(expected[key])


def test_operators_share_the_lines_in_the_chosen_period(tmp_path):
    tieline.partition(PERIODS / "linked", out=tmp_path, share=True)
    with pytest.raises(tieline.InputError, match="--periods night"):
        tieline.share(tmp_path, runtime="local")
    for name in ("night", "peak"):
        parts, whole = (
            tieline.share(case, periods=name, runtime="local").total_cost
            for case in (tmp_path, PERIODS / "linked")
        )
        assert parts == pytest.approx(whole)
    assert "Storage" in (tmp_path / "zones" / "B" / "results" / "notices.txt").read_text()


def test_offers_and_lines_that_vary_are_partitioned_for_one_period(tmp_path):
    day = random_day(3, periods=3, zones=2, linked=False)
    case, single = day.write(tmp_path / "day"), day.write(tmp_path / "single", 2)
    with pytest.raises(tieline.InputError, match="--periods t0"):
        tieline.partition(case, out=tmp_path / "parts", share=True)
    tieline.partition(case, out=tmp_path / "parts", share=True, periods="t2")
    parts, whole = (tieline.share(each, runtime="local") for each in (tmp_path / "parts", single))
    assert parts.converged
    assert parts.total_cost == pytest.approx(whole.total_cost)


def test_an_operator_refuses_to_share_lines_that_are_not_the_public_ones(tmp_path, own_logs):
    case = shutil.copytree(PERIODS / "linked", tmp_path / "day")
    (case / "lines-capacity.csv").write_text("period,tie\nnight,60\nday,60\npeak,10")
    (case / "offers.csv").write_text("market,generator,quantity,price\nA,coal,90,9\nB,gas,190,50")
    tieline.partition(case, out=tmp_path / "parts")
    assert tieline.share(tmp_path / "parts", periods="day", runtime="local").converged
    with pytest.raises(tieline.InputError, match="its tables cannot be used"):
        tieline.share(tmp_path / "parts", periods="peak", runtime="local")
    assert any("--periods peak" in file.read_text() for file in own_logs.rglob("*.*"))


@pytest.mark.parametrize("command", ["couple", "split", "auction"])
def test_a_market_design_names_the_series_that_it_ignores(tmp_path, command):
    case = shutil.copytree(PERIODS / "linked", tmp_path / "day")
    (case / "lines-capacity.csv").write_text("period,tie\nnight,1\nday,2\npeak,3")
    (case / "orders.csv").write_text("zone,side,price,quantity\nA,sell,10,90\nB,buy,50,90")
    (case / "bids.csv").write_text("bid,source,sink,price,quantity\nx,A,B,5,90")
    result = getattr(tieline, command)(case, runtime="local")
    assert result.converged
    names = ("lines-capacity", "loads-demand", "storage", "ramp limits")
    assert any(all(name in notice for name in names) for notice in result.notices)


def test_the_json_has_each_period_and_the_means():
    how = "--periods", "day..2", "--method", "central", "--json"
    answer = json.loads(run_tieline("dispatch", PERIODS / "linked", *how).stdout)
    day, peak = answer["periods"]
    assert (day["period"], peak["period"]) == ("day", "peak")
    assert answer["total_cost"] == pytest.approx(day["cost"] + peak["cost"] / 2)
    assert peak["prices"] | peak["stored"] == pytest.approx({"a": 10, "b": 50, "battery": 0})
    for key in ("generation", "flows", "prices", "ties"):
        means = {name: (2 * day[key][name] + peak[key][name]) / 3 for name in day[key]}
        assert answer[key] == pytest.approx(means)
