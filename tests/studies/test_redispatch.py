from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.period_cases import write_day
from helpers.random_days import random_day
from helpers.random_grids import random_case
from helpers.random_outages import odd_case, secure_optimum
from helpers.rescaling import UNITS
from helpers.tolerances import COST, MW, SECURE_COST

pytestmark = pytest.mark.usefixtures("no_report")


def redispatch(case, method="newton", **options):
    return tieline.redispatch(case, method=method, runtime="local", **options)


def with_set_points(case, output):
    units = replace(case.grid.generators, output=np.asarray(output))
    return replace(case, optional_grid=replace(case.grid, generators=units))


def links(folder, zones, mw):
    folder.mkdir()
    table = {
        "from_zone": zones[:-1],
        "to_zone": zones[1:],
        "capacity_forward": mw,
        "capacity_backward": mw,
    }
    pd.DataFrame(table).to_csv(folder / "links.csv", index_label="link")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "newton", "admm"])
@pytest.mark.parametrize("seed", range(3))
def test_the_moves_are_the_cheapest_and_the_accounts_add_up(seed, method):
    case = odd_case(seed, headroom=0.8, set_points=True)
    result, units = redispatch(case, method, overload_cost=20, premium=3), case.grid.generators
    close = {"rel": SECURE_COST[method]}
    assert result.total_cost == pytest.approx(secure_optimum(case.grid, 20, premium=3), **close)
    assert result.nodal_cost == pytest.approx(secure_optimum(case.grid, 20), **close)
    assert result.market_cost == pytest.approx(units.cost @ units.output, rel=1e-12)
    assert result.moved_mw == pytest.approx(np.abs(result.generation.mw - units.output).sum())
    by_zone = result.redispatch.sum()
    paid = by_zone.redispatch_cost + result.overload_cost
    assert paid == pytest.approx(result.redispatch_cost, abs=COST[method] * result.total_cost)
    assert by_zone.up_mw + by_zone.down_mw == pytest.approx(result.moved_mw)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "newton"])
def test_without_set_points_it_starts_from_the_dispatch_without_outages(method):
    case = odd_case(1, headroom=0.7)
    base = tieline.dispatch(case, method="central")
    result = redispatch(case, method, overload_cost=20, verify=True)
    expected = secure_optimum(with_set_points(case, base.generation.mw).grid, 20, premium=5)
    assert result.total_cost == pytest.approx(expected, rel=SECURE_COST[method])
    assert result.market_cost == pytest.approx(base.total_cost, rel=COST[method])
    assert redispatch(case, method, outages="none").moved_mw < MW[method]


@pytest.mark.parametrize("method", ["central", "newton"])
def test_a_dispatch_that_stands_costs_nothing_though_its_storage_has_costs(tmp_path, method):
    case = tieline.load(write_day(tmp_path / "day"))
    ones = np.ones(len(case.grid.storage))
    storage = replace(case.grid.storage, inflow=500 * ones, spill_cost=ones, holding_cost=2 * ones)
    case = replace(case, optional_grid=replace(case.grid, storage=storage))
    base = tieline.dispatch(case, method="central")
    result = redispatch(case, method, outages="none")
    assert base.storage.spill.sum() > 0
    assert result.market_cost == pytest.approx(base.total_cost, rel=COST[method])
    nothing = pytest.approx(0, abs=COST[method] * base.total_cost)
    assert result.redispatch_cost == nothing
    assert result.redispatch.redispatch_cost.sum() == nothing


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "newton"])
@pytest.mark.parametrize("seed", range(3))
def test_the_market_is_the_dispatch_of_a_grid_that_has_only_the_links(tmp_path, seed, method):
    """Half of the units have quadratic costs."""
    case = random_case(seed, zones=3)
    grid, zones = case.grid, case.grid.zones
    zone = np.unique(grid.buses.zone, return_inverse=True)[1]
    chain = replace(
        grid.lines.take(np.arange(2)),
        from_bus=np.arange(2),
        to_bus=np.arange(1, 3),
        capacity=np.full(2, 150.0),
    )
    zonal = replace(
        grid,
        buses=grid.buses.take(np.unique(zone, return_index=True)[1]),
        lines=chain,
        generators=replace(grid.generators, bus=zone[grid.generators.bus]),
        loads=replace(grid.loads, bus=zone[grid.loads.bus]),
    )
    expected = tieline.dispatch(replace(case, optional_grid=zonal), method="central")
    result = redispatch(case, method, market=links(tmp_path / "m", zones, 150), overload_cost=50)
    # Both methods clear the market exactly. The reference, an interior-point solve, is the limit.
    assert result.market_cost == pytest.approx(expected.total_cost, rel=1e-10)
    assert list(result.generation.set_point) == pytest.approx(
        list(expected.generation.mw), abs=1e-6
    )
    assert list(result.tables["market"].price) == pytest.approx(
        list(expected.prices.price), abs=1e-6
    )
    assert result.total_cost >= result.nodal_cost


