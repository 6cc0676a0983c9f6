"""Periods, series, storage and ramps in tables."""

import csv
import gzip
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import openpyxl
import pytest

import tieline
from helpers.period_cases import DAY, write_day
from helpers.table_files import contents, write_folder, write_tables
from tieline_agents.data.period_grids import VARYING, by_period, in_period
from tieline_agents.files.grid_tables.grid_writer import write_grid

STORAGE = "storage,bus,charge_capacity,discharge_capacity,energy_capacity"


def series(name, *values):
    return f"period,{name}\nnight,{values[0]}\nday,{values[1]}\npeak,{values[2]}\n"


def test_every_kind_of_table_is_read(tmp_path):
    case = tieline.load(write_day(tmp_path))
    grid = case.grid
    assert case.notices == ()
    assert grid.periods.hours.tolist() == [8, 12, 4]
    assert grid.periods.weights.tolist() == [8, 12, 6]
    assert by_period(grid, "loads.demand").tolist() == [[30, 80], [55, 110], [70, 151.25]]
    assert by_period(grid, "generators.capacity").tolist() == [
        [300, 100],
        [300, 200],
        [300, np.inf],
    ]
    assert by_period(grid, "lines.shift")[1, 1] == np.radians(3)
    assert by_period(grid, "dc_lines.minimum").ravel().tolist() == [-11, -12, -13]
    assert grid.generators.ramp_up.tolist() == [40, np.inf]
    assert contents(grid)["storage"]["initial_energy"] == [30, None]
    assert grid.storage.charge_efficiency.tolist() == [0.9, 1]
    assert in_period(grid, 2).scenarios.available.tolist() == [[15], [60]]
    assert in_period(grid, 0).scenarios.ids.tolist() == ["calm"]


@pytest.mark.parametrize("name", [f"{t}.{c}" for t, columns in VARYING.items() for c in columns])
def test_every_column_that_may_vary_does_and_is_written_back(tmp_path, name):
    table, column = name.split(".")
    owner = {"loads": "town", "generators": "gas", "renewables": "wind", "lines": "inner"}
    owner |= {"dc_lines": "cable", "storage": "battery"}
    fixed = {key: None for key in DAY if "-" in key} | {"scenarios": None}
    fixed["dc_lines"] = "line,from_bus,to_bus,capacity,minimum\ncable,b2,a1,20,0\n"
    fixed[f"{table}-{column}"] = series(owner[table], 0.25, 0.5, 0.125)
    if column == "output":
        fixed["generators"] = "generator,bus,capacity,cost,output\ncoal,a1,9,1,5\ngas,a1,9,1,\n"
    grid = tieline.load(write_day(tmp_path / "in", **fixed)).grid
    values = by_period(grid, name)[:, getattr(grid, table).ids == owner[table]].ravel()
    assert (np.degrees(values) if column == "shift" else values) == pytest.approx(
        [0.25, 0.5, 0.125]
    )
    write_grid(grid, tmp_path / "out")
    assert contents(tieline.load(tmp_path / "out").grid) == contents(grid)


@pytest.mark.parametrize("periods", ["all", "day..peak"])
def test_a_written_grid_is_read_back_and_leaves_nothing_behind(tmp_path, periods):
    more = {"renewables-capacity": series("wind", 70, 80, 90)}
    more["scenarios"] = DAY["scenarios"].replace("night,calm,1,5", "night,calm,1,65")
    grid = tieline.load(write_day(tmp_path / "in", **more), periods=periods).grid
    write_grid(grid, tmp_path / "out")
    assert contents(tieline.load(tmp_path / "out").grid) == contents(grid)
    write_grid(plain := tieline.load("atc6").grid, tmp_path / "out")
    assert contents(tieline.load(tmp_path / "out").grid) == contents(plain)


@pytest.mark.parametrize(
    ("scenarios", "available"),
    [(None, [10, 70, 30]), ("scenario,probability,wind\nonly,1,40\n", [10, 40, 30])],
)
def test_a_renewables_capacity_bounds_each_period(tmp_path, scenarios, available):
    more = {"renewables-capacity": series("wind", 10, 70, 30), "scenarios": scenarios}
    case = tieline.load(write_day(tmp_path, **more))
    assert [in_period(case.grid, t).scenarios.available.item() for t in range(3)] == available
    assert len(case.notices) == (scenarios is not None)


