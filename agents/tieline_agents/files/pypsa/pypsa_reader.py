"""Turn a PyPSA network into a grid, and report all that the model leaves out."""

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
from tieline_agents.files.pypsa.pypsa_files import Folder, Tables, is_pypsa_folder
from tieline_agents.files.pypsa.pypsa_omissions import report_unused, report_version
from tieline_agents.files.pypsa.pypsa_storage import read_storage_units, read_stores
from tieline_agents.files.pypsa.pypsa_units import read_generators, read_links, read_loads
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_agents.files.pypsa.snapshots import all_snapshots, choose_snapshot
from tieline_agents.files.tables import Problems
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError, listed

_Named = TypeVar("_Named", Lines, DcLines, Storage)


def is_pypsa(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "export_to_csv_folder")
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        return path.suffix.lower() in (".nc", ".h5") or _is_pypsa_workbook(path)
    return is_pypsa_folder(path)


def read_pypsa(
    source: Any,
    snapshot: object,
    all_periods: bool = False,
    *,
    one_zone: bool = False,
    others: Container[str] = (),
) -> GridFile:
    """Read a folder, a file or an object for which `is_pypsa` holds.

    With `all_periods` each snapshot is a period, and storage and ramp limits are read too. In
    `one_zone` the buses need no country. `others` are files in the folder that are to be ignored.
    """
    problems = Problems()
    with _open_tables(source, problems, others) as (name, tables):
        components = _read_components(tables, snapshot, problems, all_periods=all_periods)
        if not len(buses := components["buses"]):
            raise InputError(f"{name}: the network has no buses.")
        report_version(tables, components, problems)
        zone = buses.text("country")
        if (zone == "").any() and not one_zone:
            names = listed(buses.ids[zone == ""])
            problems.notice(f"Buses without a country make up the zone 'other': {names}.")
        grid = _grid(components, np.where(zone == "", "other", zone))
        report_unused(tables, components, problems)
    problems.check()
    return GridFile(
        name=name, grid=grid, notices=problems.notices, zonings={"zone": grid.buses.zone}
    )


@contextmanager
def _open_tables(
    source: Any, problems: Problems, others: Container[str]
) -> Iterator[tuple[str, Tables]]:
    """Yield the network's name and its tables."""
    if hasattr(source, "has_scenarios"):
        with quiet():
            yield source.name or "network", Frames(source)
    elif not isinstance(source, str | os.PathLike):
        # Before version 1 PyPSA kept its frames in other ways, and its export hides which.
        with quiet(), tempfile.TemporaryDirectory() as folder:
            source.export_to_csv_folder(folder)
            yield source.name or "network", Folder(Path(folder), problems)
    elif os.path.isdir(path := Path(os.path.expanduser(source))):
        yield path.resolve().name, Folder(path, problems, others)
    elif path.suffix.lower() == ".nc":
        with quiet(), open_netcdf(path) as file:
            yield path.stem, file
    else:
        # PyPSA needs a further library for each of these, and that for HDF5 runs the file's code.
        raise InputError(
            f"{path}: PyPSA's HDF5 and Excel files cannot be read. Convert it in Python: "
            f"`pypsa.Network({path.name!r}).export_to_netcdf({path.stem + '.nc'!r})`."
        )


def _read_components(
    tables: Tables, snapshot: object, problems: Problems, *, all_periods: bool
) -> dict[str, Component]:
    if not all_periods:
        kinds, snapshots = KINDS, choose_snapshot(tables, snapshot, problems)
    elif snapshot is None:
        kinds, snapshots = KINDS_OVER_PERIODS, all_snapshots(tables, problems)
    else:
        raise InputError("--snapshot reads one snapshot, and --periods several. Give one of them.")
    network = Component(tables, "network", kinds["network"], snapshots, problems)
    solved = (network.differs("_objective") | network.differs("objective")).any()
    snapshots = replace(snapshots, solved=bool(solved))
    return {
        name: network if name == "network" else Component(tables, name, kind, snapshots, problems)
        for name, kind in kinds.items()
    }


def _grid(components: Mapping[str, Component], zone: Names) -> Grid:
    buses = components["buses"]
    lines, transformers = read_branches(components)
    lines = lines.join(_renamed(transformers, lines.rows.ids, "transformer"))
    links = _renamed(read_links(components["links"], buses), lines.rows.ids, "link")
    generators, cost_points = read_generators(components["generators"], buses)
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
    storage = read_storage_units(components["storage_units"], buses)
    stores = read_stores(components["stores"], buses)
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
    """Prefix ids that are `taken` with `kind`. In PyPSA a line and a link may share a name."""
    ids = table.rows.ids
    prefixed = np.strings.add(f"{kind} ", ids)
    return table.with_columns(ids=np.where(np.isin(ids, taken), prefixed, ids))


def _is_pypsa_workbook(path: Path) -> bool:
    """Recognise PyPSA's workbook by two sheets that ours never have."""
    if path.suffix.lower() != ".xlsx":
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as file:
            contents = file.read(1_000_000)
    except Exception:  # The workbook reader says what is wrong with a damaged one.
        return False
    return b'name="network"' in contents and b'name="snapshots"' in contents
