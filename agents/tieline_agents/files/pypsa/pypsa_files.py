"""Give access to the tables of a PyPSA network, laid out as in its CSV folder.

A table is named as its file is: `generators`, the series `generators-p_max_pu`, or the curves
`generators-marginal_cost-pw`. PyPSA has many columns of similar names, so none is taken for a
misspelling.
"""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tieline_agents.files.tables import Problems, Schema, Text
from tieline_agents.files.tables.csv_files import read_csv
from tieline_agents.files.tables.header import check_widths
from tieline_agents.files.tables.numbers import NumberCells
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.errors import InputError, listed

_HEADER_COLUMNS = ("name", "bus", "bus0", "bus1", "carrier", "snapshot", "timestep", "period")
_DATA_SUFFIXES = {".csv", ".tsv", ".json", ".parquet"}
_METADATA_FILES = ("meta.json", "crs.json")


@dataclass(frozen=True, kw_only=True)
class TimeSeries:
    """One attribute's values, with a row per snapshot that is read and a column per component."""

    place: str
    owners: Sequence[str]
    """The name of each column's component."""
    values: Floats
    """The numbers, with NaN for a gap."""
    unclear: Bools
    """The cells that are neither blank nor a number."""

    @classmethod
    def of(cls, place: str, owners: Sequence[str], values: Floats) -> Self:
        """Make a series from a source that holds numbers and not text."""
        return cls(place=place, owners=owners, values=values, unclear=np.zeros(values.shape, bool))

    @classmethod
    def parsed(cls, sheet: Sheet, owners: Sequence[str], rows: Sequence[list[str]]) -> Self:
        """Parse `rows` of cells from `sheet`, each with one cell per owner."""
        values, unclear = parse_numbers([text.strip() for row in rows for text in row], sheet)
        shape = len(rows), len(owners)
        return cls(
            place=sheet.place,
            owners=owners,
            values=values.reshape(shape),
            unclear=unclear.reshape(shape),
        )


class Tables(ABC):
    """A network's tables, whether they come from a folder, a netCDF file or an object."""

    names: list[str]
    """The names of all tables, and of any other data that came with them."""
    has_standard_types = False
    """True if `line_types` and `transformer_types` include PyPSA's standard types."""

    @abstractmethod
    def sheet(self, name: str) -> Sheet:
        """Return a table, which is empty if the network has none of that name."""

    @abstractmethod
    def series(self, name: str, ids: Sequence[str], rows: range, *, all_rows: bool) -> TimeSeries:
        """Return `rows` of a series of some of `ids`. With `all_rows` it must have no others."""

    def place(self, name: str, row: int | None = None) -> str:
        """Return the name of a table, or of one of its rows, for a message."""
        return name


class Folder(Tables):
    def __init__(self, path: Path, problems: Problems, others: Container[str] = ()) -> None:
        """List the folder's tables, apart from the files named in `others`."""
        self._path, self._problems = path, problems
        files = [file for file in data_files(path) if file.name not in others]
        self.names = [file.name.removesuffix(".csv") for file in files]
        if "buses" not in self.names:
            raise InputError(
                f"{path}: this PyPSA folder has no buses.csv. PyPSA's export stops short like this "
                "for a network with scenarios: export one of them, `n.get_scenario(name)`."
            )

    def sheet(self, name: str) -> Sheet:
        return read_sheet(self._path / f"{name}.csv", _HEADER_COLUMNS, self._problems)

    def series(self, name: str, ids: Sequence[str], rows: range, *, all_rows: bool) -> TimeSeries:
        sheet = read_sheet(self._path / f"{name}.csv", ids, self._problems)
        if not (owners := [owner.strip() for owner in sheet.header[1:]]):
            return TimeSeries.of(sheet.place, owners, np.empty((len(rows), 0)))
        if all_rows and len(sheet.rows) != len(rows):
            raise InputError(
                f"{sheet.place}: its rows number {len(sheet.rows)}, and the snapshots {len(rows)}. "
                "Give it one row for each snapshot in snapshots.csv."
            )
        if len(sheet.rows) < rows.stop:
            raise InputError(f"{sheet.place}: it has no row for the snapshot. Add one.")
        texts = []
        for row in rows:
            start, width = sheet.starts[row], min(sheet.widths[row], len(sheet.header))
            padding = [""] * (len(sheet.header) - width)
            texts.append(sheet.cells[start + 1 : start + width] + padding)
        return TimeSeries.parsed(sheet, owners, texts)

    def place(self, name: str, row: int | None = None) -> str:
        file = name if "." in name else f"{name}.csv"
        return file if row is None else f"{file}, row {row}"


