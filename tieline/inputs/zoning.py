"""Assign buses to zones as the user asks: by a column of the buses, a file or bisection."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.inputs.bisection import divide_grid
from tieline.inputs.case import Case
from tieline_agents.data.grid import Grid
from tieline_agents.files.tables import Problems, Schema, TableSet, Text, read_table
from tieline_agents.files.tables.ids import positions_in
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import lookalikes, without_decimals
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError

Zones = str | int | os.PathLike[str] | None

_FORMS = "area, zone, a number of zones, or a file of bus,zone rows"
_ZONE_FILE = Schema("zones", (Text("bus"), Text("zone", default="")), header_optional=True)
_AREAS = Schema("buses", (Text("bus"), Text("area", required=False, default="")))


def rezone(case: Case, zones: str | int | os.PathLike[str]) -> Case:
    grid, problems = case.grid, Problems()
    word = str(zones).strip().lower()
    if not isinstance(zones, os.PathLike) and re.fullmatch(r"[+-]?[0-9]{1,18}", word):
        zone = _automatic(grid, int(word), problems)
    elif isinstance(zones, str) and word in ("area", "zone"):
        if word not in case.zonings:
            raise InputError(
                f"{case.name}: the buses have no column {word!r} that is filled in for every bus. "
                "Add one, or choose other zones."
            )
        zone = case.zonings[word]
    elif isinstance(zones, str | os.PathLike) and os.path.exists(os.path.expanduser(zones)):
        zone = _read_zone_file(grid, Path(os.path.expanduser(zones)), problems)
    else:
        raise InputError(f"zones {str(zones)!r}: no such file. Give {_FORMS}.")
    rezoned = replace(grid, buses=replace(grid.buses, zone=zone))
    return replace(case, optional_grid=rezoned, notices=case.notices + problems.notices)


def with_zone_notices(case: Case) -> Case:
    """Add a notice for each two zones whose names are so alike that one zone may be meant."""
    grid, partitioned = case.optional_grid, case.partitioned
    zones = tuple(partitioned.folders) if partitioned else grid.zones if grid else ()
    pairs = [(*pair, "letter case or width") for pair in lookalikes(zones)]
    pairs += [
        (whole, zone, "decimals")
        for zone in zones
        if (whole := without_decimals(zone)) != zone and whole in zones
    ]
    notices = (
        f"{quote(first)} and {quote(second)} differ only in {how}, and are read as two zones."
        for first, second, how in pairs
    )
    new = tuple(notice for notice in notices if notice not in case.notices)
    return replace(case, notices=case.notices + new) if new else case


def read_bus_areas(case: Path, buses: Names) -> Names | None:
    """Return each bus's area, or None unless every bus has one."""
    # A separate TableSet, so that an unused area column can never be a fault.
    table = TableSet(case).read(_AREAS)
    area = table.text("area")[positions_in(table.text("bus"), buses)]
    return area if (area != "").all() else None


def _read_zone_file(grid: Grid, path: Path, problems: Problems) -> Names:
    table = read_table(path, _ZONE_FILE.with_padded_ids(), problems)
    bus, zone, ids = table.ids("bus"), table.text("zone"), grid.buses.ids
    row = positions_in(bus, ids)
    # If the case has both 1 and 1.0, a row for the one does not serve the other.
    named = np.flatnonzero(row >= 0)
    row[named[positions_in(ids, bus[row[named]]) != named]] = -1
    known = np.isin(bus, bus[row[row >= 0]])
    table.reject(known & (zone == ""), "zone", "is blank. Give the bus a zone.")
    if table.complete and (row < 0).any():
        problems.add(
            f"{path}: no zone for {(row < 0).sum():,} of the buses: {_first_few(ids[row < 0])}. "
            "Add a bus,zone row for each."
        )
        table.reject(~known & (bus != ""), "bus", "is not a bus in service in this case.")
    problems.check()
    # An unknown first row is a header in other words, such as "node,country".
    if len(unknown := bus[1:][~known[1:]]):
        problems.notice(f"{path}: ignored buses that are not in service: {_first_few(unknown)}.")
    return zone[row]


def _first_few(names: Names) -> str:
    return ", ".join(map(quote, names[:8].tolist())) + (", ..." if len(names) > 8 else "")


def _automatic(grid: Grid, count: int, problems: Problems) -> Names:
    if not 1 <= count <= len(grid.buses):
        raise InputError(
            f"zones {count}: give a number from 1 to {len(grid.buses)}, the number of buses."
        )
    part = divide_grid(grid, count)
    pieces = len(np.unique(part * len(part) + grid.islands()))
    if pieces > count > 1:
        problems.notice("The grid has islands, so some automatic zones are in several pieces.")
    # Numbering by first bus keeps the names independent of the order of the cuts.
    names = {label: str(number) for number, label in enumerate(dict.fromkeys(part.tolist()), 1)}
    return np.array([names[label] for label in part.tolist()], np.str_)
