"""The syntax of RAW and RAWX files, their ratings, and what is named or refused."""

import json

import numpy as np
import pypowsybl as pp
import pytest

import tieline
from helpers.psse_files import row, triangle
from helpers.table_files import contents
from helpers.tso_files import base_flows, has_notice, psse_text


def loaded(folder, text, name="grid.raw"):
    (folder / name).write_text(text)
    return tieline.load(folder / name)


FORMS = {
    "blanks": lambda text: text.replace(",", "  "),
    "tabs and commas": lambda text: text.replace(",", "\t, "),
    "double quotes": lambda text: text.replace("'", '"'),
    "an apostrophe in a name": lambda text: text.replace("'B, /2'", '"O\'Hare"'),
    "one within apostrophes": lambda text: text.replace("'B, /2'", "'O'Hare'"),
    "bare ids": lambda text: text.replace("'1'", "1"),
    "empty cells": lambda text: text.replace(",'1',", ",,"),
    "comments": lambda text: text.replace("\n", " / 1, it's 0\n"),
    "Fortran exponents": lambda text: text.replace(",300,", ",3.0D+2,"),
    "an early Q": lambda text: text.partition("0 / END OF line")[0] + "Q\nnot read",
    "no Q": lambda text: text.removesuffix("Q\n") + "\n\x1a",
}


@pytest.mark.slow
@pytest.mark.parametrize("version", [33, 34])
@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_writing_gives_the_same_grid(tmp_path, version, form):
    text = triangle(version).text()
    assert FORMS[form](text) != text
    assert contents(loaded(tmp_path, FORMS[form](text)).grid) == contents(
        loaded(tmp_path, text).grid
    )


def test_short_records_take_the_defaults(tmp_path):
    records = "1,,400,3 2 3 0 3,,,,,300 0 0 1,,300 0 1,3,,,0.1 2,3,,,0.1 0 1,2".split()  # noqa: SIM905
    text = "\n".join(["0,,33", "", "", *records, ",0.1", "", "", "Q"])
    assert base_flows(loaded(tmp_path, text).grid)["L-1-3-1"] == pytest.approx(200)


@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_ids_are_those_of_pypowsybls_own_import(tmp_path):
    file = triangle(35)
    file.line(1, 2, 0.2, name="2 ")
    file.line(1, 2, 0.3, name="2 ")
    file.load(2, 5, name=" A")
    file.generator(2, 5, name="G ")
    file.two_terminal("LCC  1  ", 1, 3, 10)
    file.vsc("VSC 1 ", [(1, 2, 5, 0, 0), (2, 1, 300, 0, 0)])
    (tmp_path / "plain.raw").write_text(file.text().replace('"', "'"))
    grid, network = loaded(tmp_path, file.text()).grid, pp.network.load(tmp_path / "plain.raw")
    for ours, theirs in (
        (grid.lines, network.get_lines()),
        (grid.loads, network.get_loads()),
        (grid.generators, network.get_generators()),
        (grid.dc_lines, network.get_hvdc_lines()),
    ):
        assert ours.ids.tolist() == theirs.index.tolist()


def test_version_34_may_keep_the_records_of_33_beside_switching_devices(tmp_path):
    text = triangle(33).text().replace("100.0, 33", "100.0, 34")
    switches = "0 / BEGIN SYSTEM SWITCHING DEVICE DATA\n1,3,'@1',0.1\n0"
    grid = loaded(tmp_path, text.replace("0 / END OF line", switches)).grid
    assert base_flows(grid)["L-1-3-1"] == pytest.approx(120)


def test_a_later_record_replaces_one_of_the_same_id_with_a_notice(tmp_path):
    file = triangle(35)
    file.line(3, 1, 0.2)
    file.switch(1, 2, 0.1, on=0, name="1")
    case = tieline.load(file.save(tmp_path))
    assert base_flows(case.grid)["L-3-1-1"] == pytest.approx(-150)
    assert has_notice(case, "the record in line 18 is left out, as a later one has the same id")


def test_rawx_has_the_same_corrections(tmp_path):
    tables = {
        "caseid": ("ic sbase rev", [0, 100.0, 35]),
        "bus": ("ibus baskv ide area", [[1, 400, 3, 1], [2, 400, 1, None], [3, 400, 1, 2]]),
        "load": ("ibus pl dgenp dgenm", [[3, 400, 100, 1]]),
        "generator": ("ibus pg pt pb", [[1, 300, 900, 0]]),
        "acline": ("ibus jbus xpu", [[1, -3, 0.1]]),
        "sysswd": ("ibus jbus ckt xpu stat", [[2, 3, "@1", 0.05, 1], [1, 3, "@2", 0.05, 0]]),
        "transformer": ("ibus jbus x1_2 tab1", [[1, 2, 0.1, 4]]),
        "impcor": ("itable tap refact imfact", [[4, 0.9, 1, 0], [4, 1.1, 4, 0]]),
    }
    network = {name: {"fields": f.split(), "data": data} for name, (f, data) in tables.items()}
    grid = loaded(tmp_path, json.dumps({"network": network}), "grid.rawx").grid
    assert base_flows(grid)["L-1-3-1"] == pytest.approx(225)
    assert grid.buses.zone.tolist() == ["1", "1", "2"]


