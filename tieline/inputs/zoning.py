"""Assign buses to zones as the user asks."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.inputs.bisection import divide_grid
from tieline.inputs.case import Case
from tieline_agents.data.grid import Grid
from tieline_agents.files.grid_tables.zone_column import read_zone_file
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import lookalikes, without_decimals
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError

Zones = str | int | os.PathLike[str] | None

_FORMS = "area, zone, a number of zones, or a file of bus,zone rows"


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
        zone = read_zone_file(grid, Path(os.path.expanduser(zones)), problems)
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
