"""A file as people really save it gives the same grid as the clean one."""

import gzip
import re
import unicodedata

import openpyxl
import pytest

from helpers.table_files import CLEAN, contents, write_tables
from tieline_agents.files.grid_tables.grid_reader import read_grid
from tieline_agents.files.tables import TableSet
from tieline_protocol.errors import InputError


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows code page": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "separator hint": lambda text: "sep=;\n" + european(text),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands commas": lambda text: text.replace("1500", '"1,500"').replace("2400.5", '"2,400.5"'),
    "thousands points": lambda text: european(text).replace("1500", "1.500"),
    "thousands spaces": lambda text: european(text).replace("2400", "2\u202f400"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "full-width digits": lambda text: text.replace("120", "\uff11\uff12\uff10"),
    "percentages": lambda text: text.replace("0.25", "25%").replace("0.75", "75 %"),
    "everything quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "padded cells": lambda text: text.replace(",", " , "),
    "header case and spaces": header(lambda line: line.replace("_", " ").upper()),
    "units in the header": header(lambda line: line.replace("capacity", "Capacity (MW)")),
    "title": lambda text: 'Bus, line and "load data; 2025\n\n' + text,
    "empty rows": each_line(lambda line: f"\n,,\n{line}\n  "),
    "trailing separators": each_line(lambda line: line + ",,"),
    "trailing separators below the header": lambda text: text.replace("\n", ",\n").replace(
        ",\n", "\n", 1
    ),
    "extra columns": each_line(lambda line: f'index,{line},"a, b\nc"'),
    "columns reversed": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "gzip under a plain name": lambda text: gzip.compress(text.encode()),
}


def read(path):
    return contents(read_grid(TableSet(path)))


@pytest.fixture
def clean(tmp_path):
    return read(write_tables(tmp_path / "clean"))


def test_ids_stay_text(clean):
    assert clean["buses"] == {"ids": ["NA", "007", "Malmö"], "zone": ["NO", "NO", "SE"]}


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(tmp_path, clean, form):
    for name, text in CLEAN.items():
        saved = FORMS[form](text)
        (tmp_path / f"{name}.csv").write_bytes(saved.encode() if isinstance(saved, str) else saved)
    assert read(tmp_path) == clean


def test_file_names_in_any_case_packed_and_among_other_files(tmp_path, clean):
    for name, text in CLEAN.items():
        (tmp_path / f" {name.title()} .CSV.GZ").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "notes.csv").write_bytes(b"\x00\xff")
    (tmp_path / "._buses.csv").write_bytes(b"\x00\xff")
    assert read(tmp_path) == clean


def workbook():
    book = openpyxl.Workbook()
    for name, text in CLEAN.items():
        sheet = book.create_sheet(name.title())
        sheet.append([f"Table of {name}"])
        sheet.append([])
        for line in text.splitlines():
            cells = line.split(",")
            sheet.append([float(c) if re.fullmatch(r"[-.\d]+", c) else c for c in cells])
            for cell in sheet[sheet.max_row]:
                if cell.value == 7:
                    cell.number_format = "000"
    return book


def test_workbook(tmp_path, clean):
    workbook().save(tmp_path / "case.xlsx")
    assert read(tmp_path / "case.xlsx") == clean


def test_uncalculated_formula_is_not_taken_for_a_blank(tmp_path):
    book = workbook()
    book["Lines"]["E4"] = "=3*500"
    book.save(tmp_path / "case.xlsx")
    with pytest.raises(InputError, match=r"sheet Lines, row 4: capacity .* no saved value"):
        read(tmp_path / "case.xlsx")
