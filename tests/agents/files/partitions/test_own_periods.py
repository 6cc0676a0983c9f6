"""Zones over periods: cut from a whole grid, written to their folders, and read there."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.period_cases import DAY, write_day
from helpers.table_files import contents, write_folder
from tieline.inputs.case_digests import CaseDigests
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.period_grids import by_period, in_period
from tieline_agents.files.partitions.own_source import folder_digest
from tieline_agents.files.tables import TableSet
from tieline_agents.zone.zone_reader import read_zone
from tieline_protocol.border import Direction


@pytest.fixture
def parts(tmp_path):
    tieline.partition(write_day(tmp_path / "whole"), out=tmp_path / "parts")
    return tmp_path / "parts"


def own(parts, zone, periods=None):
    home = tieline.load(parts, periods=periods).partitioned.factories("zone")[zone]
    return read_zone(home, TableSet(home.path))


def listed(series):
    return {name: (one.rows.tolist(), one.values.tolist()) for name, one in series.items()}


@pytest.mark.parametrize("name", ["A", "B"])
@pytest.mark.parametrize("forward", [None, True, False])
def test_half_ties_vary_as_those_of_each_period_alone(tmp_path, name, forward):
    grid = tieline.load(write_day(tmp_path)).grid
    directions = () if forward is None else (Direction(forward, tie="cable"),)
    zoned = ZonedGrid.of(grid)
    zone, border = zoned.zone(name), replace(zoned.border, directions=directions)
    assert [tie.capacity for tie in border.ties] == [50, 20]
    for period in range(3):
        alone = ZonedGrid.of(in_period(grid, period))
        its_border = replace(alone.border, directions=directions)
        expected = contents(alone.zone(name).with_half_ties(its_border)[0])
        assert contents(in_period(zone.with_half_ties(border)[0], period)) == expected
        late = zone.during(slice(period, None))
        assert contents(in_period(late.with_half_ties(border)[0], 0)) == expected
        static_ties = replace(its_border, ties=border.ties)
        assert contents(zone.in_period(period).with_half_ties(static_ties)[0]) == expected


@pytest.mark.parametrize("name", ["A", "B"])
@pytest.mark.parametrize("periods", [None, "day..peak", 1])
def test_an_operator_reads_what_was_cut_for_it(parts, name, periods):
    grid = tieline.load(parts.parent / "whole", periods=periods).grid
    zone, read = ZonedGrid.of(grid).zone(name), own(parts, name, periods)
    assert contents(read.grid) == contents(zone.grid)
    assert listed(read.tie_series) == listed(zone.tie_series)
    public = tieline.load(parts, periods=periods).partitioned.periods()
    assert public.weights.tolist() == grid.periods.weights.tolist()
    assert [one.probability.tolist() for one in public.scenarios] == [
        one.probability.tolist() for one in grid.periods.scenarios
    ]


def test_no_series_is_public_or_in_another_zone(parts):
    def text(folder):
        return "".join(file.read_text() for file in (parts / folder).iterdir())

    assert not any(word in text("public") for word in ("41.5", "151.25", "lake", "wind,", "town"))
    assert not any(word in text("zones/A") for word in ("151.25", "battery", "gas", "far"))
    assert "41.5" in text("zones/A")


def test_a_zone_with_no_series_holds_its_values_in_all_periods(parts):
    for pattern in ("*-*.csv", "periods.csv", "scenarios.csv"):
        for file in (parts / "zones" / "A").glob(pattern):
            file.unlink()
    grid = own(parts, "A", "day..peak").grid
    assert by_period(grid, "loads.demand").tolist() == [[50], [50]]
    assert in_period(grid, 1).scenarios.probability.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("public/periods", "period\nnight\nday\npeak\n", "no periods table with an hours"),
        ("public/periods", "period,hours\nnight,8\nday,11\npeak,4\n", "day has hours 12 here"),
        ("public/periods", "period,hours\nnight,8\npeak,4\nday,12\n", "peak does not come right"),
        ("public/loads-demand", DAY["loads-demand"], "cannot be public"),
        ("public/scenarios", "scenario,probability\ncalm,1\n", "in period day, the zone's scen"),
        ("zones/B/ties-cost", "period,tie\nnight,1\nday,1\npeak,1\n", "tie 'tie'.*for DC ties"),
        ("zones/B/ties-reactance", "period,tie\n", "no series that can be read"),
    ],
)
def test_a_mismatch_is_named(parts, file, text, message):
    (parts / f"{file}.csv").write_text(text)
    with pytest.raises(tieline.InputError, match=message):
        own(parts, "B")


def test_a_zones_network_is_read_over_the_snapshots_that_match(tmp_path):
    for folder in ("public", "zones/A"):
        (tmp_path / folder).mkdir(parents=True)
    hours = [f"2024-01-02 0{hour}:00:00" for hour in range(4)]
    write_folder(
        tmp_path / "public",
        operators="zone\nA\n",
        periods="period,hours\n" + "".join(f"2024-01-02T0{hour}:00,1\n" for hour in range(1, 5)),
    )
    tables = {
        "buses": "name,v_nom\nx,380\n",
        "loads": "name,bus\nd,x\n",
        "snapshots": ",snapshot\n" + "".join(f"{n},{t}\n" for n, t in enumerate(hours)),
        "loads-p_set": ",d\n0,10\n1,11\n2,12\n3,13\n",
    }
    write_folder(tmp_path / "zones" / "A", **tables)
    grid = own(tmp_path, "A", "1..2").grid
    assert grid.periods.ids.tolist() == ["2024-01-02T02:00", "2024-01-02T03:00"]
    assert by_period(grid, "loads.demand").ravel().tolist() == [12, 13]
    with pytest.raises(tieline.InputError, match="lacks the public period 2024-01-02T04:00"):
        own(tmp_path, "A")


def test_the_periods_of_orders_stay_apart_from_the_grids(tmp_path):
    orders = "zone,side,price,quantity,period\nA,sell,1,5,x\nB,buy,9,5,x\n"
    plain = {key: None for key in DAY if "-" in key or key in ("scenarios", "dc_lines")}
    for name, changes in (("both", {}), ("market", {"periods": None})):
        whole = write_day(tmp_path / name, orders=orders, **(plain | changes))
        tieline.partition(whole, out=whole / "parts")
        homes = tieline.load(whole / "parts").partitioned
        assert homes.exchange_network().periods == ("x",)
        assert (homes.periods() is None) == (name == "market")


@pytest.mark.parametrize("folder", ["whole", "parts"])
def test_a_resumed_run_notices_other_periods(parts, folder):
    def digests(periods):
        path = parts.parent / folder
        return CaseDigests.of(tieline.load(path, periods=periods), path, None, None)

    then = digests("night..day")
    recorded = then.files[0], then.choices, then.columns
    assert digests("0..1").compare(*recorded, same_code=True) == "same"
    assert digests("all").compare(*recorded, same_code=False) == "other"


def test_a_series_counts_by_its_name_and_its_values(parts):
    folder, seen = parts / "zones" / "A", set()
    seen.add(folder_digest(TableSet(folder)))
    (folder / "loads-demand.csv").rename(folder / "loads-voll.csv")
    seen.add(folder_digest(TableSet(folder)))
    (folder / "ties-cost.csv").write_text("period,cable\n")
    assert len({*seen, folder_digest(TableSet(folder))}) == 3

    case = tieline.load(parts.parent / "whole")
    before = CaseDigests.of(case, None, None, None).columns
    np.negative.at(case.grid.periods.series["loads.demand"].values, (1, 1))
    assert CaseDigests.of(case, None, None, None).columns != before
