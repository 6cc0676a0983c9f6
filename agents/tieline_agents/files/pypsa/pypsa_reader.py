"""Turns a PyPSA network into a grid, and names all that the model leaves out."""

import os
import tempfile
import zipfile
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tieline_agents.data.grid import Buses, DcLines, Grid, Lines, Storage
from tieline_agents.files.grid_file import GridFile
from tieline_agents.files.pypsa.attributes import KINDS, KINDS_OVER_PERIODS
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.netcdf import open_netcdf
from tieline_agents.files.pypsa.objects import Frames, quiet
from tieline_agents.files.pypsa.pypsa_branches import read_branches
from tieline_agents.files.pypsa.pypsa_files import Folder, Tables, is_pypsa_folder, written_before
from tieline_agents.files.pypsa.pypsa_omissions import name_later_version, name_omissions
from tieline_agents.files.pypsa.pypsa_storage import read_storage_units, read_stores
from tieline_agents.files.pypsa.pypsa_units import read_generators, read_links, read_loads
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_agents.files.pypsa.snapshots import all_snapshots, choose_snapshot
from tieline_agents.files.tables import Problems
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_Named = TypeVar("_Named", Lines, DcLines, Storage)


def is_pypsa(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "export_to_csv_folder")
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        return path.suffix.lower() in (".nc", ".h5") or _is_pypsa_workbook(path)
    return is_pypsa_folder(path)


def read_pypsa(source: Any, snapshot: object, all_periods: bool = False) -> GridFile:
    """`source` is one for which `is_pypsa` holds.

    With `all_periods` each snapshot is a period, and storage and ramp limits are read too.
    """
    if isinstance(source, str | os.PathLike):
        return read_pypsa_path(Path(os.path.expanduser(source)), snapshot, all_periods=all_periods)
    problems = Problems()
    with quiet(), _object_tables(source, problems) as tables:
        return _read(source.name or "network", tables, problems, snapshot, all_periods=all_periods)


def read_pypsa_path(
    path: Path,
    snapshot: object,
    *,
    all_periods: bool = False,
    one_zone: bool = False,
    others: Container[str] = (),
) -> GridFile:
    """In `one_zone` the buses need no country. `others` are a folder's files to pass over."""
    problems = Problems()
    options = {"all_periods": all_periods, "one_zone": one_zone}
    if os.path.isdir(path):
        folder = Folder(path, problems, others)
        return _read(path.resolve().name, folder, problems, snapshot, **options)
    if path.suffix.lower() == ".nc":
        with quiet(), open_netcdf(path) as file:
            return _read(path.stem, file, problems, snapshot, **options)
    # PyPSA needs a further library for each of these, and that for HDF5 runs code from the file.
    raise InputError(
        f"{path}: PyPSA's HDF5 and Excel files cannot be read. Convert it in Python: "
        f"`pypsa.Network({path.name!r}).export_to_netcdf({path.stem + '.nc'!r})`."
    )


@contextmanager
def _object_tables(network: Any, problems: Problems) -> Iterator[Tables]:
    if hasattr(network, "has_scenarios"):
        yield Frames(network)
        return
    # Before version 1 PyPSA kept its frames in other ways, and its export hides which.
    with tempfile.TemporaryDirectory() as folder:
        network.export_to_csv_folder(folder)
        yield Folder(Path(folder), problems)


def _read(
    name: str,
    tables: Tables,
    problems: Problems,
    wanted: object,
    *,
    all_periods: bool,
    one_zone: bool = False,
) -> GridFile:
    if not all_periods:
        kinds, snapshots = KINDS, choose_snapshot(tables, wanted, problems)
    elif wanted is None:
        kinds, snapshots = KINDS_OVER_PERIODS, all_snapshots(tables, problems)
    else:
        raise InputError("--snapshot reads one snapshot, and --periods several. Give one of them.")
    components = {
        table: Component(tables, table, kind, snapshots, problems) for table, kind in kinds.items()
    }
    network, buses = components["network"], components["buses"]
    if not len(buses):
        raise InputError(f"{name}: the network has no buses.")
    name_later_version("".join(network.text("pypsa_version")[:1]), problems)
    if written_before(tables, (1, 3)):
        shifted = components["transformers"].differs("phase_shift")
        components["transformers"].mention(
            shifted, "With their phase shifts, which PyPSA's optimiser ignores before version 1.3"
        )
    solved = bool((network.differs("_objective") | network.differs("objective")).any())

    zone = buses.text("country")
    if (zone == "").any() and not one_zone:
        problems.notice(
            f"Buses without a country make up the zone 'other': {listed(buses.ids[zone == ''])}."
        )
    grid = _grid(components, np.where(zone == "", "other", zone), solved=solved)
    name_omissions(tables, components, problems)
    problems.check()
    return GridFile(
        name=name, grid=grid, notices=problems.notices, zonings={"zone": grid.buses.zone}
    )


def _grid(components: Mapping[str, Component], zone: Names, *, solved: bool) -> Grid:
    buses = components["buses"]
    lines, transformers = read_branches(components, solved=solved)
    lines = lines.join(_renamed(transformers, lines.rows.ids, "transformer"))
    links = _renamed(read_links(components["links"], buses, solved=solved), lines.rows.ids, "link")
    generators, cost_points = read_generators(components["generators"], buses, solved=solved)
    loads = read_loads(components["loads"], buses)
    grid = Grid(
        buses=Buses(ids=buses.ids, zone=zone),
        lines=lines.rows,
        generators=generators.rows,
        loads=loads.rows,
        dc_lines=links.rows,
        cost_points=cost_points,
    )
    if (periods := buses.snapshots.periods) is None:
        return grid
    storage = read_storage_units(components["storage_units"], buses, solved=solved)
    stores = read_stores(components["stores"], buses, solved=solved)
    storage = storage.join(_renamed(stores, storage.rows.ids, "store"))
    series = {
        **lines.series("lines"),
        **generators.series("generators"),
        **loads.series("loads"),
        **links.series("dc_lines"),
        **storage.series("storage"),
    }
    return replace(grid, storage=storage.rows, periods=replace(periods, series=series))


def _renamed(table: SnapshotTable[_Named], taken: Names, kind: str) -> SnapshotTable[_Named]:
    """In PyPSA a line and a link may have the same name, and so may a storage unit and a store."""
    ids = table.rows.ids
    return table.with_columns(
        ids=np.where(np.isin(ids, taken), np.strings.add(f"{kind} ", ids), ids)
    )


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