def data_files(path: Path) -> list[Path]:
    """Return the files in a folder that may hold a part of its network."""
    try:
        return sorted(file for file in path.iterdir() if _holds_data(file))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def is_pypsa_folder(path: Path) -> bool:
    """Tell PyPSA's tables from ours. It calls the buses' id column `name`, and we call it `bus`."""
    if not os.path.exists(path / "buses.csv"):
        return "pypsaversion" in _header(path / "network.csv")
    header = _header(path / "buses.csv")
    has_pypsa_file = any(os.path.exists(path / file) for file in ("network.csv", "snapshots.csv"))
    return (has_pypsa_file or "vnom" in header) and "name" in header and "bus" not in header


def read_sheet(path: Path, columns: Iterable[str], problems: Problems) -> Sheet:
    """Read a CSV file, or nothing if it is absent. The header row names most of `columns`."""
    if not os.path.isfile(path):
        return sheet_of(str(path), [], [])
    sheet = read_csv(path, Schema(path.stem, tuple(map(Text, columns))), problems)
    check_widths(sheet, 1, problems)
    return sheet


def cells(sheet: Sheet, *names: str) -> list[str]:
    """Return the first of these columns that the sheet has, or blanks. An exact spelling wins."""
    header = list(map(plain, sheet.header))
    hits = [sheet.header.index(name) for name in names if name in sheet.header]
    hits += [header.index(plain(name)) for name in names if plain(name) in header]
    return [cell.strip() for cell in sheet.column(hits[0])] if hits else [""] * len(sheet.rows)


def parse_version(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,9}", text)[:2]))


def written_before(tables: Tables, version: tuple[int, int]) -> bool:
    """Tell whether the network states a version of PyPSA that is earlier than `version`."""
    stated = "".join(cells(tables.sheet("network"), "pypsa_version")[:1])
    return () < parse_version(stated) < version


def parse_numbers(texts: list[str], sheet: Sheet) -> tuple[Floats, Bools]:
    """Return the values, with NaN for a blank, and mark the other cells that hold no number."""
    # A blank would take all the cells off the fast path.
    texts = [text or "nan" for text in texts]
    values = NumberCells(texts, percent=False).resolve([], sheet.delimiter)[0]
    unclear = np.isnan(values)
    unclear[unclear] = [texts[k].lower() != "nan" for k in np.flatnonzero(unclear).tolist()]
    return values, unclear


def sheet_of(name: str, header: Iterable[object], rows: Iterable[list[str]]) -> Sheet:
    """Make a sheet of rows that did not come from a CSV file."""
    return Sheet.from_rows(name, list(map(str, header)), 1, ",", enumerate(rows, 2))


def scenarios_error(scenarios: Sequence[str]) -> InputError:
    return InputError(
        f"The PyPSA network has scenarios ({listed(scenarios)}), and a stochastic network "
        f"cannot be read. Give one of them: `n.get_scenario({scenarios[0]!r})`, or its export."
    )


def _header(path: Path) -> set[str]:
    try:
        return set(map(plain, read_sheet(path, ["name", "bus"], Problems()).header))
    except InputError:
        return set()


def _holds_data(file: Path) -> bool:
    suffixes = {suffix.lower() for suffix in file.suffixes}
    ignored = file.name in _METADATA_FILES or file.name.startswith((".", "~"))
    return bool(suffixes & _DATA_SUFFIXES) and not ignored and os.path.isfile(file)
