"""Odd cases, bad input, and the files that other commands read."""

import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tieline
from helpers.capacity_oracle import awkward_case
from helpers.case_files import PERIODS
from helpers.table_files import write_folder
from tieline.cli import app
from tieline.runtimes.start import LocalRuntime

METHODS = ("private", "central")
BUSES = "bus,zone\n1,a\n2,a\n3,b\n4,c\n"
LINES = (
    "line,from_bus,to_bus,reactance,capacity\n"
    "p,1,2,0.1,70\nq,2,3,0.2,100\nr,3,4,0.1,90\ns,4,1,0.3,80\n"
)
UNITS = (
    "generator,bus,capacity,cost,output\ng,1,90,10,40\nh,2,30,20,20\ni,3,80,30,10\nj,4,80,40,30\n"
)
LOADS = "load,bus,demand\nd,2,60\ne,3,40\n"


def ring(folder, **changes):
    tables = {"buses": BUSES, "lines": LINES, "generators": UNITS, "loads": LOADS}
    return write_folder(folder, **tables | changes)


def capacity(case, method="private", **options):
    result = tieline.capacity(case, method=method, runtime="local", **options)
    assert result.converged, result.message
    return result


def limits(result):
    return result.net_position_limits.to_numpy()


def says(result, words):
    return any(words in notice for notice in result.notices)


def with_orders(folder, prices, periods=("",)):
    """Each zone buys and sells plenty at its price."""
    rows = [
        (period, zone, side, price + (side == "sell"), 1000)
        for period in periods
        for zone, price in prices.items()
        for side in ("buy", "sell")
    ]
    orders = pd.DataFrame(rows, columns=["period", "zone", "side", "price", "quantity"])
    if not periods[0]:
        orders = orders.drop(columns="period")
    orders.to_csv(folder / "orders.csv", index=False)
    return folder


def exports(folder):
    return tieline.couple(folder, runtime="local").zones.net_position.to_numpy()


@pytest.mark.parametrize("method", METHODS)
def test_islands_and_areas(tmp_path, no_report, method):
    plain = capacity(ring(tmp_path / "plain"), method)
    assert not says(plain, "base case has")
    case = ring(
        tmp_path / "case",
        buses=BUSES + "5,a\n6,a\n7,x\n8,y\n9,lone\n",
        lines=LINES + "inner,5,6,0.1,1\nfar,7,8,0.1,50\n",
        generators=UNITS + "cut,5,500,1,300\nk,7,9,1,0\nl,8,9,1,0\nm,9,9,1,0\n",
        dc_lines="line,from_bus,to_bus,capacity\ncable,4,9,10\n",
    )
    result = capacity(case, method, out=tmp_path / "run")
    expected = np.vstack([limits(plain), [[-45, 45], [-45, 45], [0, 0]]])
    assert limits(result) == pytest.approx(expected)
    assert result.atcs.index.tolist() == ["a:b", "a:c", "b:c", "x:y"]
    assert result.skipped_outages == ("inner", "far")
    assert says(result, "Zone lone has no AC tie")
    prices = {"a": 10, "b": 20, "c": 30, "x": 50, "y": 60, "lone": 90}
    assert exports(with_orders(tmp_path / "run", prices))[3:] == pytest.approx([45, -45, 0])


@pytest.mark.parametrize("method", METHODS)
def test_a_zone_in_two_synchronous_areas_is_refused(tmp_path, method):
    case = ring(tmp_path, buses=BUSES + "5,a\n6,x\n", lines=LINES + "far,5,6,0.1,50\n")
    with pytest.raises(tieline.InputError, match="Zone a has AC ties in several synchronous"):
        capacity(case, method)


@pytest.mark.parametrize("method", METHODS)
def test_zones_that_no_ac_line_joins(tmp_path, method):
    case = ring(tmp_path / "case", lines=LINES.split("q,")[0])
    result = capacity(case, method, out=tmp_path / "run")
    assert not limits(result).any()
    assert exports(with_orders(tmp_path / "run", {"a": 1, "b": 5, "c": 9})) == pytest.approx(0)


