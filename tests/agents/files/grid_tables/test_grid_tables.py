from math import inf, radians

import pytest

from helpers.table_files import CLEAN, contents, write_tables
from tieline_agents.files.grid_tables.grid_reader import read_grid
from tieline_agents.files.grid_tables.grid_writer import write_grid
from tieline_agents.files.tables import TableSet
from tieline_protocol.errors import InputError

LINES = "line,from_bus,to_bus,reactance,capacity\n"
POINTS = "generator,mw,cost\n"
EVERYTHING = {
    "buses": "bus,zone,shunt,in_service\noff,X,9,no\nNA,NO,,\n007,NO,2.5,1\nMalmö,SE,0,TRUE\n",
    "lines": "line,from_bus,to_bus,reactance,capacity,tap,shift,in_service\n"
    'dead,off,NA,1,1,,,\nopen,NA,007,1,1,,,0\n"a,""b",NA,007,0.1,,0,-11.7,\nc,007,Malmö,-2,9,1.5,,\n',
    "dc_lines": "line,from_bus,to_bus,capacity,minimum,loss_fixed,loss_rate,cost\n"
    "k1,NA,Malmö,50,,1,2%,3\nk2,NA,Malmö,50,-inf,,,\nk3,NA,Malmö,,0,,,\n",
    "generators": "generator,bus,capacity,cost,minimum,cost_quadratic,cost_constant,premium_up\n"
    "g0,off,1,,,,,\ng1,NA,,10,-5,0.01,7,2\ng2,Malmö,90,,,,,\n",
    "cost_points": POINTS + "g2,90,2000\ng0,0,0\ng2,0,0\ng0,1,1\ng2,30,300\n",
    "renewables": "renewable,bus,capacity\nv,off,5\nw,007,60\nW,NA,9\n",
    "scenarios": "scenario,probability,W,w\na,0.3333,1,10\nnever,0,1,1\nb,0.6666,2,20\n",
}


def read(folder, **changes):
    return contents(read_grid(TableSet(write_tables(folder, **changes))))


def test_defaults(tmp_path):
    grid = read(tmp_path, scenarios=None, lines=None)
    assert grid["lines"]["ids"] == []
    assert grid["generators"]["reserve_down"] == [inf, inf]
    assert grid["generators"]["premium_up"] == grid["generators"]["minimum"] == [0, 0]
    assert grid["loads"]["voll"] == [inf]
    assert grid["scenarios"] == {"ids": ["base"], "probability": [1], "available": [[60]]}


def test_optional_columns_and_tables(tmp_path):
    grid = read(tmp_path, **EVERYTHING)
    assert grid["buses"]["ids"] == ["NA", "007", "Malmö"]
    assert grid["lines"] == {
        "ids": ['a,"b', "c"],
        "from_bus": [0, 1],
        "to_bus": [1, 2],
        "reactance": [0.1, -3],
        "capacity": [inf, 9],
        "shift": [radians(-11.7), 0],
        "angle_min": [-inf, -inf],
        "angle_max": [inf, inf],
        "emergency_capacity": [None, None],
    }
    assert grid["dc_lines"]["minimum"] == [-50, -inf, 0]
    assert grid["dc_lines"]["loss_rate"] == [0.02, 0, 0]
    assert grid["generators"]["cost"] == [10, 0]
    assert grid["cost_points"] == {"generator": [1] * 3, "mw": [0, 30, 90], "cost": [0, 300, 2000]}
    assert grid["loads"]["ids"] == ["d", "shunt_007"]
    assert grid["loads"]["demand"] == [120, 2.5]
    assert grid["scenarios"]["available"] == [[10, 1], [20, 2]]
    assert grid["scenarios"]["probability"] == pytest.approx([1 / 3, 2 / 3], abs=1e-12)