@pytest.mark.parametrize("version", [33, 34, 35])
def test_the_second_rating_holds_after_an_outage(tmp_path, version):
    file = triangle(version)
    file.line(1, 3, 0.1, name="2 ", ratings=(250, 320, 350))
    file.line(1, 3, 0.1, name="3", ratings=(250, 9999, 9999))
    file.transformer([1, 2], [(0, 0.1, 100)], [(1, 0, 0, 0)] * 2)
    file.transformer([1, 2, 3], [(0, 0.1, 100)] * 3, [(1, 0, 0, 0)] * 3)
    lines = tieline.load(file.save(tmp_path)).grid.lines
    assert lines.capacity == pytest.approx([900] * 3 + [250] * 2 + [800] * 4)
    np.testing.assert_equal(lines.emergency_capacity, [np.nan] * 3 + [320, np.nan] + [880] * 4)


def test_a_vsc_line_has_the_lower_rating_of_its_converters(tmp_path):
    file = triangle(35)
    file.vsc("LINK", [(1, 1, 100, 0, 400), (3, 2, 90, 0, 350)], ohms=10)
    case = tieline.load(file.save(tmp_path))
    dc = case.grid.dc_lines
    assert (dc.minimum, dc.capacity) == (-350, 350)
    assert (*dc.flow, *dc.loss_fixed) == pytest.approx((100, 10))  # 1 kA at 100 kV.
    assert not has_notice(case, "no limit for HVDC")


def test_what_is_not_modelled_is_named(tmp_path):
    file = triangle(35)
    plain = len(tieline.load(file.save(tmp_path)).notices)
    file.bus(4, kind=1)
    file.generator(4, 0)
    file.line(3, 4, 0.1, conductance=0.01)
    file.load(99, 10)
    file.transformer([3, 4], [(0, 0.1, 100)], [(1, 0, 0, 5)] * 2)
    file.sections["transformer"][0] = "3,4,0,'1',1,1,1,0.002"
    file.add("shunt", "2,'1',1,4.0,20.0", "3,'1',0,4.0,20.0")
    file.add("area", "1,1,250.0,10.0,'NORTH'")
    file.add("multi_section", "1,-3,'&1',1,2")
    file.add("gne", "'ON','model',2,1,3,2,1,0", "1,1,1", "0,5.0", "0")
    file.add("gne", "'OFF','model',1,1,0,0,1,0,1,1", "'A'")
    file.add("multi_terminal", "'STAR',1,0,0,1,2", "1")
    file.add("induction", row(2, "'1'", 0, *[1] * 10, 50))
    case = tieline.load(file.save(tmp_path))
    expected = (
        "generator B4-G1 is in service at a load bus",
        "(GI, GJ) of line L-3-4-1 ",
        "names a bus that the file lacks",
        "T-3-4-1 refers to a correction table",
        "magnetising conductance of transformer T-3-4-1 ",
        "shunt B2-SH1 is left out",
        "(PDES) of area 1 ",
        "multi-section line 1-3-&1 ",
        "GNE device ON is",
        "STAR has no converter at its VCONV",
    )
    assert [words for words in expected if not has_notice(case, words)] == []
    assert len(case.notices) == plain + len(expected)


def test_a_file_that_ends_between_sections_is_named(tmp_path):
    text = triangle(33).text().partition("0 / END OF area")[0]
    assert has_notice(loaded(tmp_path, text), "ends before its area data")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0, 100.0, 33", "1, 100.0, 33", "line 1: IC is 1, so the file holds changes"),
        ("100.0, 33", "100.0, 30", "version 30 cannot be read"),
        ("100.0, 33", "100.0, 36", "version 36 cannot be read"),
        ("100.0, 33", "100.0, 35", r"line \d+: "),
        ("0.001,0.15,", "0.001,,", "line 19: the acline record has no XPU"),
        ("0.001,0.15,", "0.001,O.15,", "line 19: XPU is 'O.15', which is not a finite number"),
        ("4,'A, B/4'", "3,'A, B/4'", "bus 3 is given twice"),
        ("\n2,4,0,", "\n0\n2,4,0,", "line 22: this record stands among the areas"),
        ("100,300,0,", "100,300,400,", "line 13: the generator's PT is below its PB"),
        ("0 / END\nQ", "0 / END\n" * 9 + "1,2\n0\nQ", "after the last section"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(tieline.InputError, match=message):
        loaded(tmp_path, psse_text().replace(old, new))


def test_a_file_cut_off_within_a_section_is_refused(tmp_path):
    with pytest.raises(tieline.InputError, match="ends within a section"):
        loaded(tmp_path, triangle(33).text().partition("2,3,'1'")[0])
