"""Choose the reader for a source, and apply the user's options to the case."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from tieline.inputs import bundled
from tieline.inputs.case import Case
from tieline.inputs.partitioned import Partitioned
from tieline.inputs.zoning import Zones, read_bus_areas, rezone, with_zone_notices
from tieline_agents.data.period_grids import during
from tieline_agents.files.foreign import advice_for_tables, conversion_advice
from tieline_agents.files.grid_file import with_angle_limits
from tieline_agents.files.grid_tables.grid_reader import read_grid
from tieline_agents.files.grid_tables.storage_levels import check_storage_levels
from tieline_agents.files.matpower.matpower_reader import is_matpower, read_matpower
from tieline_agents.files.powsybl.powsybl_files import is_powsybl
from tieline_agents.files.powsybl.powsybl_reader import read_powsybl
from tieline_agents.files.pypsa.pypsa_reader import is_pypsa, read_pypsa
from tieline_agents.files.tables import TABLE_NAMES, TableSet, workbooks
from tieline_agents.files.tables.period_names import choose_periods
from tieline_agents.files.tables.spelling import closest
from tieline_protocol.errors import InputError, listed

_KINDS = (
    "a folder of CSV tables, an .xlsx workbook, a MATPOWER file, a PyPSA network, a UCTE-DEF, "
    "CGMES or PSS/E model or a bundled case"
)
_CASE_SUFFIXES = (".nc", *workbooks.SUFFIXES)


class Network(Protocol):
    """A `pypsa.Network`."""

    def export_to_csv_folder(self, path: Any) -> Any: ...


Source = str | os.PathLike[str] | Case | Network


def load(
    source: Source,
    *,
    zones: Zones = None,
    snapshot: object = None,
    angle_limits: bool = False,
    periods: object = None,
) -> Case:
    """Read and check a case.

    `zones` is "area" or "zone" for that column of the buses, the path of a `bus,zone` file, or a
    number of zones to find automatically. None keeps the case's own zones. `snapshot` is the name
    or position of one in a PyPSA network, by default the first. `angle_limits` makes a MATPOWER
    file's limits on angle differences part of the grid. `periods` is "all", one period or
    "FIRST..LAST", by name or by position from 0. By default tables run over all their periods, and
    a PyPSA network over none. A partitioned case passes `snapshot`, `angle_limits` and `periods` on
    to its operators.
    """
    if snapshot is not None and periods is not None:
        raise InputError("Give snapshot or periods, not both. periods can also name just one.")
    if is_pypsa(source):
        case = Case.of(read_pypsa(source, snapshot, all_periods=periods is not None))
    else:
        case = source if isinstance(source, Case) else _read(source)
        if snapshot is not None and case.partitioned is None:
            raise InputError("snapshot is for PyPSA networks only.")
        case = _pass_to_operators(case, snapshot, angle_limits)
    if periods is not None:
        case = _select_periods(case, periods)
    if case.optional_grid is not None:
        check_storage_levels(case.grid, case.name)
    if angle_limits and case.unenforced_angles is not None:  # Only MATPOWER's are left unenforced.
        grid = with_angle_limits(case.name, case.grid, case.unenforced_angles)
        case = replace(case, optional_grid=grid, unenforced_angles=None)
    case = _with_weight_notice(case)
    return with_zone_notices(case if zones is None else rezone(case, zones))


def _with_weight_notice(case: Case) -> Case:
    if (periods := case.periods) is None or periods.weights.all():
        return case
    notice = (
        f"Period {listed(periods.ids[periods.weights == 0], most=3)} has a weight of 0, and adds "
        "nothing to the cost. If storage or ramps link it to periods that count, any feasible "
        "dispatch is optimal there, and its prices only show what its energy is worth to them."
    )
    return case if notice in case.notices else replace(case, notices=(*case.notices, notice))


def _select_periods(case: Case, wanted: object) -> Case:
    if (periods := case.periods) is not None:
        span = choose_periods(periods.ids, wanted)
        if case.partitioned is not None:
            return replace(case, partitioned=case.partitioned.during(span))
        return replace(case, optional_grid=during(case.grid, span))
    if str(wanted).strip().lower() == "all":
        return case
    raise InputError(
        f"periods {wanted}: {case.name} has no grid with periods to choose from. Add a periods "
        "table, or leave the option out."
    )


def _pass_to_operators(case: Case, snapshot: object, angle_limits: bool) -> Case:
    """Pass options on to a partitioned case's operators, who alone know their files' formats."""
    if (partitioned := case.partitioned) is None:
        return case
    choices, notices = partitioned.choices, list(case.notices)
    if snapshot is not None and choices.periods is not None:
        raise InputError(f"{case.name} runs over its public periods. Give periods, not snapshot.")
    if snapshot is not None:
        choices = replace(choices, snapshot=str(snapshot))
        notices.append(
            "--snapshot holds in the zones whose folder has a PyPSA network. Any other zone has "
            "just one state, which is used."
        )
    if angle_limits:
        choices = replace(choices, angle_limits=True)
        notices.append(
            "--angle-limits holds in the zones whose folder has a MATPOWER file. Tables have the "
            "limits that are in them: for those of a whole file, give --angle-limits to partition."
        )
    return replace(case, partitioned=replace(partitioned, choices=choices), notices=tuple(notices))


def _read(source: object) -> Case:
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(f"The case must be {_KINDS}, not {source!r:.60}.")
    name = os.fspath(source)
    path = Path(os.path.expanduser(name))
    if name in bundled.names():
        # An edited copy must win over the original, but a folder of results must not.
        if not (path.is_dir() and any(table in TableSet(path) for table in ("buses", "orders"))):
            return _read_tables(bundled.folder(name), name)
        case = _read_tables(path, name)
        notice = f"Reading the folder ./{name}, not the bundled case of that name."
        return replace(case, notices=(notice, *case.notices))
    if os.path.isdir(path / "public") and "operators" in TableSet(path / "public"):
        partitioned = Partitioned.read(path)
        return Case(name=path.resolve().name, partitioned=partitioned, notices=partitioned.notices)
    if is_powsybl(path) and not (os.path.isdir(path) and "buses" in TableSet(path)):
        return Case.of(read_powsybl(path))
    if os.path.isdir(path):
        return _read_tables(path, path.resolve().name)
    if not os.path.exists(path):
        meant = closest(name, bundled.names()) or (os.path.isfile(f"{path}.m") and f"{name}.m")
        known = ", ".join(bundled.names())
        hint = f"Did you mean {meant}?" if meant else f"Give {_KINDS} ({known})."
        raise InputError(f"{name}: no such file, folder or bundled case. {hint}")
    if path.suffix.lower() in workbooks.SUFFIXES:
        return _read_tables(path, path.stem)
    if is_matpower(path):
        return Case.of(read_matpower(path))
    if path.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"{name}: this is one table. Give the folder that holds all the tables.")
    raise InputError(
        conversion_advice(path) or f"{name}: this kind of file cannot be read. Give {_KINDS}."
    )


def _advice_for_grid_files(folder: Path, entries: list[str]) -> str | None:
    """Return the message for a folder that has no tables, but files that are cases themselves."""
    paths = [folder / entry for entry in entries if not entry.startswith((".", "~"))]
    cases = [
        path
        for path in filter(os.path.isfile, paths)
        if is_powsybl(path) or is_matpower(path) or path.suffix.lower() in _CASE_SUFFIXES
    ]
    if not cases:
        return None
    advice = f"{folder}: no tables found. Give one file in it, such as {cases[0]}."
    if len(cases) > 1:
        advice += (
            f" Its files ({listed(path.name for path in cases)}) are not merged. If each is one "
            "zone, put each in its zone's folder of a partitioned case."
        )
    return advice


def _read_tables(path: Path, name: str) -> Case:
    tables = TableSet(path)
    if not any(table in tables for table in TABLE_NAMES):
        raise InputError(
            _advice_for_grid_files(path, tables.entries)
            or advice_for_tables(path, tables.entries)
            or f"{path}: no tables found. A case has CSV files or sheets named buses, lines, "
            "generators, loads and so on. `tieline cases atc6 --out DIR` writes an example."
        )
    if "buses" not in tables:
        return Case(name=name, tables=tables, notices=tables.notices)
    grid = read_grid(tables)
    zonings = {"zone": grid.buses.zone}
    if (area := read_bus_areas(path, grid.buses.ids)) is not None:
        zonings["area"] = area
    return Case(
        name=name, optional_grid=grid, tables=tables, notices=tables.notices, zonings=zonings
    )
