"""Files without costs: what refuses them, how costs are added, and an operator's own file."""

import pandas as pd
import pytest

import tieline
from helpers.table_files import contents, write_folder
from helpers.tso_files import psse_text, rich_network, ucte_text
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.partitions.own_source import folder_digest
from tieline_agents.files.tables import TableSet
from tieline_agents.zone.zone_reader import read_zone

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore:.*deprecated"),
]
TIES = (
    "tie,from_zone,to_zone,reactance,capacity,bus\none,BE,FR,0.01,500,{}\ntwo,BE,FR,0.01,500,{}\n"
)


@pytest.fixture
def merged(tmp_path):
    (tmp_path / "merged.uct").write_text(ucte_text())
    return tmp_path / "merged.uct"


def own_grid(folder, *landings):
    tables = TableSet(write_folder(folder, ties=TIES.format(*landings)))
    home = Home(zone="BE", path=str(tables.path), role="zone")
    return read_zone(home, tables), " ".join(tables.notices)


@pytest.mark.parametrize("study", ["dispatch", "atc", "share", "sweep_atc", "sweep_rho"])
def test_a_study_that_needs_costs_says_how_to_add_them(merged, study):
    with pytest.raises(tieline.InputError, match=r"no generator costs.*tieline cases FILE --out"):
        getattr(tieline, study)(merged, runtime="local")


def test_converted_tables_lack_costs_until_they_are_filled_in(merged, tmp_path):
    out = tmp_path / "tables"
    assert "lowered by 30 MW" in tieline.cases(str(merged), out=out)[str(merged)]
    assert contents(tieline.load(out).grid) == contents(tieline.load(merged).grid)
    with pytest.raises(tieline.InputError, match="Fill in the cost column"):
        tieline.dispatch(out, method="central")
    with pytest.raises(tieline.InputError, match="already holds"):
        tieline.cases(str(merged), out=out)
    generators = pd.read_csv(out / "generators.csv")
    generators.loc[0, "cost"] = 10
    generators.to_csv(out / "generators.csv", index=False)
    with pytest.raises(tieline.InputError, match="cost is not given"):
        tieline.load(out)
    generators.assign(cost=10).to_csv(out / "generators.csv", index=False)
    assert tieline.dispatch(out, method="central").total_cost == pytest.approx(9000)


def test_a_partition_lacks_them_too(merged, tmp_path):
    tieline.partition(merged, out=tmp_path / "parts")
    with pytest.raises(tieline.InputError, match="no generator costs, which dispatch needs"):
        tieline.dispatch(tmp_path / "parts", runtime="local")
    with pytest.raises(tieline.InputError, match="which share needs"):
        tieline.partition(merged, out=tmp_path / "shared", share=True)


def test_a_tie_takes_the_place_of_an_x_node(tmp_path):
    (tmp_path / "be.uct").write_text(ucte_text(["BE"], exports=(120, 70)))
    (tmp_path / "format.csv").write_text("version,padded_ids\n1,yes\n")
    own, notices = own_grid(tmp_path, "XONE__1", "XTWO__1 ")
    assert own.grid.buses.ids[own.tie_buses].tolist() == ["BNORD_1 ", "BSUD__1 "]
    assert own.grid.generators.output.sum() - own.grid.loads.demand.sum() == pytest.approx(190)
    assert "lowered by 10 MW" in notices
    assert "is not paired" not in notices
    before = folder_digest(TableSet(tmp_path))
    (tmp_path / "be.uct").write_text(ucte_text(["BE"], exports=(120, 71)))
    assert folder_digest(TableSet(tmp_path)) != before


def test_ties_on_plain_buses_leave_the_set_points_alone(tmp_path):
    (tmp_path / "own.raw").write_text(psse_text())
    own, notices = own_grid(tmp_path, 1, "B4")
    assert own.grid.buses.ids[own.tie_buses].tolist() == ["B1", "B4"]
    assert own.grid.generators.output.tolist() == pytest.approx([150, 58])
    assert "not balanced" in notices
    with pytest.raises(tieline.InputError, match="bus '9' is not a bus in service"):
        own_grid(tmp_path, 1, 9)


def test_loose_cgmes_profiles_are_one_grid_and_a_tie_keeps_its_island(tmp_path):
    rich_network().save(tmp_path / "own", "CGMES")
    own, _ = own_grid(tmp_path, "e", "f")
    assert own.grid.buses.ids[own.tie_buses].tolist() == ["e", "f"]
