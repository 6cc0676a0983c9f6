"""Define the records of a PSS/E case: the fields that bear on a DC flow, under RAWX's names."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from tieline_agents.files.tables import value_limits
from tieline_agents.files.tables.problems import quote
from tieline_protocol.errors import InputError

Record = dict[str, Any]
"""A record's values by field. The key `place` says where in the file it stands."""

VERSIONS = range(32, 36)
WINDINGS = (1, 2, 3)
WINDING_PAIRS = ("1_2", "2_3", "3_1")


def _numbered(numbers: tuple[int | str, ...], fields: Mapping[str, object]) -> dict[str, object]:
    return {name.format(n): default for n in numbers for name, default in fields.items()}


_BRANCH = {"ibus": int, "jbus": int, "ckt": "1", "stat": 1, "rate1": 0.0, "rate2": 0.0}
FIELDS: dict[str, Mapping[str, object]] = {
    "caseid": {"ic": 0, "sbase": 100.0, "rev": 0},
    "bus": {"ibus": int, "baskv": 0.0, "ide": 1, "area": 1, "zone": 1},
    "load": {"ibus": int, "loadid": "1", "stat": 1, "dgenm": 0}
    | dict.fromkeys(("pl", "ip", "yp", "dgenp"), 0.0),
    "fixshunt": {"ibus": int, "shntid": "1", "stat": 1, "gl": 0.0},
    "generator": {"ibus": int, "machid": "1", "stat": 1, "pg": 0.0, "pt": 9999.0, "pb": -9999.0},
    "acline": _BRANCH | {"rpu": 0.0, "xpu": float, "gi": 0.0, "gj": 0.0},
    "sysswd": _BRANCH | {"xpu": 0.0001},
    "transformer": {"ibus": int, "jbus": int, "kbus": 0, "ckt": "1", "stat": 1}
    | {"cw": 1, "cz": 1, "mag1": 0.0, "zcod": 0}
    | _numbered(WINDING_PAIRS, {"r{}": 0.0, "x{}": math.nan, "sbase{}": 0.0})
    | _numbered(WINDINGS, {"windv{}": math.nan, "nomv{}": 0.0, "ang{}": 0.0})
    | _numbered(WINDINGS, {"wdg{}rate1": 0.0, "wdg{}rate2": 0.0, "cod{}": 0, "tab{}": 0}),
    "area": {"iarea": int, "pdes": 0.0},
    "twotermdc": {"name": str, "mdc": 0, "ipr": int, "ipi": int}
    | dict.fromkeys(("rdc", "setvl", "vschd", "rcomp"), 0.0),
    "vscdc": {"name": str, "mdc": 1, "rdc": 0.0}
    | _numbered((1, 2), {"ibus{}": int, "type{}": int, "dcset{}": 0.0, "smax{}": 0.0})
    | _numbered((1, 2), {"aloss{}": 0.0, "bloss{}": 0.0, "minloss{}": 0.0, "imax{}": 0.0}),
    "impcor": {"itable": int, "tap": 0.0, "refact": 0.0, "imfact": 0.0},
    "ntermdc": {"name": str, "nconv": int, "ndcbs": int, "ndcln": int}
    | {"mdc": 0, "vconv": 0, "vconvn": 0},
    "ntermdcconv": {"name": str, "ib": int, "setvl": 0.0, "cnvcod": 1},
    "msline": {"ibus": int, "jbus": int, "mslid": "&1"},
    "facts": {"name": str, "ibus": int, "jbus": 0, "mode": 1, "pdes": 0.0, "set2": 0.0},
    "gne": {"name": str, "stat": 1},
    "indmach": {"ibus": int, "imid": "1", "stat": 1, "pset": 0.0},
    "sub": {"isub": int},
    "subnode": {"isub": int, "inode": int, "ibus": int, "stat": 1},
    "subswd": {"isub": int, "inode": int, "jnode": int, "swdid": "1", "type": 1, "stat": 1},
    "subterm": {"isub": int, "inode": int, "type": str, "eqid": "1"}
    | {"ibus": int, "jbus": 0, "kbus": 0},
}
"""Each field's default, or its type if it must be given. NaN is settled by other fields."""
BUS_FIELDS = ("ibus", "jbus", "kbus", "ipr", "ipi", "ibus1", "ibus2", "ib")
_UNSIGNED = frozenset((*BUS_FIELDS, "vconv", "vconvn", "inode", "jnode"))
"""The fields on which a minus sign only marks the metered end."""


@dataclass(frozen=True)
class PsseCase:
    base_mva: float
    version: int
    tables: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))

    def __getitem__(self, table: str) -> list[Record]:
        return self.tables[table]

    def add(self, table: str, cells: Mapping[str, object], place: str) -> Record:
        self[table].append(record := _typed(table, cells, place))
        return record


def new_case(cells: Mapping[str, object], place: str) -> PsseCase:
    """Return an empty case. Refuse the header of a change file, or of an unknown version."""
    header = _typed("caseid", cells, place)
    if header["rev"] not in VERSIONS:
        version = f"version {header['rev']}" if header["rev"] else "a file that states no version"
        raise InputError(
            f"{place}: {version} cannot be read. Save it from PSS/E in a version from "
            f"{VERSIONS[0]} to {VERSIONS[-1]}."
        )
    if header["ic"]:
        raise InputError(
            f"{place}: IC is {header['ic']}, so the file holds changes to another case. "
            "Apply them in PSS/E, and save the whole case."
        )
    if header["sbase"] <= 0:
        raise InputError(f"{place}: SBASE must be above zero.")
    return PsseCase(base_mva=header["sbase"], version=header["rev"])


def _typed(table: str, cells: Mapping[str, object], place: str) -> Record:
    """Convert the cells of one record. A cell that is absent or empty takes its default."""
    record: Record = {"place": place}
    for name, default in FIELDS[table].items():
        cell = cells.get(name)
        if cell is None or cell == "":
            if isinstance(default, type):
                raise InputError(f"{place}: the {table} record has no {name.upper()}. Add it.")
            record[name] = default
        elif default is str or isinstance(default, str):
            record[name] = str(cell)
        else:
            value = number(cell, name, place, whole=default is int or isinstance(default, int))
            record[name] = abs(value) if name in _UNSIGNED else value
    return record


def number(cell: object, name: str, place: str, *, whole: bool) -> float:
    try:
        value = float(str(cell).upper().replace("D", "E"))  # Fortran writes 1.0D-3.
    except ValueError:
        value = math.nan
    if not abs(value) < value_limits.INFINITE or (whole and not value.is_integer()):
        raise InputError(
            f"{place}: {name.upper()} is {quote(str(cell))}, which is not a "
            f"{'whole' if whole else 'finite'} number. Check the record, and the version in the "
            "file's first line."
        )
    return int(value) if whole else value


def buses_of(record: Record) -> list[int]:
    """Return the numbers of the buses that a piece of equipment joins, in the record's order."""
    return [record[name] for name in BUS_FIELDS if record.get(name)]


def in_service(records: list[Record]) -> Iterator[Record]:
    return (record for record in records if record["stat"])


def branch_id(record: Record) -> str:
    """Return pypowsybl's id for a line or a transformer."""
    return "-".join(["T" if "kbus" in record else "L", *map(str, buses_of(record)), record["ckt"]])
