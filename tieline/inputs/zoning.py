"""Assigns buses to zones as the user asks."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.inputs.bisection import partition
from tieline.inputs.case import Case
from tieline_agents.data.grid import Grid
from tieline_agents.files.tables import Problems, Schema, Text, read_table
from tieline_agents.files.tables.ids import positions_in
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import lookalikes, without_decimals
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError

Zones = str | int | os.PathLike[str] | None

_FORMS = "area, zone, a number of zones, or a file of bus,zone rows"
_ZONE_FILE = Schema("zones", (Text("bus"), Text("zone", default="")), header_optional=True)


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
        zone = _from_file(grid, Path(os.path.expanduser(zones)), problems)
    else:
        raise InputError(f"zones {str(zones)!r}: no such file. Give {_FORMS}.")
    zoned = replace(grid, buses=replace(grid.buses, zone=zone))
    return replace(case, optional_grid=zoned, notices=case.notices + problems.notices)


def with_zone_notices(case: Case) -> Case:
    """Point out zones that may be one, wherever their names came from."""
    grid, homes = case.optional_grid, case.partitioned
    zones = tuple(homes.folders) if homes else grid.zones if grid else ()
    pairs = [(*pair, "letter case or width") for pair in lookalikes(zones)]
    pairs += [
        (whole, zone, "decimals")
        for zone in zones
        if (whole := without_decimals(zone)) != zone and whole in zones
    ]
    notices = (
        f"{quote(one)} and {quote(other)} differ only in {how}, and are read as two zones."
        for one, other, how in pairs
    )
    new = tuple(notice for notice in notices if notice not in case.notices)
    return replace(case, notices=case.notices + new) if new else case


def _automatic(grid: Grid, count: int, problems: Problems) -> Names:
    if not 1 <= count <= len(grid.buses):
        raise InputError(
            f"zones {count}: give a number from 1 to {len(grid.buses)}, the number of buses."
        )
    part = partition(grid, count)
    pieces = len(np.unique(part * len(part) + grid.islands()))
    if pieces > count > 1:
        problems.notice("The grid has islands, so some automatic zones are in several pieces.")
    # Numbering by first bus keeps the names independent of the order of the cuts.
    names = {label: str(number) for number, label in enumerate(dict.fromkeys(part.tolist()), 1)}
    return np.array([names[label] for label in part.tolist()], np.str_)


def _from_file(grid: Grid, path: Path, problems: Problems) -> Names:
    table = read_table(path, _ZONE_FILE, problems)
    listed, zone, ids = table.ids("bus"), table.text("zone"), grid.buses.ids
    row = positions_in(listed, ids)
    # If the case has both 1 and 1.0, a row for the one does not serve the other.
    named = np.flatnonzero(row >= 0)
    row[named[positions_in(ids, listed[row[named]]) != named]] = -1
    known = np.isin(listed, listed[row[row >= 0]])
    table.reject(known & (zone == ""), "zone", "is blank. Give the bus a zone.")
    if table.complete and (row < 0).any():
        problems.add(
            f"{path}: no zone for {(row < 0).sum():,} of the buses: {_some(ids[row < 0])}. Add a "
            "bus,zone row for each."
        )
        table.reject(~known & (listed != ""), "bus", "is not a bus in service in this case.")
    problems.check()
    # An unknown first row is a header in other words, such as "node,country".
    if len(strangers := listed[1:][~known[1:]]):
        problems.notice(f"{path}: ignored buses that are not in service: {_some(strangers)}.")
    return zone[row]


def _some(names: Names) -> str:
    return ", ".join(map(quote, names[:8].tolist())) + (", ..." if len(names) > 8 else "")
