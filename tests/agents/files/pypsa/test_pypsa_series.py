"""What the reader makes of all of a network's snapshots, and the faults in them."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pypsa
import pytest

from tieline_agents.data.period_grids import by_period
from tieline_agents.files.pypsa.pypsa_reader import read_pypsa
from tieline_protocol.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
TABLES = {
    "buses": "name,v_nom,country\na,220,X\nb,220,Y\n",
    "snapshots": ",snapshot,objective,stores\n0,dawn,1,2\n1,noon,1,2\n2,dusk,3,2\n",
    "generators": "name,bus,p_nom\nwind,a,100\ngas,b,50\n",
    "storage_units": "name,bus,p_nom\nlake,a,10\n",
    "stores": "name,bus,e_nom\ntank,b,10\n",
}


@pytest.fixture
def read(tmp_path):
    def with_tables(tables, snapshot=None):
        for name, text in (TABLES | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return read_pypsa(tmp_path, snapshot, all_periods=True)

    return with_tables


def test_only_what_varies_is_a_series(read):
    file = read({"generators-p_max_pu": ";gas;wind\n0;0,5;0,1\n1;0,5;\n2;0,5;0,3\n"})
    assert {name: one.rows.tolist() for name, one in file.grid.periods.series.items()} == {
        "generators.capacity": [0]
    }
    assert by_period(file.grid, "generators.capacity").tolist() == [[10, 25], [100, 25], [30, 25]]
    assert file.notices == (
        "The series of p_max_pu has a gap, taken as the static value: generators wind.",
    )


@pytest.mark.parametrize(
    ("text", "ids", "hours", "weights"),
    [
        (TABLES["snapshots"], ["dawn", "noon", "dusk"], [2, 2, 2], [1, 1, 3]),
        ("name,weightings\nday,16\nnight,8\n", ["day", "night"], [16, 8], [16, 8]),
        (",snapshot\n0,day\n", ["day"], [1], [1]),
        (",snapshot\n", ["now"], [1], [1]),
    ],
)
def test_snapshots_are_periods(read, text, ids, hours, weights):
    periods = read({"snapshots": text}).grid.periods
    assert periods.ids.tolist() == ids
    assert (periods.hours.tolist(), periods.weights.tolist()) == (hours, weights)


@pytest.mark.parametrize(
    ("version", "limit"), [("0.35.2", np.inf), ("1.0.7", np.inf), ("1.1.0", 50), ("", 50)]
)
def test_a_start_up_limit_alone_limits_no_ramp_before_pypsa_1_1(read, version, limit):
    header = "name,bus,p_nom,ramp_limit_up,ramp_limit_start_up,ramp_limit_shut_down"
    tables = {
        "network": f"name,pypsa_version\nold,{version}\n",
        "generators": f"{header}\nfree,a,100,,1,1\nslow,a,100,0.2,0.5,0.5\n",
    }
    units = read(tables).grid.generators
    assert (units.ramp_up.tolist(), units.ramp_down.tolist()) == ([limit, 10], [limit, limit])


@pytest.mark.parametrize(("version", "named"), [("1.2.4", True), ("1.3.0", False)])
def test_phase_shifts_are_named_where_that_pypsa_ignores_them(read, version, named):
    tables = {
        "network": f"name,pypsa_version\nold,{version}\n",
        "transformers": "name,bus0,bus1,x,s_nom,phase_shift\npst,a,b,0.1,100,3\n",
    }
    assert any("phase shifts" in notice for notice in read(tables).notices) == named


def test_a_committable_unit_may_ramp_as_it_may_start_and_stop(read):
    header = "name,bus,p_nom,committable,ramp_limit_up,ramp_limit_down,ramp_limit_start_up"
    rows = "off,a,100,True,0.1,0.2,0.4,30,0\non,a,100,True,0.5,,0.4,30,1\n"
    file = read({"generators": f"{header},p_init,up_time_before\n{rows}"})
    units = file.grid.generators
    assert (units.ramp_up.tolist(), units.ramp_down.tolist()) == ([20, 25], [50, np.inf])
    assert units.initial_output.tolist() == [0, 30]
    assert "may start up or shut down" in file.notices[0]


def test_what_periods_cannot_hold_is_named(read):
    file = read(
        {
            "generators": "name,bus,p_nom,e_sum_max,ramp_limit_up\ngas,b,50,70,0.1\n",
            "links": "name,bus0,bus1,p_nom\ncable,a,b,5\n",
            "links-marginal_cost_quadratic": ",cable\n0,0\n1,0\n2,0.1\n",
            "storage_units": "name,bus,sign,colour\ntank,a,1,red\nodd,a,-1,\n",
            "stores-marginal_cost-pw": "name,tank,tank\nattribute,p_pu,marginal_cost\n0,0,0\n",
            "stores-e_set": ",tank\n0,\n1,11\n2,\n",
            "stores-e_nom": ",tank\n0,1\n1,2\n2,3\n",
            "global_constraints": "name,constant\nco2,5\n",
        }
    )
    endings = (
        "sign is not positive: storage_units odd.",
        "no solution: stores tank.",
        "generators gas (e_sum_max).",
        "links cable (marginal_cost_quadratic).",
        "stores tank (marginal_cost-pw).",
        "no global constraints: co2.",
        "no such table: stores-e_nom.csv.",
        "no such column: storage_units colour.",
    )
    assert all(map(str.endswith, file.notices, endings))
    assert len(file.notices) == len(endings)
    assert file.grid.storage.ids.tolist() == ["tank", "store tank"]


def at_noon(table, owner, usual, value):
    return {table: f",{owner}\n0,{usual}\n1,{value}\n2,{usual}\n"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (at_noon("generators-p_max_pu", "gas", 1, "x"), "'gas' in snapshot noon has a p_max_pu"),
        (at_noon("generators-p_min_pu", "gas", 0, 2), "'gas' in snapshot noon has p_min_pu above"),
        (at_noon("generators-ramp_limit_down", "gas", 1, -1), "noon has a negative ramp_limit_d"),
        (at_noon("storage_units-inflow", "lake", 0, "inf"), "noon has an infinite inflow"),
        (at_noon("storage_units-p_min_pu", "lake", 0, 1), "noon has a positive p_min_pu"),
        (at_noon("storage_units-p_max_pu", "lake", 0, -1), "noon has a negative p_max_pu"),
        (at_noon("storage_units-efficiency_store", "lake", 1, -1), "negative efficiency_store"),
        (at_noon("storage_units-efficiency_dispatch", "lake", 1, 0), "efficiency_dispatch of zero"),
        (at_noon("stores-standing_loss", "tank", 0, 5), "noon has a standing_loss above 1"),
        (at_noon("stores-e_min_pu", "tank", 0, 2), "noon has e_min_pu above e_max_pu"),
        (at_noon("stores-marginal_cost_quadratic", "tank", 0, -1), "negative marginal_cost_quad"),
        ({"storage_units": "name,bus,p_nom,max_hours\nlake,a,1,-1\n"}, "'lake' has a negative max"),
        ({"stores": "name,bus,sign\ntank,a,0\n"}, "'tank' has a sign of 0"),
        ({"stores": "name,bus\ntank,z\n"}, "bus that is not in buses.csv"),
        ({"stores-e_set": ",tank\n0,1\n"}, "rows number 1, and the snapshots 3"),
        ({"snapshots": ",snapshot,objective\n0,a,1\n1,b,-2\n"}, "'b' has '-2' as its objective"),
        ({"snapshots": ",snapshot,stores\n0,a,-1\n1,b,1\n"}, "'a' has '-1' as its stores w"),
        ({"snapshots": ",snapshot\n0,2:00\n1,2:00\n"}, "row 3: the snapshot '2:00' .* twice"),
        ({"snapshots": ",period,timestep\n0,2030,a\n1,2040,a\n"}, r"investment_periods=\[2030\]"),
    ],
)
def test_a_fault_is_named(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(tables)


def test_one_snapshot_and_all_cannot_both_be_read(read):
    with pytest.raises(InputError, match="Give one of them"):
        read({}, snapshot="noon")


def network(snapshots):
    n = pypsa.Network()
    n.set_snapshots(snapshots)
    n.add("Bus", ["a", "Zürich"])
    n.add("Load", "7", bus="Zürich", p_set=[0.1, 2 / 3])
    n.add("StorageUnit", ["x", "y"], bus="a", p_nom=1 / 3, cyclic_state_of_charge=[True, False])
    return n


def assert_read_as_through_pypsa(path):
    with pypsa.option_context("general.allow_network_requests", False):
        imported = pypsa.Network(path)
    for options in ((1, False), (None, True)):
        ours, theirs = read_pypsa(path, *options), read_pypsa(imported, *options)
        np.testing.assert_equal(asdict(ours.grid), asdict(theirs.grid))
        assert ours.notices == theirs.notices


@pytest.mark.slow
@pytest.mark.parametrize(
    "snapshots",
    [
        pd.date_range("2030-01-01", periods=2, freq="D"),
        pd.date_range("2030-03-01 23:45", periods=2, freq="15min"),
        pd.date_range("2030-01-01", periods=2, freq="250ms"),
        ["day", "night"],
        [5, 9],
    ],
)
def test_netcdf_is_read_as_through_pypsa(snapshots, tmp_path):
    network(snapshots).export_to_netcdf(tmp_path / "n.nc", float32=True)
    assert_read_as_through_pypsa(tmp_path / "n.nc")


def test_netcdf_in_an_older_layout_and_the_classic_format(tmp_path):
    dataset = network(pd.date_range("2030-01-01", periods=2, freq="h")).export_to_netcdf()
    dataset = dataset.assign_coords(snapshots=dataset.snapshots_snapshot.values)
    dataset = dataset.drop_vars([name for name in dataset if name.startswith("snapshots_")])
    dataset = dataset.assign(snapshots_weightings=("snapshots", [3.0, 4.0]))
    dataset.drop_encoding().to_netcdf(tmp_path / "n.nc", format="NETCDF3_CLASSIC")
    assert_read_as_through_pypsa(tmp_path / "n.nc")


def test_one_investment_period_can_be_given_as_the_error_says():
    n = network(["day", "night"])
    n.investment_periods = [2030, 2040]
    n.storage_units.loc["y", "build_year"] = 2040
    grid = read_pypsa(n.copy(investment_periods=[2030]), None, all_periods=True).grid
    assert (grid.periods.ids.tolist(), grid.storage.ids.tolist()) == (["day", "night"], ["x"])
