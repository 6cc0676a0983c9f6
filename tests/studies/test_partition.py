import builtins
import io
import json
import shutil
import struct
from pathlib import Path

import pandas as pd
import pytest

import tieline
from helpers.commands import run_tieline
from helpers.matpower_files import write_case
from helpers.odd_grids import ODD_GRIDS
from helpers.random_markets import random_market
from helpers.table_files import write_folder
from helpers.tolerances import COST, MW

NUMBERS = ("17.3719", "43.9157", "211.6173", "67.7341", "391.8837", "0.0731937")
NAMES = ("Hush", "Cloak")
PLANTED = {
    "buses": "bus,zone\nHushA1,A\nHushA2,A\nHushB,B",
    "lines": "line,from_bus,to_bus,reactance,capacity\n"
    "CloakLine,HushA1,HushA2,0.0731937,\ntie,HushA2,HushB,0.1,90",
    "generators": "generator,bus,capacity,cost\n"
    "CloakGas,HushA1,391.8837,17.3719\nCloakOil,HushB,391.8837,43.9157",
    "loads": "load,bus,demand\nHushTown,HushA2,67.7341\nHushMill,HushB,211.6173",
}


def secrets_in(data, numbers=NUMBERS):
    texts = [secret for secret in (*numbers, *NAMES) if secret.encode() in data]
    return texts + [n for n in numbers if any(struct.pack(f"{o}d", float(n)) in data for o in "<>")]


def contents(folder):
    return b"".join(
        file.read_bytes()
        for file in folder.rglob("*")
        if file.is_file() and file.name != "transcript.bin"
    )


@pytest.fixture
def planted(tmp_path):
    tieline.partition(write_folder(tmp_path / "whole", **PLANTED), out=tmp_path / "case")
    return tmp_path / "case"


@pytest.mark.slow
@pytest.mark.parametrize("how", ["dispatch", "dispatch --method newton", "atc --model sequential"])
def test_planted_values_stay_at_home(planted, tmp_path, how):
    done = run_tieline(
        *how.split(), planted, "--runtime", "local", "--out", tmp_path / "run", "--json"
    )
    assert done.returncode == 0, done.stderr
    assert not json.loads(done.stdout).keys() & {"generation", "prices", "zone_costs"}
    assert set(secrets_in(contents(planted / "zones"))) == {*NUMBERS, *NAMES}
    assert not secrets_in(contents(planted / "public") + contents(tmp_path / "run"))
    assert not secrets_in((done.stdout + done.stderr).encode())
    # Price intervals are offer prices, by design.
    by_design = {"17.3719", "43.9157"} if "sequential" in how else set()
    assert set(secrets_in((tmp_path / "run" / "transcript.bin").read_bytes())) == by_design
    private = pd.read_csv(planted / "zones" / "B" / "results" / "run" / "generation.csv")
    method = "newton" if "newton" in how else "admm"
    assert private.mw.tolist() == pytest.approx([121.6173], abs=MW[method])


@pytest.mark.slow
def test_levels_ramps_and_series_stay_at_home(tmp_path):
    numbers = ("23.4567", "61.2347", "37.7713", "201.9173", "83.1937", "3.17293")
    day = {
        "periods": "period,hours\nt0,1\nt1,2\nt2,1",
        "generators": "generator,bus,capacity,cost,ramp_up\n"
        "CloakGas,HushA1,391.8837,17.3719,37.7713\nCloakOil,HushB,391.8837,43.9157,",
        "storage": "storage,bus,charge_capacity,discharge_capacity,energy_capacity,initial_energy\n"
        "CloakLake,HushB,30,30,61.2347,23.4567",
        "loads-demand": "period,HushMill\nt0,10\nt1,201.9173\nt2,150",
        "lines-capacity": "period,tie\nt0,90\nt1,83.1937\nt2,90",
        "storage-inflow": "period,CloakLake\nt0,3.17293\nt1,0\nt2,0",
    }
    whole, case, run = (
        write_folder(tmp_path / "whole", **PLANTED | day),
        *(tmp_path / n for n in "cr"),
    )
    tieline.partition(whole, out=case)
    how = "--method", "newton", "--runtime", "local", "--horizon", "2"
    done = run_tieline("dispatch", case, *how, "--out", run, "--json")
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    joined = tieline.dispatch(whole, method="newton", runtime="local", horizon=2)
    assert answer["total_cost"] == pytest.approx(joined.total_cost, rel=1e-6)
    keys = [set(period) for period in answer["periods"]]
    assert keys == [{"period", "hours", "cost", "ties"}] * 3
    assert set(numbers) <= set(secrets_in(contents(case / "zones"), numbers))
    seen = contents(case / "public") + contents(run) + (run / "transcript.bin").read_bytes()
    assert not secrets_in(seen + (done.stdout + done.stderr).encode(), (*NUMBERS, *numbers))
    assert {file.stem for file in run.glob("*.svg")} == {"convergence", "exports", "tie_flows"}
    private = pd.read_csv(case / "zones" / "B" / "results" / "r" / "storage.csv")
    assert private.period.tolist() == ["t0", "t1", "t2"]
    assert private.stored.tolist() == pytest.approx(
        joined.storage.stored.tolist(), abs=MW["newton"]
    )


def test_only_agents_open_private_files(planted, monkeypatch):
    opened, real_open = [], io.open

    class NoAgents(Exception):
        pass

    def spy(file, *arguments, **options):
        opened.append(str(file))
        return real_open(file, *arguments, **options)

    def start(placement, factories):
        raise NoAgents

    monkeypatch.setattr("tieline.runs.backends.agent_backends.started", start)
    for module in (builtins, io):
        monkeypatch.setattr(module, "open", spy)
    with pytest.raises(NoAgents):
        tieline.dispatch(planted)
    assert {Path(file).parent for file in opened if str(planted) in file} == {planted / "public"}


