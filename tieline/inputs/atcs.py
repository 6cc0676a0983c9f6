"""Read ATCs (available transfer capacities), which users give by pairs of zones."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tieline_agents.files.tables import Number, Problems, Schema, Text, read_table
from tieline_agents.files.tables.ids import first_rows
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, listed

Link = str | tuple[str, str]
"""Two neighbouring zones: "A:B" or ("A", "B")."""
Atcs = float | Mapping[Link, float] | str | os.PathLike[str]
"""One value for every link, values by link, or a file of from_zone,to_zone,mw rows."""
_FILE = Schema("atc", (Text("from_zone"), Text("to_zone"), Number("mw", negative=False)))


def find_link(border: Border, name: Link) -> tuple[int, int]:
    """Return the direction of a named link, 0 for forward and 1 for backward, and its position."""
    for link, pair in enumerate(border.links):
        for direction, zones in enumerate((pair, pair[::-1])):
            if name in (zones, ":".join(zones)):
                return direction, link
    known = listed(map(":".join, border.links), most=20) or "none"
    raise InputError(f"{name!r} is not a pair of neighbouring zones. The case has {known}.")


def read_atcs(border: Border, atcs: Atcs) -> Floats:
    """Return MW by direction and link, or NaN if not given. One direction stands for both."""
    limits = np.full((2, len(border.links)), np.nan)
    if isinstance(atcs, str | os.PathLike):
        atcs = dict(read_atc_file(Path(os.path.expanduser(atcs))).items())
    given = atcs.items() if isinstance(atcs, Mapping) else [(link, atcs) for link in border.links]
    for name, mw in given:
        limits[find_link(border, name)] = checked_atc(mw)
    return np.where(np.isnan(limits), limits[::-1], limits)


def checked_atc(mw: float) -> float:
    if not (math.isfinite(mw) and mw >= 0):
        raise InputError(f"An ATC must be a number of MW from 0, not {mw}.")
    return float(mw)


def tie_capacities(border: Border) -> Floats:
    """Return the MW that each link's ties can carry, in a forward and a backward row."""
    capacity = np.zeros((2, len(border.links)))
    for tie in border.ties:
        link, sign = border.link_of(tie)
        # A tie that points against its link adds its two limits in reverse order.
        capacity[:: int(sign), link] += tie.capacity, -tie.minimum
    return capacity


def read_atc_file(path: Path) -> dict[tuple[str, str], float]:
    """Return the ATC in MW for each pair of an exporting and an importing zone."""
    problems = Problems()
    table = read_table(path, _FILE, problems)
    problems.check()
    from_zone, to_zone, mw = table.text("from_zone"), table.text("to_zone"), table.numbers("mw")
    first = first_rows(from_zone, to_zone)
    table.reject(
        mw != mw[first],
        "mw",
        lambda row: f"differs from row {table.rows[first[row]]}, for the same zones. Keep one.",
    )
    problems.check()
    pairs = zip(from_zone.tolist(), to_zone.tolist(), strict=True)
    return dict(zip(pairs, mw.tolist(), strict=True))
