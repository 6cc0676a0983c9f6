"""Ids that a spreadsheet took for numbers, and zones whose names look alike."""

import re

import numpy as np
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.table_files import contents, write_folder
from tieline.inputs import load
from tieline_agents.files.tables.ids import first_rows, repeated
from tieline_protocol.errors import InputError

SPELLINGS = FAULTS / "zone_spellings"
NUMBERED = {
    "buses": "bus,zone\n1{0},7\n2{0},8\n",
    "lines": "line,from_bus,to_bus,reactance,capacity\n9,1{0},2{0},0.1,50\n",
    "dc_lines": "line,from_bus,to_bus,capacity\n8,1{0},2{0},10\n",
    "generators": "generator,bus,capacity,cost\n3,1{0},200,\n4,2{0},200,30\n",
    "cost_points": "generator,mw,cost\n3{0},0,0\n3{0},100,1000\n",
    "loads": "load,bus,demand\n5,2{0},100\n",
    "renewables": "renewable,bus,capacity\n6,1{0},20\n",
    "scenarios": "scenario,probability,6{0}\n1,1,10\n",
}


def numbered(folder, changed=None, decimals=""):
    tables = {name: text.format(decimals * (name == changed)) for name, text in NUMBERED.items()}
    return write_folder(folder, **tables)


@pytest.mark.parametrize("decimals", [".0", ".00"])
@pytest.mark.parametrize("table", NUMBERED)
def test_any_one_table_may_write_whole_numbers_with_decimals(tmp_path, table, decimals):
    case = load(numbered(tmp_path / "changed", table, decimals))
    assert contents(case.grid) == contents(load(numbered(tmp_path / "plain")).grid)
    assert case.notices == ()


def test_ids_that_are_spelt_alike_everywhere_stay_as_typed(tmp_path):
    ids = ["1", "1.0", "2.0", "2.10"]
    loads = "load,bus,demand\nd,1.0,5\ne,2.0,5"
    grid = load(write_folder(tmp_path, buses="\n".join(["bus", *ids]), loads=loads)).grid
    assert (grid.buses.ids.tolist(), grid.loads.bus.tolist()) == (ids, [1, 2])


@pytest.mark.parametrize("name", ["1.5", "01.0", "1.000"])
def test_other_numbers_are_other_ids(tmp_path, name):
    with pytest.raises(InputError, match="is not in the buses table"):
        load(write_folder(tmp_path, buses="bus\n1", loads=f"load,bus,demand\nd,{name},5"))


def test_a_zone_file_may_have_decimals():
    case = load(SPELLINGS / "grid.m", zones=SPELLINGS / "floats.csv")
    assert case.grid.buses.zone.tolist() == ["North", "North", "East", "East", "South", "South"]
    assert case.notices == ()


@pytest.mark.parametrize("folder", ["public", "zones/7"])
def test_an_operator_may_save_the_ties_with_decimals(tmp_path, folder):
    tieline.partition(numbered(tmp_path / "case"), out=tmp_path / "parts")
    ties = tmp_path / "parts" / folder / "ties.csv"
    ties.write_text(re.sub(r"(?<![\d.])([1789])(?![\d.])", r"\1.0", ties.read_text()))
    result = tieline.dispatch(tmp_path / "parts", runtime="local")
    assert result.total_cost == pytest.approx(50 * 10 + 40 * 30, rel=1e-4)


@pytest.mark.parametrize(
    ("one", "other", "how"),
    [("SE", "se", "case or width"), ("A1", "\uff211", "case or width"), ("1", "1.0", "decimals")],
)
def test_zones_that_look_alike_get_one_notice(tmp_path, one, other, how):
    case = load(write_folder(tmp_path, buses=f"bus,zone\na,{one}\nb,{other}"))
    (notice,) = load(case).notices
    assert f"{how}, and are read as two zones" in notice


def test_so_do_those_of_a_zone_file():
    (notice,) = load(SPELLINGS / "grid.m", zones=SPELLINGS / "case.csv").notices
    assert "'NORTH' and 'North'" in notice


def test_bids_may_name_zones_with_decimals(tmp_path):
    grid = {name: NUMBERED[name].format("") for name in ("buses", "lines")}
    case = write_folder(tmp_path, **grid, bids="bid,source,sink,price,quantity\nb,7.0,8.0,4,80")
    assert tieline.auction(case).status == "converged"


def test_so_may_offers(tmp_path):
    case = numbered(tmp_path)
    (case / "offers.csv").write_text("market,generator,quantity,price\n8.0,4.0,200,30")
    assert tieline.share(case, method="central").total_cost == pytest.approx(3000)


@pytest.mark.parametrize("count", [0, 1, 60])
def test_a_row_repeats_the_first_with_all_its_keys(count):
    random = np.random.default_rng(count)
    keys = random.choice(["a", "b", "ab"], count), random.integers(-1, 3, count)
    rows = list(zip(*keys, strict=True))
    assert first_rows(*keys).tolist() == [rows.index(row) for row in rows]
    assert repeated(*keys).tolist() == [row in rows[:k] for k, row in enumerate(rows)]
