"""Ids that end in spaces stay pypowsybl's, in results and through every kind of table."""

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

import tieline
from helpers.psse_files import triangle
from helpers.table_files import contents
from helpers.tso_files import ucte_text
from tieline_agents.files.tables.ids import positions_in, respelt

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore:.*deprecated"),
]


@pytest.fixture
def raw(tmp_path):
    """Two of its lines differ only in a trailing space."""
    file = triangle(33)
    file.line(1, 3, 0.4, name="1 ")
    file.line(1, 2, 0.2, name="2 ")
    file.line(2, 3, 0.2, name="2 ")
    file.generator(2, 100, name="1 ")
    file.generator(3, 100, name="1 ")
    file.load(2, 200, name="1 ")
    return file.save(tmp_path)


def written(path, text):
    path.write_text(text)
    return path


def test_an_id_is_found_without_its_spaces_unless_several_fit():
    known, names = np.array(["a ", "b", "b ", "c ", "c  "]), np.array(["a", "b", "b ", "c", "a  "])
    assert positions_in(known, names).tolist() == [0, 1, 2, -1, 0]
    assert respelt(names, known.tolist()).tolist() == ["a ", "b", "b ", "c", "a "]


def test_tables_keep_them_when_costs_are_added(raw, tmp_path):
    tieline.cases(str(raw), out=(out := tmp_path / "tables"))
    assert contents(tieline.load(out).grid) == contents(tieline.load(raw).grid)
    pd.read_csv(out / "generators.csv").assign(cost=10).to_csv(out / "generators.csv", index=False)
    result, network = tieline.dispatch(out, runtime="local").to_dict(), pp.network.load(raw)
    assert set(result["flows"]) == set(network.get_lines().index)
    assert set(result["generation"]) == set(network.get_generators().index)


def test_other_tables_still_lose_their_spaces(raw, tmp_path):
    (tmp_path / "g.uct").write_text(ucte_text())
    tieline.cases(str(tmp_path / "g.uct"), out=(out := tmp_path / "tables"))
    written(out / "format.csv", "version\n1\n")
    assert "BNORD_1" in tieline.load(out).grid.buses.ids.tolist()


@pytest.mark.parametrize("pad", ["", " "])
def test_outages_and_shift_keys_whole_and_partitioned(raw, tmp_path, pad):
    tieline.partition(raw, out=tmp_path / "parts")
    options = {
        "outages": written(tmp_path / "o.csv", f"line\nL-1-3-1 \nL-2-3-2{pad}\n"),
        "shift_keys": written(tmp_path / "k.csv", f"generator,weight\nB1-G1,1\nB2-G1{pad},1\n"),
    }
    whole, parts = (
        tieline.capacity(case, runtime="local", **options) for case in (raw, tmp_path / "parts")
    )
    assert whole.to_dict()["outages"] == parts.to_dict()["outages"] == 2
    pd.testing.assert_frame_equal(whole.net_position_limits, parts.net_position_limits)
    assert not any("nothing to shift" in notice for notice in parts.notices)


@pytest.mark.parametrize("pad", ["", " "])
def test_a_zone_file(tmp_path, pad):
    zones = {"BNORD_1": "N", "BSUD__1": "S", "FEST__1": "N", "FOUES_1": "S"}
    path = written(tmp_path / "z.csv", "".join(f"{b}{pad},{z}{pad}\n" for b, z in zones.items()))
    buses = tieline.load(written(tmp_path / "g.uct", ucte_text()), zones=path).grid.buses
    assert dict(zip(buses.ids, buses.zone, strict=True)) == {f"{b} ": z for b, z in zones.items()}
