"""Zone folders that hold the operator's own MATPOWER file or PyPSA network."""

import gzip
import hashlib
import shutil
from math import radians

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.io import savemat

import tieline
from helpers.matpower_files import branch, bus, case_text, gen, linear, polynomial
from helpers.table_files import write_folder
from tieline_agents.files.partitions.own_source import folder_digest
from tieline_agents.files.tables import TableSet

pytestmark = pytest.mark.filterwarnings("ignore")

TIE_HEADER = "tie,from_zone,to_zone,reactance,capacity"
TIES = {"ab": "ab,A,B,0.1,70", "bc": "bc,B,C,0.2,60", "1": "1,C,A,0.15,80"}
LANDINGS = {"A": {"ab": 2, "1": 1}, "B": {"ab": "west", "bc": "east"}, "C": {"bc": "c", "1": "c"}}
MATRICES = {
    "bus": [bus(1, area=5), bus(2, 40, area=6)],
    "gen": [gen(1, 300)],
    "branch": [branch(1, 2, 0.1, rating=90)],
    "gencost": [polynomial(0.01, 10, 0)],
}
WHOLE = {
    "buses": "bus,zone\n1,A\n2,A\nwest,B\neast,B\nc,C",
    "lines": "line,from_bus,to_bus,reactance,capacity\na,1,2,0.1,90\nb,west,east,0.05,100\n"
    "ab,2,west,0.1,70\nbc,east,c,0.2,60\n1,c,1,0.15,80",
    "generators": "generator,bus,capacity,cost,cost_quadratic\n"
    "1,1,300,10,0.01\ngas,east,200,40,0\ncoal,c,200,25,0",
    "loads": "load,bus,demand\n2,2,40\ntown,west,{demand}\nmill,c,50",
}


def network():
    n = pypsa.Network()
    n.set_snapshots(["noon", "night"])
    n.add("Bus", ["west", "east"], v_nom=100)
    n.add("Line", "b", bus0="west", bus1="east", x=5, s_nom=100)
    n.add("Generator", "gas", bus="east", p_nom=200, marginal_cost=40)
    n.add("Load", "town", bus="west", p_set=pd.Series([120.0, 60.0], n.snapshots))
    return n


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pypsa")
    network().export_to_csv_folder(folder / "grid")
    network().export_to_netcdf(folder / "grid.nc")
    return folder


@pytest.fixture
def case(tmp_path, exported):
    """A has a MATPOWER file without a reference bus, B a PyPSA folder, and C our tables."""
    (zones := tmp_path / "case" / "zones").mkdir(parents=True)
    public = "\n".join([TIE_HEADER, *TIES.values()])
    write_folder(zones.parent / "public", operators="zone\nA\nB\nC", ties=public)
    for zone, landings in LANDINGS.items():
        rows = (f"{TIES[tie]},{own}" for tie, own in landings.items())
        write_folder(zones / zone, ties="\n".join([f"{TIE_HEADER},bus", *rows]))
    write_matpower(zones.parent)
    shutil.copytree(exported / "grid", zones / "B", dirs_exist_ok=True)
    (zones / "C" / "buses.csv").write_text("bus\nc")
    (zones / "C" / "generators.csv").write_text("generator,bus,capacity,cost\ncoal,c,200,25")
    (zones / "C" / "loads.csv").write_text("load,bus,demand\nmill,c,50")
    return zones.parent


def write_matpower(case, **changes):
    (case / "zones" / "A" / "own.m").write_text(case_text(**MATRICES | changes))


def whole_case(case, demand=120, **changes):
    tables = WHOLE | {"loads": WHOLE["loads"].format(demand=demand)} | changes
    return write_folder(case.parent / "whole", **tables)


def optimum(case, **changes):
    cost = tieline.dispatch(whole_case(case, **changes), method="central").total_cost
    return pytest.approx(cost, rel=1e-4)


def cost(case, **options):
    return tieline.dispatch(case, method="newton", runtime="local", **options).total_cost


def notices(case, zone):
    path = case / "zones" / zone / "results" / "notices.txt"
    return path.read_text() if path.exists() else ""


