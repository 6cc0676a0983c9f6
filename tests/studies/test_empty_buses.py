"""Buses, islands and zones with nothing connected, or nothing that can move."""

import pytest

import tieline
from helpers.table_files import write_folder
from helpers.tolerances import COST

TWO_BUSES = {
    "buses": "bus,zone\na,A\nb,B\n",
    "generators": "generator,bus,capacity,cost,minimum\ncheap,a,100,10,0\ndear,b,1000,50,0\n",
    "lines": "line,from_bus,to_bus,reactance,capacity\ntie,a,b,0.1,60\n",
    "loads": "load,bus,demand\ntown,b,100\n",
}
IDLE_PARTS = {
    "bus": {"buses": "c,B\n"},
    "zone": {"buses": "c,C\n"},
    "loads that cancel": {"buses": "c,B\n", "loads": "in,c,-5\nout,c,5\n"},
    "fixed unit": {"buses": "c,B\n", "loads": "mill,c,5\n", "generators": "own,c,5,0,5\n"},
    "two zones and a tie": {"buses": "c,C\nd,D\n", "lines": "dead,c,d,0.1,10\n"},
}
ERROR = COST | {"newton": 1e-7}


def with_part(folder, part):
    tables = {name: rows + part.get(name, "") for name, rows in TWO_BUSES.items()}
    return write_folder(folder / "case", **tables)


@pytest.mark.slow
@pytest.mark.parametrize("method", ERROR)
@pytest.mark.parametrize("study", [tieline.dispatch, tieline.atc])
@pytest.mark.parametrize("part", IDLE_PARTS)
def test_an_idle_part_changes_no_cost(tmp_path, part, study, method):
    result = study(with_part(tmp_path, IDLE_PARTS[part]), method=method, runtime="local")
    assert result.total_cost == pytest.approx(2600, rel=ERROR[method])


@pytest.mark.parametrize("method", ERROR)
@pytest.mark.parametrize("zone", "BC")
def test_a_load_on_a_lone_bus_is_infeasible(tmp_path, zone, method):
    case = with_part(tmp_path, {"buses": f"c,{zone}\n", "loads": "farm,c,5\n"})
    if method != "central":
        tieline.partition(case, out=(case := tmp_path / "parts"))
    assert tieline.dispatch(case, method=method, runtime="local").status == "infeasible"


@pytest.mark.parametrize("method", ["private", "central"])
def test_capacity_passes_over_an_empty_bus(answer, method):
    (period,) = answer(f"capacity empty_bus --outages none --method {method}")["periods"]
    assert period["net_position_limits"]["A"] == pytest.approx([-54, 54])
