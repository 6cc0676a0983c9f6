"""Emergency capacities and set points, in tables and through a partition."""

import numpy as np
import pytest

import tieline
from helpers.table_files import contents, write_folder, write_tables
from tieline.inputs import load
from tieline_agents.files.grid_tables.grid_writer import write_grid
from tieline_agents.files.tables import TableSet
from tieline_agents.zone.zone_reader import read_zone
from tieline_protocol.errors import InputError

GENERATORS = "generator,bus,capacity,cost,output,in_service\n"
SECURED = {
    "buses": "bus,zone\na,N\nb,N\nc,S\n",
    "lines": "line,from_bus,to_bus,reactance,capacity,emergency_capacity\n"
    "ab,a,b,0.1,100,inf\nbc,b,c,0.1,100,120\nac,a,c,0.1,100,\n",
    "dc_lines": "line,from_bus,to_bus,capacity,flow\ncable,a,c,50,-20\n",
    "generators": GENERATORS + "g,a,90,10,95,1\nh,c,90,20,,1\noff,c,90,20,,0\n",
    "loads": "load,bus,demand\nd,c,100\n",
    "periods": "period,hours\nnight,1\nday,1\n",
    "generators-output": "period,h\nnight,5\nday,6\n",
    "lines-emergency_capacity": "period,ab,ac\nnight,130,140\nday,110,inf\n",
    "dc_lines-flow": "period,cable\nnight,1\nday,2\n",
}


def test_they_are_read_and_written_back(tmp_path):
    grid = load(write_folder(tmp_path / "case", **SECURED)).grid
    assert grid.lines.emergency_limits().tolist() == [np.inf, 120, 100]
    assert (grid.generators.output[0], grid.dc_lines.flow[0]) == (95, -20)
    assert len(grid.periods.series) == 3
    write_grid(grid, tmp_path / "copy")
    assert contents(load(tmp_path / "copy").grid) == contents(grid)


def test_a_case_without_them_gets_no_new_columns(tmp_path):
    tieline.partition(write_tables(tmp_path / "case"), out=tmp_path / "parts")
    headers = [file.read_text().split("\n")[0] for file in (tmp_path / "parts").rglob("*.csv")]
    assert not {"output", "flow", "emergency_capacity"} & set(",".join(headers).split(","))


def test_a_partition_keeps_them(tmp_path):
    homes = tieline.partition(write_folder(tmp_path / "case", **SECURED), out=tmp_path / "parts")
    parts = load(tmp_path / "parts").partitioned
    own = read_zone(parts.factories("zone")["S"], TableSet(homes["S"]))
    for ties in (own.ties, parts.border().ties):
        assert [(t.emergency_capacity, t.flow) for t in ties] == [(120, 0), (None, 0), (None, -20)]
    assert own.tie_series["emergency_capacity"].values.tolist() == [[140], [np.inf]]
    assert own.tie_series["flow"].values.tolist() == [[1], [2]]
    assert own.grid.periods.series["generators.output"].values.tolist() == [[5], [6]]


def test_set_points_of_only_some_generators_are_refused(tmp_path):
    with pytest.raises(InputError, match="output is blank for generator h, but given"):
        load(write_folder(tmp_path, **SECURED | {"generators-output": None}))


@pytest.mark.parametrize(("kind", "column"), [("ac", "flow"), ("dc", "emergency_capacity")])
def test_a_tie_of_the_other_kind_is_refused(tmp_path, kind, column):
    ties = f"tie,from_zone,to_zone,kind,reactance,capacity,{column}\nt,N,S,{kind},0.1,50,5\n"
    write_folder(tmp_path / "public", operators="zone\nN\nS\n", ties=ties)
    with pytest.raises(InputError, match=f"{column} '5' is for .C ties"):
        load(tmp_path).partitioned.border()


def test_a_ties_loss_rate_may_be_a_percentage(tmp_path):
    ties = "tie,from_zone,to_zone,kind,reactance,capacity,loss_rate\nt,N,S,dc,,50,2%\n"
    write_folder(tmp_path / "public", operators="zone\nN\nS\n", ties=ties)
    assert load(tmp_path).partitioned.border().ties[0].loss_rate == 0.02