def test_a_fault_in_a_private_table_is_explained_only_at_home(planted, own_logs):
    loads = planted / "zones" / "B" / "loads.csv"
    loads.write_text(loads.read_text().replace("211.6173", "211.6173 MW"))
    with pytest.raises(tieline.InputError, match="Zone B: its tables cannot be used") as error:
        tieline.dispatch(planted, runtime="local")
    assert not secrets_in(str(error.value).encode())
    assert b"loads.csv, row 2: demand '211.6173 MW'" in contents(own_logs)


def test_a_crash_in_an_agent_carries_no_private_value(planted, own_logs, monkeypatch):
    def crash(zone, request):
        raise KeyError(zone.grid.generators.ids[0])

    monkeypatch.setattr("tieline_agents.zone.zone_agent.build_dc_model", crash)
    result = tieline.dispatch(planted, runtime="local")
    assert result.status == "stalled"
    assert not secrets_in(result.message.encode())
    assert b"CloakGas" in contents(own_logs)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("zones/A/ties.csv", ",90", ",95", "capacity of tie tie is not as in the public table"),
        ("zones/B/ties.csv", "tie,A", "other,A", "in only one of"),
        ("public/ties.csv", "0.1", "0.2", "reactance of tie tie"),
    ],
)
def test_folders_that_disagree_are_refused(planted, file, old, new, cause):
    (planted / file).write_text(
        (planted / file).read_text().replace(f"{old},-90", f"{new},-95").replace(old, new)
    )
    with pytest.raises(tieline.InputError, match=cause):
        tieline.dispatch(planted, runtime="local")


def test_scenarios_in_another_order_are_refused(tmp_path):
    file = tieline.partition("rts24", out=tmp_path)["z2"] / "scenarios.csv"
    pd.read_csv(file)[::-1].to_csv(file, index=False)
    with pytest.raises(tieline.InputError, match="scenarios differ"):
        tieline.atc(tmp_path, runtime="local")


def test_a_missing_folder_is_named(planted):
    shutil.rmtree(planted / "zones" / "A")
    with pytest.raises(tieline.InputError, match=r"Zone A: its folder .* is missing"):
        tieline.dispatch(planted, runtime="local")


@pytest.mark.usefixtures("no_report")
def test_private_files_that_changed_cannot_be_resumed(planted, tmp_path):
    tieline.dispatch(planted, runtime="local", out=tmp_path / "run", max_rounds=2)
    loads = planted / "zones" / "B" / "loads.csv"
    loads.write_text(loads.read_text().replace("211", "111"))
    with pytest.raises(tieline.InputError, match="files of B have changed"):
        tieline.dispatch(planted, runtime="local", out=tmp_path / "run", resume=True)


def test_what_needs_all_the_data_is_refused(planted):
    for options in ({"method": "central"}, {"verify": True}):
        with pytest.raises(tieline.InputError, match="partitioned"):
            tieline.dispatch(planted, runtime="local", **options)


@pytest.mark.slow
@pytest.mark.parametrize("feature", ODD_GRIDS)
def test_partitioning_loses_nothing_of_a_grid(tmp_path, feature):
    parts, cost, _ = ODD_GRIDS[feature]
    tieline.partition(write_case(tmp_path, **parts), out=tmp_path / "case")
    result = tieline.dispatch(tmp_path / "case", method="newton", runtime="local")
    assert result.total_cost == pytest.approx(cost, rel=COST["newton"])


@pytest.mark.parametrize("network", ["tree", "lines", "both"])
def test_partitioning_loses_nothing_of_order_books(tmp_path, network):
    random_market(3, tmp_path, network)
    tieline.partition(tmp_path, out=tmp_path / "case")
    whole, apart = (
        tieline.couple(case, runtime="local").to_dict() for case in (tmp_path, tmp_path / "case")
    )
    assert apart["periods"] == whole["periods"]


def test_partitioning_loses_nothing_of_overlapping_markets(tmp_path):
    tieline.partition("overlapping15", out=tmp_path)
    assert tieline.share(tmp_path, runtime="local").total_cost == pytest.approx(22102.15, abs=0.01)


def test_zone_names_cannot_leave_the_folder_or_collide(tmp_path):
    buses = "bus,zone\nHushA1,../up\nHushA2,Up\nHushB,北"
    folders = tieline.partition(
        write_folder(tmp_path / "whole", **PLANTED | {"buses": buses}), out=tmp_path / "case"
    )
    assert [folder.name for folder in folders.values()] == ["up", "Up-2", "zone-3"]
    assert tieline.dispatch(tmp_path / "case", runtime="local").converged


def test_folders_written_by_hand(tmp_path):
    ties = "tie,from_zone,to_zone,reactance,capacity{}\nborder,A,B,0.1,60{}"
    (tmp_path / "zones").mkdir()
    write_folder(tmp_path / "public", operators="zone\nA\nB", ties=ties.format("", ""))
    for zone, cost, demand in (("A", 10, 0), ("B", 30, 100)):
        write_folder(
            tmp_path / "zones" / zone,
            buses="bus\nhub",
            generators=f"generator,bus,capacity,cost\ng,hub,200,{cost}",
            loads=f"load,bus,demand\nd,hub,{demand}",
            ties=ties.format(",bus", ",hub"),
        )
    result = tieline.dispatch(tmp_path, runtime="local")
    assert result.total_cost == pytest.approx(1800, rel=COST["admm"])