def test_writing_is_lossless_even_over_another_grid(tmp_path):
    only_buses = dict.fromkeys(CLEAN.keys() - {"buses"})
    for number, changes in enumerate([EVERYTHING, {}, only_buses]):
        grid = read_grid(TableSet(write_tables(tmp_path / str(number), **changes)))
        write_grid(grid, tmp_path / "copy")
        assert contents(read_grid(TableSet(tmp_path / "copy"))) == contents(grid)


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("buses", None, "the buses table is missing"),
        ("buses", CLEAN["buses"] + "NA,SE\n", "row 5: bus 'NA' is already used in row 2"),
        ("buses", CLEAN["buses"] + "x,\n", "row 5: zone is blank"),
        ("lines", LINES + "a,NA,malmö,1,1", "'malmö' is not in the buses table. Did you mean"),
        ("lines", LINES + "a,NA,NA,1,1", "row 2: to_bus 'NA' is also the from_bus"),
        ("lines", LINES + "a,NA,007,1,-1", "row 2: capacity '-1' is negative"),
        ("dc_lines", "line,from_bus,to_bus,capacity\na,NA,007,1", "also the id of an AC line"),
        ("dc_lines", "line,from_bus,to_bus,capacity,loss_rate\nk,NA,007,1,2", "is not below 1"),
        ("dc_lines", "line,from_bus,to_bus,capacity,loss_rate\nk,NA,007,1,-2", "which is a gain"),
        ("generators", "generator,bus,capacity,cost\ng,NA,-1,1", "capacity '-1' is negative"),
        ("generators", "generator,bus,capacity\ng,NA,1", "row 2: cost is not given"),
        ("generators", "generator,bus,capacity,cost,minimum\ng,NA,1,1,2", "above the capacity"),
        ("cost_points", POINTS + "g1,0,0", "has only one point"),
        ("cost_points", POINTS + "g1,0,0\ng1,0,5", "row 3: mw '0' is given twice"),
        ("cost_points", POINTS + "g1,0,0\ng1,1,20\ng1,2,30", "row 3: cost '20' makes the curve"),
        ("loads", "load,bus,demand,vol\nd,NA,1,9", "Did you mean 'voll'?"),
        ("scenarios", "scenario,probability,w\na,0.5,1\nb,0.4,1", "probabilities sum to 0.9"),
        ("scenarios", "scenario,probability,w\na,1,61", "above this renewable's capacity of 60"),
        ("scenarios", "scenario,probability\na,1", "column 'w' is missing"),
    ],
)
def test_one_fault_gives_one_message(tmp_path, table, text, message):
    with pytest.raises(InputError, match=rf"{table}\.csv") as error:
        read(tmp_path, **{table: text})
    assert message in str(error.value)
    assert "\n" not in str(error.value)


def test_faults_of_all_tables_come_at_once(tmp_path):
    with pytest.raises(InputError, match=r"(?s)2 problems.*lines\.csv, row 2.*loads\.csv, row 2"):
        read(tmp_path, lines=LINES + "a,NA,007,x,1", loads="load,bus,demand\nd,nowhere,1")


@pytest.mark.parametrize(
    ("changes", "notice"),
    [
        ({"loads": None, "load": CLEAN["loads"]}, "'load.csv' is ignored. Did you mean loads.csv?"),
        ({"lines": LINES + "a,NA,007,1,0"}, "capacity 0 allows no flow"),
        ({"lines": LINES + "a,NA,007,1,"}, "capacity is blank in every row"),
        ({"renewables": None}, "name no renewable: 'w'"),
    ],
)
def test_likely_slips_get_a_notice(tmp_path, changes, notice):
    tables = TableSet(write_tables(tmp_path, **changes))
    read_grid(tables)
    assert notice in "".join(tables.notices)


@pytest.mark.parametrize("mw", [1e-7, 1.0, 1e5])
def test_only_rounding_may_lift_a_renewable_above_its_capacity(tmp_path, mw):
    def read(share):
        renewables = f"renewable,bus,capacity\nw,007,{mw}"
        scenarios = f"scenario,probability,w\ns,1,{mw * share}"
        return read_grid(
            TableSet(write_tables(tmp_path, renewables=renewables, scenarios=scenarios))
        )

    read(1 + 1e-7)
    with pytest.raises(InputError, match="above this renewable's capacity"):
        read(1.001)
