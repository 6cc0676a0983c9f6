"""Find the grid in an operator's folder, and hash its files."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from tieline_agents.files.folder_digests import file_digest, table_digests
from tieline_agents.files.foreign import advice_for_tables
from tieline_agents.files.matpower.matpower_reader import is_matpower
from tieline_agents.files.powsybl.powsybl_files import cgmes_parts, is_powsybl
from tieline_agents.files.pypsa.pypsa_files import data_files, is_pypsa_folder
from tieline_agents.files.tables import TableSet
from tieline_agents.files.tables.problems import quote
from tieline_protocol.errors import InputError


class SeveralGridsError(InputError):
    """An operator's folder does not say which grid is meant."""


@dataclass(frozen=True)
class GridSource:
    kind: Literal["tables", "matpower", "pypsa", "powsybl"]
    path: Path


def folder_digest(tables: TableSet) -> str:
    """Hash a folder's tables and its grid's files. With tables alone, it is their own digest."""
    sources = _sources(tables)[0]
    files = [file for source in sources if source.kind != "tables" for file in _files(source)]
    of_tables = table_digests(tables.path)[0]
    if not files:
        return of_tables
    # PyPSA tells its tables apart by their names, so those count too.
    named = [(file.relative_to(tables.path).as_posix(), file_digest(file)) for file in files]
    return hashlib.sha256(repr((of_tables, named)).encode()).hexdigest()


def _files(source: GridSource) -> list[Path]:
    if not source.path.is_dir():
        return [source.path]
    return list(cgmes_parts(source.path) if source.kind == "powsybl" else data_files(source.path))


def _sources(tables: TableSet) -> tuple[list[GridSource], list[GridSource]]:
    """Return the candidates for the zone's grid, and the files that our tables override."""
    folder, sources = tables.path, []
    if is_pypsa_folder(folder):
        sources.append(GridSource("pypsa", folder))
    elif "buses" in tables:
        sources.append(GridSource("tables", folder))
    if profiles := cgmes_parts(folder):  # Together they are one model.
        sources.append(GridSource("powsybl", folder))
    for path in sorted(folder.iterdir()):
        # macOS and editors leave hidden copies beside a file.
        if path.name.startswith((".", "~")) or path in profiles:
            continue
        if is_matpower(path) and os.path.isfile(path):
            sources.append(GridSource("matpower", path))
        elif is_pypsa_folder(path) or path.suffix.lower() == ".nc":
            sources.append(GridSource("pypsa", path))
        elif is_powsybl(path):
            sources.append(GridSource("powsybl", path))
    if sources and sources[0].kind == "tables":
        return sources[:1], sources[1:]
    return sources, []


def only_source(tables: TableSet) -> GridSource:
    """Return the one source of the zone's grid. Raise if there is none, or several."""
    (sources, overridden), folder = _sources(tables), tables.path
    if overridden:
        names = ["the CGMES files" if s.path == folder else s.path.name for s in overridden]
        tables.problems.notice(f"Not read, as the grid is in the tables: {', '.join(names)}.")
    if len(sources) > 1:
        kinds = {"powsybl": "the CGMES files", "pypsa": "the tables"}
        names = [
            quote(source.path.name)
            if source.path != folder
            else f"{kinds[source.kind]} in the folder itself"
            for source in sources
        ]
        raise SeveralGridsError(
            f"{folder}: each of these may be the zone's grid: {', '.join(names)}. Keep one, and "
            "move the others out of the folder."
        )
    if not sources:
        raise InputError(
            advice_for_tables(folder, tables.entries)
            or f"{tables.describe_missing('buses')} A MATPOWER file or a PyPSA network serves too, "
            "as does a UCTE-DEF, CGMES or PSS/E model."
        )
    return sources[0]