@pytest.mark.parametrize("method", METHODS)
def test_lines_without_limits_leave_trade_free(tmp_path, method):
    lines = re.sub(r"\d+\n", "inf\n", LINES)
    result = capacity(ring(tmp_path / "case", lines=lines), method, out=tmp_path / "run")
    (period,) = result.to_dict()["periods"]
    assert (period["elements"], period["net_position_limits"]["a"]) == (0, [None, None])
    for folder in (tmp_path / "run", tmp_path / "run" / "atcs"):
        assert exports(with_orders(folder, {"a": 1, "b": 5, "c": 9}))[0] == pytest.approx(1000)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("units", "options", "like", "words"),
    [
        ("g,1,inf,1,40\nh,2,30,1,20\n", {}, "g,1,5,1,40\nh,2,5,1,20\n", "without a capacity"),
        ("g,1,0,1,40\nh,2,0,1,20\n", {}, "g,1,5,1,40\nh,2,5,1,20\n", "generators shift equally"),
        ("", {}, "g,1,5,1,0\nh,2,5,1,0\n", "buses shift equally"),
        ("g,1,9,1,0\nh,2,3,1,0\n", {"shift_keys": "output"}, None, "shift by capacity"),
    ],
)
def test_a_zone_whose_keys_need_help(tmp_path, method, units, options, like, words):
    def case(name, rows):
        generators = f"generator,bus,capacity,cost,output\n{rows}i,3,80,1,10\nj,4,80,1,30\n"
        return ring(tmp_path / name, generators=generators)

    result = capacity(case("odd", units), method, **options)
    assert says(result, words)
    assert limits(result) == pytest.approx(limits(capacity(case("like", like or units), method)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": 5}, "threshold must be from 0 to 1"),
        ({"margin": -0.1}, "margin must be"),
        ({"min_ram": float("nan")}, "min_ram must be"),
        ({"method": "newton"}, "private, central"),
        ({"rho": 1}, "no use for the option rho"),
        ({"shift_keys": "flatt"}, "Did you mean flat"),
        ({"outages": ["pp"]}, "no line pp"),
        ({"zones": 1}, "one zone"),
    ],
)
def test_bad_options(tmp_path, options, words):
    with pytest.raises(tieline.InputError, match=words):
        capacity(ring(tmp_path), **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("generator,weight\ngg,1\n", "no generator gg"),
        ("generator,weight\ng,-1\n", "row 2"),
        ("generator,weight\ng,1\ng,2\n", "twice"),
        ("generator,weight\ng,0\n", "above zero"),
        ("generator\ng\n", "one column of weights"),
        ("bus,zone,share\n1,b,30%\n", "is in zone a, not b"),
    ],
)
def test_bad_shift_keys(tmp_path, text, words):
    (keys := tmp_path / "keys.csv").write_text(text)
    with pytest.raises(tieline.InputError, match=words):
        capacity(ring(tmp_path / "case"), shift_keys=keys)


@pytest.mark.parametrize("method", METHODS)
def test_no_base_case(tmp_path, method):
    units = "generator,bus,capacity,cost\ng,1,9,{0}\ni,3,8,{0}\n"
    short = ring(tmp_path / "short", generators=units.format(1))
    result = tieline.capacity(short, method=method, runtime="local", out=tmp_path / "run")
    assert (result.status, result.to_dict()["periods"]) == ("infeasible", [])
    assert "base case" in result.message
    with pytest.raises(tieline.InputError, match="cost"):
        capacity(ring(tmp_path / "free", generators=units.format("")), method)


