import pytest

from helpers.table_files import contents, write_tables
from tieline.inputs import bundled, load
from tieline_protocol.errors import InputError


@pytest.mark.parametrize("name", bundled.names())
def test_bundled_cases_load_cleanly_and_describe_themselves(name):
    assert load(name).notices == ()
    assert bundled.describe(name)


def test_a_copy_is_the_same_case_and_is_never_overwritten(tmp_path):
    copy = bundled.copy("rts24", tmp_path / "mine")
    assert contents(load(copy).grid) == contents(load("rts24").grid)
    with pytest.raises(InputError, match="already holds"):
        bundled.copy("atc6", copy)
    assert len(load(copy).grid.buses) == 24


def test_a_local_case_wins_over_the_bundled_one_but_other_folders_do_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "atc6").mkdir()
    assert len(load("atc6").grid.buses) == 6
    write_tables(tmp_path / "atc6")
    case = load("atc6")
    assert len(case.grid.buses) == 3
    assert "not the bundled case" in case.notices[0]


def test_a_case_without_a_grid_names_the_missing_table(tmp_path):
    (tmp_path / "orders.csv").write_text("zone,side,price,quantity\n")
    case = load(tmp_path)
    assert "orders" in case.tables
    with pytest.raises(InputError, match=r"Add buses\.csv"):
        _ = case.grid


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("RTS24x", "Did you mean rts24"),
        ("nowhere", "no such file, folder or bundled case"),
        (".", "no tables found"),
        ("a.csv", "Give the folder"),
        ("a.mat", "no MATPOWER case can be read"),
        ("a.xlsx", "cannot be read as a workbook"),
        ("a.m", "mpc.bus is missing"),
        (None, "The case must be"),
    ],
)
def test_unusable_sources(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    for suffix in ("csv", "mat", "xlsx", "m"):
        (tmp_path / f"a.{suffix}").touch()
    with pytest.raises(InputError, match=message):
        load(source)
