"""What the reader of another tool's format gives, and what it is told of a zone's ties."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_protocol.arrays import Floats, Names
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


@dataclass(frozen=True, eq=False, kw_only=True)
class GridFile:
    name: str
    grid: Grid
    notices: tuple[str, ...]
    """What the user should be told about how the file was read."""
    zonings: Mapping[str, Names]
    """The zone of each bus according to the file's own columns, "area" and "zone"."""
    unenforced_angles: tuple[Floats, Floats] | None = None
    """Each line's least and greatest angle difference, if the file has any that the grid lacks."""
    landings: Mapping[str, str] = field(default_factory=dict)
    """The bus that each of `TieEnds.bus` stands for, where the file has other names for buses."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TieEnds:
    """Where ties land on a file that holds one zone."""

    bus: Names
    """As the ties table spells it, so the file may lack it."""
    import_limit: Floats
    """A bound on the MW that the tie can bring."""


def most_delivered(
    minimum: Floats, capacity: Floats, loss_rate: Floats, loss_fixed: Floats
) -> Floats:
    """A bound on the MW that a line can bring to either end, even if its losses are gains."""
    return np.asarray(np.maximum(-minimum, capacity) * (1 + abs(loss_rate)) + abs(loss_fixed))


def with_angle_limits(name: str, grid: Grid, limits: tuple[Floats, Floats]) -> Grid:
    """The grid with the `unenforced_angles` of the file `name` in force."""
    least, greatest = limits
    if (faulty := ~(least <= greatest) | np.isposinf(least) | np.isneginf(greatest)).any():
        raise InputError(
            f"{name}: no angle lies between ANGMIN and ANGMAX in branch row "
            f"{listed(grid.lines.ids[faulty])}. Correct them."
        )
    return replace(grid, lines=replace(grid.lines, angle_min=least, angle_max=greatest))
