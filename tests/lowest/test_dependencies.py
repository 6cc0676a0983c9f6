"""Puts each dependency to work once. `make check-lowest` runs this at their lowest versions."""

import subprocess

import pandas as pd
import pypowsybl
import pypsa
import pytest

import tieline
from helpers.case_files import PERIODS
from helpers.parties import SECONDS, Trial

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_command_helps():
    text = subprocess.check_output(["tieline", "dispatch", "--help"], text=True)
    assert " [default: admm]" in " ".join(text.split())


@pytest.mark.parametrize(
    ("command", "case", "options"),
    [
        ("atc", "atc9", {}),
        ("atc", "atc6", {"model": "sequential", "method": "newton"}),
        ("atc", "atc6", {"model": "sequential", "method": "central", "formulation": "kkt"}),
        ("dispatch", PERIODS / "linked", {"method": "newton"}),
        ("redispatch", "atc9", {"overload_cost": 100}),
        ("capacity", "atc9", {}),
        ("couple", "blocks3", {}),
        ("share", "overlapping15", {}),
    ],
)
def test_a_study_passes_its_check_and_writes_its_report(tmp_path, command, case, options):
    result = getattr(tieline, command)(case, runtime="local", verify=True, out=tmp_path, **options)
    assert result.converged, result.message
    assert all(isinstance(table, pd.DataFrame) for table in result.tables.values())


def test_operators_over_grpc(tmp_path, no_report):
    trial = Trial(tmp_path / "case")
    run, operators = trial.listen(method="newton"), trial.operate_all()
    assert run.result(SECONDS).total_cost == pytest.approx(15063.8, rel=1e-5)
    assert all(operator.result(SECONDS).converged for operator in operators.values())


def test_a_workbook(tmp_path):
    tables = {
        "buses": {"bus": ["a", "b"], "zone": ["A", "B"]},
        "lines": {"line": "ab", "from_bus": "a", "to_bus": "b", "reactance": 0.1, "capacity": [30]},
        "generators": {"generator": ["g", "h"], "bus": ["a", "b"], "capacity": 99, "cost": [1, 5]},
        "loads": {"load": "town", "bus": "b", "demand": [50]},
    }
    with pd.ExcelWriter(path := tmp_path / "case.xlsx") as workbook:
        for name, columns in tables.items():
            pd.DataFrame(columns).to_excel(workbook, sheet_name=name, index=False)
    assert tieline.dispatch(path, method="central").total_cost == pytest.approx(30 + 20 * 5)


def test_a_pypsa_network_has_its_own_optimum(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(range(4))
    n.add("Bus", ["a", "b"], v_nom=220, country=["X", "Y"])
    n.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=180)
    n.add("Load", "town", bus="b", p_set=[10, 220, 20, 240])
    n.add("Generator", "dear", bus="b", p_nom=900, marginal_cost=50)
    # A ramp limit of p_nom, which nobody has asked for, would hold this one back.
    n.add("Generator", "cheap", bus="a", p_nom=40, p_max_pu=5, marginal_cost=10)
    n.add("Generator", "slow", bus="a", p_nom=40, ramp_limit_up=0.1, marginal_cost=[20, 5, 20, 5])
    n.add("StorageUnit", "battery", bus="b", p_nom=20, efficiency_store=0.9)
    n.export_to_netcdf(tmp_path / "day.nc")
    sources = (n, tmp_path / "day.nc")
    costs = [tieline.dispatch(one, periods="all", method="central").total_cost for one in sources]
    n.optimize()
    assert costs == pytest.approx([n.objective] * 2)


def test_a_file_of_pypowsybl(tmp_path):
    pypowsybl.network.create_ieee14().save(path := tmp_path / "grid.xiidm")
    grid = tieline.load(path).grid
    assert (len(grid.buses), len(grid.lines)) == (14, 20)
