"""Turns one snapshot of a PyPSA network into a grid, and names all that the model leaves out."""

import os
import tempfile
import zipfile
from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tieline_agents.data.grid import Buses, DcLines, Grid, Lines
from tieline_agents.files.grid_file import GridFile
from tieline_agents.files.pypsa.attributes import KINDS
from tieline_agents.files.pypsa.branches import read_branches
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.files import Folder, Tables, is_pypsa_folder
from tieline_agents.files.pypsa.objects import Frames, quiet, read_netcdf
from tieline_agents.files.pypsa.omissions import name_later_version, name_omissions
from tieline_agents.files.pypsa.snapshots import choose_snapshot
from tieline_agents.files.pypsa.units import read_generators, read_links, read_loads
from tieline_agents.files.tables import Problems
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_Branches = TypeVar("_Branches", Lines, DcLines)


def is_pypsa(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "export_to_csv_folder")
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        return path.suffix.lower() in (".nc", ".h5") or _is_pypsa_workbook(path)
    return is_pypsa_folder(path)


def read_pypsa(source: Any, snapshot: object) -> GridFile:
    """`source` is one for which `is_pypsa` holds."""
    if not isinstance(source, str | os.PathLike):
        return _read_object(source, snapshot, Problems())
    return read_pypsa_path(Path(os.path.expanduser(source)), snapshot)


def read_pypsa_path(
    path: Path, snapshot: object, *, one_zone: bool = False, others: Container[str] = ()
) -> GridFile:
    """In `one_zone` the buses need no country. `others` are a folder's files to pass over."""
    problems = Problems()
    if os.path.isdir(path):
        folder = Folder(path, problems, others)
        return _read(path.resolve().name, folder, snapshot, problems, one_zone)
    if path.suffix.lower() == ".nc":
        with quiet():
            return _read(path.stem, read_netcdf(path), snapshot, problems, one_zone)
    # PyPSA needs a further library for each of these, and that for HDF5 runs code from the file.
    raise InputError(
        f"{path}: PyPSA's HDF5 and Excel files cannot be read. Convert it in Python: "
        f"`pypsa.Network({path.name!r}).export_to_netcdf({path.stem + '.nc'!r})`."
    )


def _read_object(network: Any, snapshot: object, problems: Problems) -> GridFile:
    with quiet():
        name = network.name or "network"
        if hasattr(network, "has_scenarios"):
            return _read(name, Frames(network), snapshot, problems)
        # Before version 1 PyPSA kept its frames in other ways, and its export hides which.
        with tempfile.TemporaryDirectory() as folder:
            network.export_to_csv_folder(folder)
            return _read(name, Folder(Path(folder), problems), snapshot, problems)


def _read(
    name: str, tables: Tables, wanted: object, problems: Problems, one_zone: bool = False
) -> GridFile:
    snapshot = choose_snapshot(tables, wanted, problems)
    components = {kind: Component(tables, kind, snapshot, problems) for kind in KINDS}
    network, buses = components["network"], components["buses"]
    if not len(buses):
        raise InputError(f"{name}: the network has no buses.")
    name_later_version("".join(network.text("pypsa_version")[:1]), problems)
    solved = bool((network.differs("_objective") | network.differs("objective")).any())

    zone = buses.text("country")
    if (zone == "").any() and not one_zone:
        problems.notice(
            f"Buses without a country make up the zone 'other': {listed(buses.ids[zone == ''])}."
        )
    lines, transformers = read_branches(components, solved=solved)
    lines = lines.join(_renamed(transformers, lines.ids, "transformer"))
    links = read_links(components["links"], buses, solved=solved)
    generators, cost_points = read_generators(components["generators"], buses, solved=solved)
    grid = Grid(
        buses=Buses(ids=buses.ids, zone=np.where(zone == "", "other", zone)),
        lines=lines,
        generators=generators,
        loads=read_loads(components["loads"], buses),
        dc_lines=_renamed(links, lines.ids, "link"),
        cost_points=cost_points,
    )
    name_omissions(tables, components.values(), problems)
    problems.check()
    return GridFile(
        name=name, grid=grid, notices=problems.notices, zonings={"zone": grid.buses.zone}
    )


def _renamed(rows: _Branches, taken: Names, kind: str) -> _Branches:
    """In PyPSA a line and a link may have the same name."""
    ids = np.where(np.isin(rows.ids, taken), np.strings.add(f"{kind} ", rows.ids), rows.ids)
    return replace(rows, ids=ids)


def _is_pypsa_workbook(path: Path) -> bool:
    """By its sheets: a case of ours has neither of these."""
    if path.suffix.lower() != ".xlsx":
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as file:
            contents = file.read(1_000_000)
    except Exception:  # The workbook reader says what is wrong with a damaged one.
        return False
    return b'name="network"' in contents and b'name="snapshots"' in contents
