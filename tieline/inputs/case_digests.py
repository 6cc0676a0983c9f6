"""Compute the digests that tell a resumed run whether its case is still the same.

The files are digested apart from the grid that is read from them, and the grid column by column.
So a changed file can be told from a corrected reader, and both from a grid that has a new column.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from tieline.inputs.case import Case
from tieline_agents.files.folder_digests import file_digest, table_digests
from tieline_agents.files.powsybl.powsybl_files import cgmes_parts
from tieline_agents.files.pypsa.pypsa_files import is_pypsa_folder

Verdict = Literal["same", "reread", "unsure", "other"]
"""The result of a comparison. `reread` means the same files, read differently, and `unsure` either
that or changed files."""

_COLUMN_DIGITS = 16
"""Hexadecimal digits kept per column: enough against accidents, and run.json stays readable."""
_OPTIONAL_COLUMNS = ("periods.ids", "operators.snapshot")
"""Columns that a run lacks by the user's choice, and not because its release did."""
_PATH_OPTIONS = ("market", "atcs")
"""Settings that are recorded as a path. Outages and shift keys are recorded as their own digest,
and a file of zones is part of the case."""


@dataclass(frozen=True)
class CaseDigests:
    files: tuple[str, ...]
    """The digest of the case's files, then earlier releases' forms. Empty for a case in memory."""
    choices: str
    """The digest of the zones, the snapshot and the periods that were asked for."""
    columns: Mapping[str, str]
    """The digest of each column of the grid, by `table.column`."""
    grid_only: bool
    """True if the grid is all that is read from the files."""

    @staticmethod
    def of(case: Case, source: object, zones: object, snapshot: object) -> "CaseDigests":
        tables = case.partitioned.tables() if case.partitioned else case.tables
        zone_file = file_digest(path) if (path := _path(zones)) else b""
        choices = [zone_file or str(zones), str(snapshot)]
        columns = dict(_columns(case.optional_grid, ""))
        if (periods := case.periods) is not None:
            choices.append(repr(periods.ids.tolist()))
            columns |= _columns(periods, "periods")
        if case.partitioned is not None and case.partitioned.choices.snapshot is not None:
            columns["operators.snapshot"] = case.partitioned.choices.snapshot
        return CaseDigests(
            files=table_digests(tables.path) if tables else _source_digests(source),
            choices=_digest(repr(tuple(choices)).encode()),
            columns={
                name: _digest(_canonical(column))[:_COLUMN_DIGITS]
                for name, column in columns.items()
            },
            grid_only=tables is None,
        )

    def compare(
        self, files: str, choices: str, columns: Mapping[str, str], same_code: bool
    ) -> Verdict:
        """Compare with a run's recorded digests, ignoring columns that its release lacked."""
        same_grid = all(self.columns.get(name) == digest for name, digest in columns.items())
        same_grid &= all((name in columns) == (name in self.columns) for name in _OPTIONAL_COLUMNS)
        if same_grid and (self.grid_only or files == self.files[0]):
            return "same"
        if same_code or choices != self.choices:
            return "other"
        if files in self.files:
            return "reread"
        return "other" if files and self.files else "unsure"


def option_digests(settings: Mapping[str, object]) -> dict[str, tuple[str, ...]]:
    """Return by setting the digest of the tables that it names, then earlier releases' forms."""
    paths = {name: _path(settings.get(name)) for name in _PATH_OPTIONS}
    return {
        name: table_digests(path) for name, path in paths.items() if path and os.path.exists(path)
    }


def _path(source: object) -> Path | None:
    return Path(os.path.expanduser(source)) if isinstance(source, str | os.PathLike) else None


def _source_digests(source: object) -> tuple[str, ...]:
    """Digest another tool's file, or the PyPSA tables or CGMES profiles in a folder."""
    if (path := _path(source)) is None:
        return ()
    if not path.is_dir():
        return (file_digest(path).hex(),)
    files = [*path.glob("*.csv")] if is_pypsa_folder(path) else cgmes_parts(path)
    named = sorted((file.name, file_digest(file)) for file in files)
    return (_digest(repr(named).encode()),)


def _columns(value: object, name: str) -> Iterator[tuple[str, object]]:
    if is_dataclass(value):
        for field in fields(value):
            yield from _columns(getattr(value, field.name), f"{name}.{field.name}".lstrip("."))
    elif value is not None:
        yield name, value


def _canonical(column: object) -> bytes:
    """Encode only the values, whatever the width of a string, a number's type or the sign of 0."""
    if isinstance(column, Mapping | tuple):  # The series by name, or the scenarios by period.
        parts = sorted(column.items()) if isinstance(column, Mapping) else enumerate(column)
        columns = [named for key, part in parts for named in _columns(part, str(key))]
        return repr([(name, _digest(_canonical(values))) for name, values in columns]).encode()
    values = np.asarray(column)
    if values.dtype.kind in "biuf":
        return np.asarray(values.astype("<f8") + 0.0).tobytes()
    return repr(values.ravel().tolist()).encode()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