@pytest.mark.parametrize(
    ("wanted", "chosen"),
    [("all", "1 2 3"), (2, "2"), (0, "1"), ("2..3", "2 3"), ("0..2", "1 2 3"), ("0..3", "1 2 3")],
)
def test_periods_are_chosen_by_name_or_else_by_position(tmp_path, wanted, chosen):
    write_tables(tmp_path, periods="period\n1\n2\n3\n")
    assert tieline.load(tmp_path, periods=wanted).grid.periods.ids.tolist() == chosen.split()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": "dawn"}, "no period 'dawn'"),
        ({"periods": "0..3"}, "no period '3'"),
        ({"periods": "peak..day"}, "peak comes after day"),
        ({"periods": "all", "snapshot": 0}, "not both"),
    ],
)
def test_a_bad_choice_is_refused(tmp_path, options, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.load(write_day(tmp_path), **options)


def test_without_periods_storage_and_ramps_are_named_and_left_out(tmp_path):
    fixed = {key: None for key in DAY if "-" in key or key in ("periods", "scenarios")}
    case = tieline.load(write_day(tmp_path, **fixed), periods="all")
    assert case.grid.periods is None
    assert not len(case.grid.storage)
    assert np.isinf(case.grid.generators.ramp_up).all()
    assert ["play" in notice for notice in case.notices] == [True, True]
    with pytest.raises(tieline.InputError, match="no grid with periods"):
        tieline.load(tmp_path, periods=0)


FAULTS = [
    ("periods", None, "periods table is missing"),
    ("periods", "period\nnight\nday\npeak\nday\n", "row 5: period 'day' is already in row 3"),
    ("periods", "period\n2024-05-01 02:00\n2024-05-01 02:00\n", "already in row 2"),
    ("periods", "period,hours\nnight,0\nday,1\npeak,1\n", "hours '0' is zero"),
    ("loads-demand", "period,town\nnight,1\npeak,2\n", "no row for period day"),
    ("loads-demand", series("town", 1, 2, 3) + "day,4\n", "period 'day' is already in row 3"),
    ("loads-demand", series("town", 1, 2, 3) + "dusk,4\n", "'dusk' is not in the periods"),
    ("loads-demand", series("twon", 1, 2, 3), "'twon' is not in the loads table. Did you mean"),
    ("loads-demand", series("town", 1, "", 3), "period 'day': load town is blank"),
    ("loads-demand", series("town,town", "1,1", "1,1", "1,1"), "appears twice"),
    ("loads-demand", series("town,", "1,1", "1,1", "1,1"), "values but no id"),
    ("load-voll", series("town", 1, 2, 3), "Did you mean loads-voll.csv"),
    ("lines-reactance", series("tie", 1, 2, 3), "can vary: lines-capacity, lines-shift"),
    ("ties-capacity", series("tie", 1, 2, 3), "no series that can be read"),
    ("lines-capacity", series("tie", 1, -2, 3), "period 'day': line tie '-2' is negative"),
    ("generators-capacity", series("coal", 50, 5, 50), "period day: generator 'coal' has minimum"),
    ("dc_lines-loss_rate", series("cable", 0.02, 0.03, 0), "period day: line 'cable'.*both ways"),
    ("storage-charge_efficiency", series("lake", 1, 1, 90), "period peak: storage 'lake'.*above 1"),
    ("storage", f"{STORAGE},initial_energy\nlake,a2,1,1,8,9\n", "limits of storage lake"),
    ("storage-energy_minimum", series("battery", 0, 11, 0), "period day: storage 'battery'"),
    ("storage-inflow", series("lake", -20, 0, 0), "'lake' can hold at most -58 MWh.*night"),
    ("storage-inflow", series("battery", -5.1, -5.1, -5.1), "'battery' cannot end period peak"),
    ("scenarios", "period,scenario,probability,wind\nday,s,1,5\n", "no row for period night"),
    ("scenarios", DAY["scenarios"].replace("0.75", "0.5"), "of period peak sum to 0.75"),
    ("renewables-capacity", series("wind", 60, 39, 60), "period 'day': wind '40' is above"),
]


@pytest.mark.parametrize(("table", "text", "message"), FAULTS)
def test_a_fault_is_named_with_its_period_and_its_id(tmp_path, table, text, message):
    with pytest.raises(tieline.InputError, match=message) as error:
        tieline.load(write_day(tmp_path, **{table: text}))
    assert tmp_path.name in str(error.value)


def timed(folder, periods, rows):
    """The demand of each period, if that of each row is its number."""
    tables = {"buses": "bus\na\n", "loads": "load,bus,demand\nd,a,0\n"}
    tables["periods"] = "\n".join(["period", *periods])
    tables["loads-demand"] = "\n".join(["period;d", *(f"{t};{n}" for n, t in enumerate(rows))])
    case = tieline.load(write_folder(folder, **tables))
    return by_period(case.grid, "loads.demand").ravel().tolist(), case.notices


SPELLINGS = ["%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M"]
SPELLINGS += ["%Y-%m-%d %H:%M+01:00", "%m/%d/%y %I:%M %p", "%d/%m/%Y %H:%M", "%Y/%m/%d %H:%M"]
SPELLINGS += ["%d-%b-%y %H:%M", "%B %d %Y %H:%M"]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_match_however_they_are_spelt(tmp_path, spelling):
    times = [datetime(2024, 1, 2, 22) + timedelta(hours=n) for n in range(4)]
    iso, other = [str(t) for t in times], [t.strftime(spelling) for t in times]
    assert timed(tmp_path, iso, other[::-1])[0] == [3, 2, 1, 0]
    assert timed(tmp_path, other, iso[::-1])[0] == [3, 2, 1, 0]


AUTUMN = {
    "local": [f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)],
    "german": [f"27.10.2024 0{hour}:00" for hour in (1, 2, 2, 3)],
    "offsets": [f"2024-10-27T0{h}:00+0{o}:00" for h, o in ((1, 2), (2, 2), (2, 1), (3, 1))],
    "utc": ["2024-10-26T23:00Z", *(f"2024-10-27T0{hour}:00Z" for hour in range(3))],
}