@pytest.mark.slow
@pytest.mark.parametrize("change", UNITS, ids=str)
def test_a_market_and_its_redispatch_do_not_depend_on_the_units(tmp_path, change):
    case, results = random_case(1, zones=3), []
    for name, units in (("a", type(change)()), ("b", change)):
        market = links(tmp_path / name, case.grid.zones, 150 * units.mw)
        result = redispatch(units.of(case), market=market, overload_cost=50 * units.price)
        results.append(np.array([result.market_cost, result.total_cost]) / units.mw / units.price)
    assert results[1] == pytest.approx(results[0], rel=COST["newton"])


def test_a_zone_that_the_market_cannot_balance_is_named(tmp_path):
    case = random_case(0, zones=2)
    units = case.grid.generators
    small = replace(units, capacity=units.capacity * np.repeat([0.3, 3], 3))
    case = replace(
        case,
        optional_grid=replace(
            case.grid,
            generators=small,
            lines=replace(case.grid.lines, capacity=10 * case.grid.lines.capacity),
        ),
    )
    result = redispatch(case, market=links(tmp_path / "m", case.grid.zones, 1), outages="none")
    assert result.converged
    assert any("cannot balance zone z1" in notice for notice in result.notices)
    assert result.generation.move.sum() > 10


@pytest.mark.slow
@pytest.mark.parametrize("linked", [False, True])
def test_operators_clear_and_redispatch_a_day_at_home(tmp_path, linked):
    case = tieline.load(random_day(2, periods=3, linked=linked).write(tmp_path / "day"))
    options = {"market": links(tmp_path / "m", case.grid.zones, 60), "overload_cost": 30}
    tieline.partition(case, out=tmp_path / "parts")
    whole = redispatch(case, "central", **options)
    result = redispatch(tmp_path / "parts", out=tmp_path / "run", **options)
    for name in ("total_cost", "market_cost", "nodal_cost"):
        assert getattr(result, name) == pytest.approx(getattr(whole, name), rel=COST["newton"])
    assert result.moved_mw == pytest.approx(whole.moved_mw, abs=MW["newton"])
    assert whole.periods.cost @ whole.periods.hours == pytest.approx(whole.total_cost)
    assert tieline.audit(tmp_path / "run").findings == ()
    private = pd.read_csv(tmp_path / "parts/zones/A/results/run/generation.csv")
    assert list(private.move) == pytest.approx(list(private.mw - private.set_point), abs=1e-6)
    paid = pd.read_csv(tmp_path / "parts/zones/A/results/run/redispatch.csv").redispatch_cost
    expected = whole.redispatch.xs("A", level="zone").redispatch_cost
    assert list(paid) == pytest.approx(list(expected), abs=COST["newton"] * whole.total_cost)


def test_set_points_in_only_some_zones_are_refused(tmp_path):
    tieline.partition(odd_case(0, set_points=True), out=tmp_path / "parts")
    file = tmp_path / "parts/zones/z2/generators.csv"
    pd.read_csv(file).drop(columns="output").to_csv(file, index=False)
    with pytest.raises(tieline.InputError, match="those of zone z2 have none"):
        redispatch(tmp_path / "parts")


def test_a_market_that_does_not_fit_is_named(tmp_path):
    case = odd_case(0)
    with pytest.raises(tieline.InputError, match="no domain table and no links table"):
        redispatch(case, market=tmp_path)
    with pytest.raises(tieline.InputError, match="the case has no zone Atlantis"):
        redispatch(case, market=links(tmp_path / "m", ["z1", "Atlantis"], 10))
    with pytest.raises(tieline.InputError, match="is no folder"):
        redispatch(case, market=tmp_path / "absent")


def test_a_market_for_other_zones_is_refused(tmp_path):
    case = random_case(1, zones=3)
    with pytest.raises(tieline.InputError, match="other zones, as it lacks zone z3"):
        redispatch(case, market=links(tmp_path / "m", ["z1", "z2"], 10))
    for zones, cause in (("z1,z2,z3,z4", "has no zone z4"), ("z1,z2,comment,", "lacks zone z3")):
        (tmp_path / "domain.csv").write_text(f"element,ram,{zones}\nE,9,1,0,0,")
        with pytest.raises(tieline.InputError, match=cause):
            redispatch(case, market=tmp_path)


@pytest.mark.parametrize("name", ["domain", "links"])
@pytest.mark.parametrize("given", [0, 2])
def test_a_market_that_lacks_a_period_says_so_in_one_line(tmp_path, name, given):
    case = tieline.load(random_day(2, periods=3).write(tmp_path / "day"))
    zones, periods = case.grid.zones, case.periods.ids.tolist()
    rows = pd.DataFrame({"element": ["E", "F"], "ram": 9, **dict.fromkeys(zones, 0.1)})
    if name == "links":
        rows = pd.read_csv(links(tmp_path / "m", zones, 10) / "links.csv")
    table = pd.concat(rows.assign(period=period) for period in [*periods[:given], "x", "y"])
    table.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(tieline.InputError, match=f"period .*{periods[2]}") as caught:
        redispatch(case, market=tmp_path)
    assert "\n" not in str(caught.value)