def logged(own_logs):
    return "".join(file.read_text() for file in own_logs.glob("*.log"))


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("method", ["admm", "newton"])
def test_three_formats_solve_to_the_central_optimum(case, tmp_path, method):
    result = tieline.dispatch(case, method=method, runtime="local", out=tmp_path / "run")
    assert result.total_cost == optimum(case)
    audit = tieline.audit(tmp_path / "run")
    assert (audit.status, audit.findings) == ("converged", ())
    prices = pd.read_csv(case / "zones" / "A" / "results" / "run" / "prices.csv")
    assert set(prices.zone) == {"A"}
    assert "Tie 1 has the id of one of the zone's own lines" in notices(case, "A")
    assert notices(case, "B") == (
        "Using the first of 2 snapshots, noon. Choose with --snapshot, or take several with "
        "--periods.\n"
    )


def test_atcs_cost_what_those_of_the_whole_case_do(case):
    whole = tieline.atc(whole_case(case), method="central")
    apart = tieline.atc(case, method="newton", runtime="local")
    assert apart.total_cost == pytest.approx(whole.total_cost, rel=1e-4)


def test_overlapping_markets_take_their_loads_from_the_file(case, tmp_path):
    whole = whole_case(case, lines=WHOLE["lines"].replace(",0.1,", ",0.1,2"))
    folder = tieline.partition(whole, out=tmp_path / "parts", share=True)["A"]
    expected = tieline.share(tmp_path / "parts", runtime="local").total_cost
    for name in ("buses", "loads"):
        (folder / f"{name}.csv").unlink()
    shutil.copy(case / "zones" / "A" / "own.m", folder)
    assert tieline.share(tmp_path / "parts", runtime="local").total_cost == pytest.approx(expected)
    assert "whole grid is that of own.m: lines.csv" in notices(tmp_path / "parts", "A")


@pytest.mark.parametrize("form", ["grid", "grid.nc"])
def test_the_other_forms_of_both_tools(case, exported, form):
    matpower, folder = case / "zones" / "A" / "own.m", case / "zones" / "B"
    for file in (exported / "grid").iterdir():
        (folder / file.name).unlink()
    if form == "grid":
        shutil.copytree(exported / form, folder / form)
        matpower.with_suffix(".m.gz").write_bytes(gzip.compress(matpower.read_bytes()))
    else:
        shutil.copy(exported / form, folder)
        matrices = {name: np.array(rows, float) for name, rows in MATRICES.items()}
        savemat(matpower.with_suffix(".mat"), {"mpc": {"baseMVA": 100.0, **matrices}})
    matpower.rename(matpower.with_name("._own.m"))
    assert cost(case) == optimum(case)


def test_a_zone_may_have_no_generators(case):
    text = case_text(**MATRICES | {"gen": [], "gencost": []}).replace("mpc.gen = [\n];", "")
    (case / "zones" / "A" / "own.m").write_text(text)
    generators = WHOLE["generators"].replace("1,1,300,10,0.01\n", "")
    assert cost(case) == optimum(case, generators=generators)


def test_an_unlimited_consumer_can_take_what_its_tie_brings(case):
    """The zone's own line brings 1 MW at most, and the tie 80."""
    write_matpower(
        case,
        bus=[bus(1), bus(2)],
        gen=[gen(1, 0, minimum="-Inf")],
        branch=[branch(1, 2, 50, rating=1)],
        gencost=[linear(100)],
    )
    assert cost(case, snapshot="night") == optimum(
        case,
        lines=WHOLE["lines"].replace("0.1,90", "50,1"),
        generators="generator,bus,capacity,cost,minimum\n"
        "1,1,0,100,-1000\ngas,east,200,40,0\ncoal,c,200,25,0",
        loads="load,bus,demand\ntown,west,60\nmill,c,50",
    )


def test_the_snapshot_reaches_the_operators(case, own_logs):
    result = tieline.dispatch(case, method="newton", runtime="local", snapshot="night")
    assert result.total_cost == optimum(case, demand=60)
    assert "--snapshot holds in the zones" in result.notices[0]
    assert "--snapshot does not apply" in notices(case, "C")
    with pytest.raises(tieline.InputError, match="Zone B"):
        cost(case, snapshot="dawn")
    assert "no snapshot 'dawn'" in logged(own_logs)


