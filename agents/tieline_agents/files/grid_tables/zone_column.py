"""Read another zoning of a grid: from a zone file, or from the buses' areas."""

from pathlib import Path

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.files.tables import Problems, Schema, TableSet, Text, read_table
from tieline_agents.files.tables.ids import positions_in
from tieline_agents.files.tables.problems import quote
from tieline_protocol.arrays import Names

_ZONE_FILE = Schema("zones", (Text("bus"), Text("zone", default="")), header_optional=True)
_AREAS = Schema("buses", (Text("bus"), Text("area", required=False, default="")))


def read_bus_areas(case: Path, buses: Names) -> Names | None:
    """Return each bus's area, or None unless every bus has one."""
    # A separate TableSet, so that an unused area column can never be a fault.
    table = TableSet(case).read(_AREAS)
    area = table.text("area")[positions_in(table.text("bus"), buses)]
    return area if (area != "").all() else None


def read_zone_file(grid: Grid, path: Path, problems: Problems) -> Names:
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
