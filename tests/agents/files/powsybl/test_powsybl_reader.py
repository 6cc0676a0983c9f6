"""UCTE-DEF, CGMES and PSS/E files, beside pypowsybl's own DC results."""

import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pypowsybl as pp
import pytest

import tieline
from helpers.table_files import contents
from helpers.tso_files import has_notice, psse_text, rich_network, ucte_text
from tieline.inputs.case_digests import CaseDigests

pytestmark = pytest.mark.filterwarnings("ignore:.*deprecated")
COMPARE = runpy.run_path(str(Path(__file__).parents[4] / "benchmarks" / "tso_formats.py"))
MW_PER_AMPERE = np.sqrt(3) * 380 / 1000


def written(path, text):
    path.write_text(text)
    return path


def saved(network, path, kind):
    network.save(path, kind)
    return path


def micro_grids():
    """Paired boundary lines, tap changers on three windings, and a shunt with conductance."""
    network = pp.network.create_micro_grid_be_network()
    network.merge([pp.network.create_micro_grid_nl_network()])
    return network


FILES = {
    "ucte": lambda at: written(at / "g.uct", ucte_text()),
    "psse": lambda at: written(at / "g.raw", psse_text()),
    "cgmes": lambda at: saved(rich_network(), at / "g.zip", "CGMES"),
    "iidm": lambda at: saved(rich_network(), at / "g.xiidm", "XIIDM"),
    "merged": lambda at: saved(micro_grids(), at / "g.xiidm", "XIIDM"),
}


@pytest.mark.parametrize("kind", FILES)
def test_flows_and_ptdfs_after_outages_are_pypowsybls(tmp_path, kind):
    case = tieline.load(path := FILES[kind](tmp_path))
    gap, largest, unsolved = COMPARE["flow_gap"](case.grid, pp.network.load(path))
    assert not unsolved
    assert gap <= 1e-9 * largest
    gap, outages = COMPARE["ptdf_gap"](case.grid, pp.network.load(path))
    assert len(case.grid.zones) == 2
    assert outages >= 4
    assert gap <= 1e-9
    assert not has_notice(case, "differ from")


def test_paired_x_nodes_are_ties_and_the_surplus_is_shared(tmp_path):
    case = tieline.load(FILES["ucte"](tmp_path))
    grid = case.grid
    assert grid.zones == ("BE", "FR")
    assert sorted(grid.lines.capacity / MW_PER_AMPERE) == pytest.approx([700, 800, 1000, 1000])
    assert sorted(grid.lines.reactance * 380**2 / 100) == pytest.approx([8, 10, 12, 16])
    assert sorted(grid.generators.output[grid.generators.output > 0]) == pytest.approx(
        [190, 220, 490]
    )
    assert has_notice(case, "lowered by 30 MW")


def test_each_reading_gives_the_same_grid(tmp_path):
    first, *others = (contents(tieline.load(FILES["ucte"](tmp_path)).grid) for _ in range(6))
    assert all(other == first for other in others)


def test_placeholder_limits_follow_the_set_points(tmp_path):
    case = tieline.load(written(tmp_path / "g.uct", ucte_text(limits=(-9999, 9999))))
    units = case.grid.generators
    assert not units.minimum.any()
    assert units.capacity == pytest.approx(2 * units.output)
    assert has_notice(case, "placeholder")


def test_what_no_generator_can_take_up_is_named_and_fixed(tmp_path):
    case = tieline.load(written(tmp_path / "g.uct", ucte_text(["BE"], exports=(900, 0))))
    assert case.grid.generators.output.sum() == pytest.approx(1000)
    assert case.grid.loads.demand.sum() == pytest.approx(1000)
    assert has_notice(case, "-200 MW at")


def test_every_other_part_is_modelled_or_named(tmp_path):
    case = tieline.load(FILES["iidm"](tmp_path))
    grid = contents(case.grid)
    assert grid["buses"]["ids"] == ["a", "c", "d", "b", "e", "three star"]
    assert grid["lines"]["capacity"][0] == pytest.approx(np.sqrt(3) * 400)
    assert grid["lines"]["emergency_capacity"][0] == pytest.approx(np.sqrt(3) * 400 * 1.2)
    assert grid["dc_lines"]["flow"][0] - grid["dc_lines"]["loss_fixed"][0] == pytest.approx(-60)
    for words in (
        "battery cell",
        "X-node XOUT",
        "generator gf",
        "load lf",
        "branch off",
        "coupler",
    ):
        assert has_notice(case, words)


def test_psse_offers_areas_and_zones(tmp_path):
    path = FILES["psse"](tmp_path)
    assert tieline.load(path).grid.zones == ("1", "2")
    buses = tieline.load(path, zones="zone").grid.buses
    assert dict(zip(buses.ids, buses.zone, strict=True)) == {
        "B1": "7",
        "B2": "8",
        "B3": "8",
        "B4": "9",
    }


@pytest.mark.parametrize("suffix", [".raw", ".rawx"])
def test_psse_version_35(tmp_path, suffix):
    network = pp.network.load(FILES["ucte"](tmp_path))
    network.save(
        tmp_path / "new.raw", "PSS/E", {"psse.export.raw-format": str(suffix == ".raw").lower()}
    )
    case = tieline.load(path := tmp_path / f"new{suffix}")
    gap, _, unsolved = COMPARE["flow_gap"](case.grid, pp.network.load(path))
    assert gap < 1e-7
    assert not unsolved
    assert set(case.zonings) == {"area", "zone"}
    assert not has_notice(case, "nearest bus")


def test_cgmes_may_be_a_folder_of_profiles_zipped_or_not(tmp_path):
    whole, folder = FILES["cgmes"](tmp_path), tmp_path / "model"
    with zipfile.ZipFile(whole) as archive:
        archive.extractall(folder)
    before = CaseDigests.of(tieline.load(folder), folder, None, None)
    profile = next(folder.glob("*SSH.xml"))
    with zipfile.ZipFile(profile.with_suffix(".zip"), "w") as archive:
        archive.write(profile, profile.name)
    profile.unlink()
    case = tieline.load(folder)
    assert case.grid.generators.output.sum() == pytest.approx(
        tieline.load(whole).grid.generators.output.sum()
    )
    assert CaseDigests.of(case, folder, None, None).files != before.files


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "Réseau.v2.RAW"
    path.write_bytes(psse_text().replace("A, B", "É").replace("\n", "\r\n").encode(encoding))
    assert contents(tieline.load(path).grid) == contents(tieline.load(FILES["psse"](tmp_path)).grid)


@pytest.mark.parametrize("name", ["g.uct", "g.raw", "g.rawx", "g.xiidm", "g_EQ.xml"])
def test_a_damaged_file_is_named(tmp_path, name):
    with pytest.raises(tieline.InputError, match=f"{name}(: .*cannot.* read|, line 1: )"):
        tieline.load(written(tmp_path / name, "<iec.ch/TC57"))


def test_without_the_extra_a_file_gets_the_install_command(tmp_path):
    code = "import sys, tieline; sys.modules['pypowsybl'] = None; tieline.load('atc6'); "
    code += f"tieline.load({str(FILES['ucte'](tmp_path))!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Install it with `pip install '.[powsybl]'`" in done.stderr