@pytest.mark.parametrize("periods", [None, "period\nx\ny\n"], ids=["no periods", "periods"])
def test_the_central_fallback_for_the_base_case_is_a_dispatch_without_outages(tmp_path, periods):
    units = "generator,bus,capacity,cost\ng,1,200,10\nh,2,30,20\ni,3,80,30\nj,4,80,40\n"
    case = ring(tmp_path, generators=units, periods=periods)
    plain, secure = (tieline.dispatch(case, method="central", outages=o) for o in (None, "all"))
    # Line p limits the cheapest unit to 95 MW, and to 70 MW once line s has failed.
    assert plain.generation.mw.tolist()[:4] == pytest.approx([95, 5, 0, 0], abs=1e-6)
    assert secure.generation.mw.tolist()[:4] == pytest.approx([70, 30, 0, 0], abs=1e-6)

    expected, result = capacity(case, "central"), capacity(case, "central", max_rounds=1)
    assert says(result, "newton found no base case")
    assert not says(expected, "newton found no base case")
    assert result.domain.index.equals(expected.domain.index)
    assert result.domain.to_numpy() == pytest.approx(expected.domain.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("periods", [False, True])
def test_markets_clear_on_what_it_writes(tmp_path, no_report, periods):
    case = PERIODS / "unlinked" if periods else ring(tmp_path / "case")
    result = capacity(case, out=(run := tmp_path / "run"))
    assert ("period" in pd.read_csv(run / "domain.csv")) == periods
    costs = []
    for folder in (run, run / "atcs"):
        after = tieline.redispatch(case, market=folder, method="central", overload_cost=100)
        assert after.converged
        assert not says(after, str(folder))
        traded = after.tables["market"].net_position.to_numpy()
        assert (np.abs(traded - np.clip(traded, *limits(result).T)) < 1e-6).all()
        costs.append(after.market_cost)
    assert costs[0] <= costs[1] * (1 + 1e-9)
    names = tieline.load(case).periods.ids.tolist() if periods else [""]
    zones = tieline.load(case).grid.zones
    prices = {zone: 10 + 40 * (zone != zones[0]) for zone in zones}
    exported = exports(with_orders(run, prices, names))[:: len(zones)]
    assert exported == pytest.approx(np.minimum(limits(result)[:: len(zones), 1], 1000))


def test_the_command(tmp_path):
    line = f"capacity {ring(tmp_path / 'case')} --runtime local --min-ram 0.3 --out {tmp_path}/run"
    assert CliRunner().invoke(app, line).exit_code == 0
    (period,) = json.loads((tmp_path / "run" / "result.json").read_text())["periods"]
    domain = pd.read_csv(tmp_path / "run" / "domain.csv")
    assert list(domain) == ["element", "ram", "a", "b", "c"]
    assert (period["elements"], len(period["atcs"])) == (len(domain), 3)
    assert domain.element[0] in (tmp_path / "run" / "slice.svg").read_text()
    assert "--rho" not in CliRunner().invoke(app, "capacity --help").output


def test_a_partitioned_case_keeps_its_names(tmp_path, no_report):
    grid = awkward_case(7).grid
    zone, lines = grid.buses.zone, grid.lines
    ids = np.where(zone[lines.from_bus] == zone[lines.to_bus], "secret_", "tie_") + lines.ids
    units = replace(grid.generators, ids="secret_" + grid.generators.ids)
    case = tieline.Case("case", replace(grid, lines=replace(lines, ids=ids), generators=units))
    rows = (f"{name},{1234.5678 + row}\n" for row, name in enumerate(units.ids))
    (keys := tmp_path / "keys.csv").write_text("generator,weight\n" + "".join(rows))
    tieline.partition(case, out=tmp_path / "parts")
    result = capacity(tmp_path / "parts", shift_keys=keys, out=tmp_path / "run")
    whole = capacity(case, shift_keys=keys, out=tmp_path / "whole")
    assert limits(result) == pytest.approx(limits(whole))
    assert tieline.audit(tmp_path / "run").findings == ()
    files = [*filter(lambda p: p.is_file(), (tmp_path / "run").rglob("*"))]
    for file in (*files, tmp_path / "whole" / "transcript.bin"):
        assert b"secret" not in file.read_bytes()
        assert np.float64(1234.5678).tobytes() not in file.read_bytes()

    def at_home(name):
        files = (tmp_path / "parts").glob(f"zones/*/results/run/{name}.csv")
        return pd.concat(pd.read_csv(f, dtype=str, index_col=0).fillna("") for f in files)

    private, numbers = at_home("elements").loc[result.elements.index], at_home("outage_numbers")
    assert (private.outage_number != "").any()
    numbers.index = numbers.index.astype(str)
    outages = private.outage + private.outage_number.map(numbers.line).fillna("")
    assert outages.tolist() == whole.elements.outage.tolist()
    assert private.line.tolist() == whole.elements.line.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("lost_at", [6, 7, 8])
def test_names_are_the_same_after_a_restart(monkeypatch, tmp_path, no_report, lost_at):
    """A zone loses its state around the step from one span of periods to the next."""
    monkeypatch.setattr("tieline_coordinator.stages.security.flow_based._MAX_SPAN_PERIODS", 1)
    series = {"periods": "period\nx\ny\n", "lines-capacity": "period,p\nx,70\ny,500\n"}
    tieline.partition(ring(tmp_path / "case", **series), out=(parts := tmp_path / "parts"))
    expected = capacity(parts, out=tmp_path / "calm")
    exchange, counts = LocalRuntime.exchange, itertools.count()

    def forgetful(self, requests):
        replies = exchange(self, requests)
        if next(counts) == lost_at:
            self.agents["a"] = tieline.load(parts).partitioned.factories("zone")["a"]()
        return replies

    monkeypatch.setattr(LocalRuntime, "exchange", forgetful)
    result = capacity(parts, out=tmp_path / "lost")
    assert says(result, "brought back")
    assert result.domain.equals(expected.domain)
    calm, lost = (
        next(parts.glob(f"zones/a/results/{run}/elements.csv")) for run in ("calm", "lost")
    )
    assert calm.read_text() == lost.read_text()