@pytest.mark.parametrize("periods", AUTUMN)
@pytest.mark.parametrize("rows", AUTUMN)
def test_the_hour_that_comes_twice_is_told_apart(tmp_path, periods, rows):
    assert timed(tmp_path, AUTUMN[periods], AUTUMN[rows])[0] == [0, 1, 2, 3]
    assert timed(tmp_path, AUTUMN[periods], AUTUMN[rows][::-1])[0] == [3, 2, 1, 0]


def test_a_spreadsheets_day_numbers_are_times(tmp_path):
    periods = ["2024-01-15", "2024-01-15 01:00"]
    assert timed(tmp_path, periods, ["45306,04167", "45306"])[0] == [1, 0]


def test_steps_of_another_length_get_a_notice_but_a_skipped_hour_does_not(tmp_path):
    spring = [f"2024-03-31 0{hour}:00" for hour in (0, 1, 3, 4)]
    assert timed(tmp_path, spring, spring)[1] == ()
    quarters = [f"2024-03-31 00:{minute}" for minute in (15, 30, 45)]
    assert "steps of 0.25 hours" in timed(tmp_path, quarters, quarters)[1][0]


def test_a_workbook_and_packed_files_give_the_same_grid(tmp_path):
    folder = write_day(
        tmp_path / "day", **{"storage-discharge_efficiency": series("lake", 1, 0.5, 1)}
    )
    expected, book = contents(tieline.load(folder).grid), openpyxl.Workbook()
    for file in sorted(folder.iterdir()):
        sheet = book.create_sheet(file.name[:31])
        for row in csv.reader(file.read_text().splitlines()):
            sheet.append(row)
        file.with_suffix(".csv.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    book.save(tmp_path / "day.xlsx")
    assert contents(tieline.load(tmp_path / "day.xlsx").grid) == expected
    assert contents(tieline.load(folder).grid) == expected


def test_entsoes_intervals_come_twice_in_autumn(answer):
    assert answer("dispatch interval_names_clock_change")["total_cost"] == pytest.approx(2600)


@pytest.mark.parametrize("day", ["26.10.2025 ", ""])
def test_quarter_intervals_come_twice_in_autumn(tmp_path, day):
    marks = ["02:00", "02:15", "02:30", "02:45"] * 2 + ["03:00", "03:15"]
    names = [f"{day}{start} - {day}{end}" for start, end in pairwise(marks)]
    assert timed(tmp_path, names, names)[0] == list(range(9))


@pytest.mark.parametrize("day", ["30.03.2025 ", ""])
@pytest.mark.parametrize("blank", ["", "N/A", "-"])
@pytest.mark.parametrize("listed", [False, True])
def test_the_skipped_hour_may_be_blank(tmp_path, day, blank, listed):
    names = [f"{day}0{hour}:00 - {day}0{hour + 1}:00" for hour in (1, 2, 3)]
    rows = (f"{name},{mw}" for name, mw in zip(names, (5, blank, 7), strict=True))
    tables = {"buses": "bus\na\n", "loads": "load,bus,demand\nd,a,0\n"}
    tables["periods"] = "\n".join(["period", *(names if listed else names[::2])])
    tables["loads-demand"] = "\n".join(["period,d", *rows])
    case = tieline.load(write_folder(tmp_path, **tables))
    assert by_period(case.grid, "loads.demand").ravel().tolist() == [5, 7]
    assert any("clock skips" in notice for notice in case.notices)


def test_that_hour_is_kept_if_it_has_values(tmp_path):
    names = [f"30.03.2025 0{hour}:00 - 30.03.2025 0{hour + 1}:00" for hour in (1, 2, 3)]
    assert timed(tmp_path, names, names) == ([0, 1, 2], ())


def with_column(folder, column):
    tables = {"buses": "bus\na\n", "loads": "load,bus,demand\ntown,a,0\nnode,a,1\n"}
    tables |= {"periods": "period\n1\n", "loads-demand": f"period,{column},town\n1,3,5\n"}
    return tieline.load(write_folder(folder, **tables))


@pytest.mark.parametrize("column", ["Remarks", "comment", "NOTES", "Comment 2", "Bemerkung"])
def test_remarks_in_a_series_are_left_out_and_named(tmp_path, column):
    case = with_column(tmp_path, column)
    assert by_period(case.grid, "loads.demand").tolist() == [[5, 1]]
    assert any(column in notice for notice in case.notices)


@pytest.mark.parametrize("column", ["nodde", "note", "village"])
def test_a_misspelt_id_is_no_remark(tmp_path, column):
    with pytest.raises(tieline.InputError, match=f"'{column}' is not in the loads table"):
        with_column(tmp_path, column)
