"""Read the sheets of an .xlsx workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from tieline_agents.files.tables import value_limits
from tieline_agents.files.tables.schema import Schema
from tieline_agents.files.tables.sheet import Sheet, StoredNumber, check_extent
from tieline_agents.files.tables.table_files import check_size
from tieline_protocol.errors import InputError

SUFFIXES = (".xlsx", ".xlsm")


def sheet_titles(path: Path) -> list[str]:
    with _opened(path, computed=False) as book:
        return [sheet.title for sheet in book.worksheets]


def read_sheet(path: Path, title: str, schema: Schema) -> Sheet:
    place = f"{path}, sheet {title}"
    rows = _read_rows(path, title, place)
    if not rows:
        raise InputError(f"{place}: the sheet is empty. Add a header and rows, or remove it.")
    fits = [schema.fit(row) for _, row in rows[: value_limits.HEADER_ROWS]]
    if schema.header_optional and max(fits) < len(schema.columns):
        return Sheet.from_rows(place, schema.names, rows[0][0], None, rows)
    start = fits.index(max(fits))
    number, header = rows[start]
    return Sheet.from_rows(place, header, number, None, rows[start + 1 :])


@contextmanager
def _opened(path: Path, *, computed: bool) -> Iterator[Any]:
    # Imported here so that nodes which read only CSV start faster.
    import openpyxl

    try:
        check_size(path, path.stat().st_size)
        with zipfile.ZipFile(path) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(), path.open("rb") as file:
            # The warnings are about styles and extensions, which do not affect values.
            warnings.simplefilter("ignore")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book:
                yield book
    except InputError:
        raise
    except Exception as error:
        # On a damaged file openpyxl passes on whatever its ZIP and XML parsers raise.
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx, without a "
            "password."
        ) from error


def _read_rows(path: Path, title: str, place: str) -> list[tuple[int, list[str]]]:
    rows: dict[int, list[str]] = {}
    formulas: dict[int, list[int]] = {}
    for number, cells in _cells(path, title, place, computed=False):
        rows[number] = [_text(cell) for cell in cells]
        if positions := [i for i, cell in enumerate(cells) if cell.data_type == "f"]:
            formulas[number] = positions
    if formulas:
        for number, cells in _cells(path, title, place, computed=True):
            for i in formulas.get(number, ()):
                # A formula that was never calculated is kept, or it would pass for a blank.
                if cells[i].value is not None or cells[i].data_type != "n":
                    rows[number][i] = _text(cells[i])
    return [(number, row) for number, row in rows.items() if "".join(row).strip()]


def _cells(path: Path, title: str, place: str, *, computed: bool) -> Iterator[tuple[int, Any]]:
    with _opened(path, computed=computed) as book:
        sheet = book[title]
        # Some programs record a wrong extent, which would cut the table short.
        sheet.reset_dimensions()
        count = 0
        for number, cells in enumerate(sheet.iter_rows(), 1):
            count += len(cells)
            check_extent(place, number, count)
            if cells:
                yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        # An id such as 007 is often the number 7, displayed with the format 000.
        style = _number_format(cell)
        return StoredNumber(text.zfill(len(style)) if set(style) == {"0"} else text)
    if isinstance(value, datetime):
        # A time that was filled down by adding hours drifts by some milliseconds.
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return value.isoformat(timespec="seconds" if value.second else "minutes")
    return value.isoformat() if isinstance(value, date) else str(value)


def _number_format(cell: Any) -> str:
    try:
        return str(cell.number_format)
    except IndexError:  # The workbook lacks the style that the cell refers to.
        return ""
