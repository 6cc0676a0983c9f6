"""The forms that a PyPSA network comes in, and their faults."""

import shutil
import subprocess
import sys

import openpyxl
import pypsa
import pytest
import xarray

import tieline
from helpers.case_files import FAULTS
from helpers.table_files import write_folder

pytestmark = pytest.mark.filterwarnings("ignore")
STOCHASTIC = FAULTS / "pypsa_scenarios" / "two.nc"
CURVES = "generators-marginal_cost-pw.csv"
HEADER = "name,curve,curve\nattribute,p_pu,marginal_cost\nbreakpoint,,\n"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FAULTS / "pypsa_piecewise_cost", tmp_path / "network")


@pytest.fixture
def netcdf(tmp_path):
    with pypsa.option_context("general.allow_network_requests", False):
        pypsa.Network(FAULTS / "pypsa_piecewise_cost").export_to_netcdf(tmp_path / "curve.nc")
    return tmp_path / "curve.nc"


def cost(source, **options):
    return tieline.dispatch(source, method="central", **options).total_cost


def test_folders_read_without_pypsa_and_netcdf_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    costs = {"piecewise_cost": 4000, "angle_limit": 3479.74, "line_type": 1000, "solved": 1000}
    assert {name: cost(FAULTS / f"pypsa_{name}") for name in costs} == pytest.approx(
        costs, abs=5e-3
    )
    with pytest.raises(tieline.InputError, match=r"pip install '\.\[pypsa\]'"):
        tieline.load(STOCHASTIC)