def test_angle_limits_reach_the_operators(case):
    write_matpower(case, branch=[[*MATRICES["branch"][0][:11], -4, 4]])
    free = cost(case)
    assert "angle limits are left out" in notices(case, "A")
    limited = cost(case, angle_limits=True)
    assert limited == optimum(case, lines=WHOLE["lines"].replace(",90", f",{1000 * radians(4)}"))
    assert limited > 1.01 * free
    assert "angle limits" not in notices(case, "A")


@pytest.mark.usefixtures("no_report")
def test_what_is_left_out_is_named_at_home_only(case, tmp_path):
    storage = case / "zones" / "B" / "storage_units.csv"
    storage.write_text("name,bus\nHushLake,west")
    result = tieline.dispatch(case, method="newton", runtime="local", out=tmp_path / "run")
    assert "HushLake" in notices(case, "B")
    assert any(note.endswith("B/results/notices.txt.") for note in result.notices)
    assert not [f for f in (tmp_path / "run").rglob("*.*") if b"HushLake" in f.read_bytes()]
    storage.unlink()
    cost(case, snapshot=0)
    assert not notices(case, "B")


def test_a_folder_that_cannot_be_written_leaves_its_notices_on_the_node(case, own_logs):
    (case / "zones" / "B" / "results").touch()
    assert cost(case) == optimum(case)
    assert "first of 2 snapshots" in logged(own_logs)


@pytest.mark.parametrize("zone", ["A", "B"])
def test_two_grids_in_one_folder_are_refused(case, own_logs, zone):
    (case / "zones" / zone / "hush.m").write_text(case_text())
    with pytest.raises(
        tieline.InputError, match=f"{zone}: its folder holds more than one"
    ) as error:
        cost(case)
    assert "hush" not in str(error.value)
    assert "'hush.m'" in logged(own_logs)


@pytest.mark.parametrize("name", ["plot.m", "weather.nc", "old.mat"])
def test_tables_win_over_a_stray_file(case, name):
    (case / "zones" / "C" / name).write_text("not a grid")
    assert cost(case) == optimum(case)
    assert name in (case / "zones" / "C" / "results" / "notices.txt").read_text()


@pytest.mark.parametrize(("name", "advice"), [("own.cdf", "cdf2mpc"), ("own.txt", "MATPOWER")])
def test_a_folder_without_a_grid_says_what_would_serve(case, own_logs, name, advice):
    (case / "zones" / "A" / "own.m").rename(case / "zones" / "A" / name)
    with pytest.raises(tieline.InputError, match="Zone A"):
        cost(case)
    assert advice in logged(own_logs)


def test_a_tie_must_land_on_a_bus_of_the_file(case, own_logs):
    write_matpower(case, bus=[bus(1), bus(3)], branch=[branch(1, 3)])
    with pytest.raises(tieline.InputError, match="Zone A"):
        cost(case)
    assert "ties.csv, row 2: bus '2' is not a bus in service" in logged(own_logs)


@pytest.mark.parametrize("file", ["A/own.m", "A/ties.csv", "B/loads-p_set.csv"])
def test_the_digest_covers_the_operators_files(case, file):
    path = case / "zones" / file
    before = folder_digest(TableSet(path.parent))
    cost(case)
    assert folder_digest(TableSet(path.parent)) == before
    path.write_text(path.read_text() + "\n")
    assert folder_digest(TableSet(path.parent)) != before


def test_a_folder_of_tables_has_the_digest_that_stored_runs_hold(case):
    folder, names = case / "zones" / "C", ("buses", "generators", "loads", "ties")
    each = (hashlib.sha256((folder / f"{name}.csv").read_bytes()).digest() for name in names)
    assert folder_digest(TableSet(folder)) == hashlib.sha256(b"".join(each)).hexdigest()


def test_blocks_beside_pypsas_files_are_not_taken_for_one_of_them(case):
    (case / "zones" / "B" / "blocks.csv").write_text("block,zone,side,price,quantity\n")
    cost(case, snapshot=0)
    assert not notices(case, "B")