def test_netcdf_is_read_offline_and_in_silence_and_without_importing_pypsa(netcdf):
    script = """
import logging, sys, tieline
requests = []
def refuse(event, arguments):
    if event in ("urllib.Request", "socket.connect", "socket.getaddrinfo"):
        requests.append(event)
        raise OSError
sys.addaudithook(refuse)
case = tieline.load(sys.argv[1])
print(case.name, requests, logging.root.handlers, logging.root.level, "pypsa" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script, netcdf], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("curve [] [] 30 False\n", "")


def test_a_damaged_or_foreign_netcdf_file(netcdf):
    whole = netcdf.read_bytes()
    for data in (b"", b"name,bus\n", whole[: len(whole) // 2]):
        netcdf.write_bytes(data)
        with pytest.raises(tieline.InputError, match=r"curve\.nc: .* damaged or not its netCDF"):
            tieline.load(netcdf)
    xarray.Dataset({"wind": ("hour", [3.0, 4.0])}).to_netcdf(netcdf)
    with pytest.raises(tieline.InputError, match="holds no PyPSA network"):
        tieline.load(netcdf)
    with pytest.raises(tieline.InputError, match="no such file"):
        tieline.load(netcdf.with_name("other.nc"))


def test_pypsas_other_files_are_told_how_to_convert(tmp_path):
    (tmp_path / "grid.h5").write_bytes(b"\x89HDF")
    book = openpyxl.Workbook()
    for sheet in ("network", "snapshots", "buses"):
        book.create_sheet(sheet)
    book.save(tmp_path / "grid.xlsx")
    for file in tmp_path.iterdir():
        with pytest.raises(tieline.InputError, match=r"export_to_netcdf\('grid\.nc'\)"):
            tieline.load(file)


def test_scenarios_are_refused_in_every_form_with_a_way_out(tmp_path, folder):
    with pypsa.option_context("general.allow_network_requests", False):
        n = pypsa.Network(STOCHASTIC)
    with pytest.raises(NotImplementedError):
        n.export_to_csv_folder(tmp_path / "begun")
    n.buses.to_csv(folder / "buses.csv")
    for source in (n, STOCHASTIC, tmp_path / "begun", folder):
        with pytest.raises(tieline.InputError, match=r"scenarios.*n\.get_scenario"):
            tieline.load(source)
    assert cost(n.get_scenario("lo")) == pytest.approx(1000)


def test_an_object_that_can_only_export_itself():
    class Old:
        name = "old"

        def export_to_csv_folder(self, path):
            shutil.copytree(FAULTS / "pypsa_line_type", path, dirs_exist_ok=True)

    assert cost(Old()) == pytest.approx(1000)


def test_a_curve_may_be_unsorted_with_steps_of_no_width_and_decimal_commas(folder):
    rows = "0;1;90\n1;0;0\n2;0,5;20\n3;0,5;7\n4;;\n"
    (folder / CURVES).write_text(HEADER.replace(",", ";") + rows)
    assert cost(folder) == pytest.approx(4000)
    assert tieline.load(folder).notices == ()


def test_a_folder_cannot_redefine_a_standard_type(tmp_path):
    folder = shutil.copytree(FAULTS / "pypsa_line_type", tmp_path / "network")
    (folder / "line_types.csv").write_text("name,x_per_length\nAl/St 240/40 4-bundle 380.0,9\n")
    case = tieline.load(folder)
    assert case.grid.lines.reactance == pytest.approx([100 * 24.6 / 380**2])
    assert "redefine a standard type" in case.notices[0]


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        (CURVES, HEADER + "0,0,0\n1,1,\n", "'curve' has a curve .* lacks a number"),
        (CURVES, HEADER + "0,0,0\n1,1,dear\n", "lacks a number"),
        (CURVES, "name,curve\n0,5\n", "lacks a number"),
        (CURVES, "name,curve,curve\n", "lacks a number"),
        (CURVES, HEADER + "0,0,0\n1,0.8,5\n", "from a p_pu of 0 to 1"),
        ("generators.csv", "name,bus,p_nom\ncurve,a,inf\n", "infinite p_nom"),
        ("generators.csv", "name,bus,p_nom,p_min_pu,p_max_pu\ncurve,a,9,2,3\n", "beyond the ends"),
        ("generators.csv", "name,bus,active\ncurve,a,maybe\n", "neither True nor False"),
        ("generators.csv", "name,bus,marginal_cost\ncurve,a,inf\n", "infinite marginal_cost"),
        ("lines.csv", "name,bus0,bus1,x,v_ang_max\nab,a,b,1,-5\n", "negative v_ang_max"),
        ("lines.csv", "name,bus0,bus1,x\nab,a,nowhere,1\n", "bus1 that is not in buses.csv"),
        ("buses.csv", "name,v_nom\na,0\nb,0\n", "v_nom is 0"),
        ("buses.csv", "name,v_nom\n", "no buses"),
        ("snapshots.csv", ",period,timestep\n0,soon,0\n", "period 'soon' is not a whole number"),
    ],
)
def test_a_fault_is_named(folder, file, text, message):
    (folder / file).write_text(text)
    with pytest.raises(tieline.InputError, match=message):
        tieline.load(folder)


@pytest.mark.parametrize("country", ["X", "Y"])
def test_a_heat_pump_survives_conversion_and_partition(tmp_path, country):
    source = write_folder(
        tmp_path / "network",
        buses=f"name,v_nom,country\na,220,X\nheat,220,{country}\nb,220,Y",
        lines="name,bus0,bus1,x,s_nom\nab,a,b,10,100",
        links="name,bus0,bus1,p_nom,efficiency\npump,a,heat,50,2.5",
        generators="name,bus,p_nom,marginal_cost\ngas,b,100,10",
        loads="name,bus,p_set\ntown,heat,50",
        snapshots=",snapshot\n0,cold\n1,mild",
        **{"links-efficiency": ",pump\n0,2.5\n1,5"},
    )
    tieline.cases(str(source), out=tmp_path / "tables")
    assert cost(tmp_path / "tables") == pytest.approx(10 * (50 / 2.5 + 50 / 5))
    tieline.partition(source, out=tmp_path / "parts", periods="all")
    apart = tieline.dispatch(tmp_path / "parts", method="newton", runtime="local")
    assert apart.total_cost == pytest.approx(10 * (50 / 2.5 + 50 / 5), rel=1e-4)
