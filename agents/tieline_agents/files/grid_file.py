"""The input and the output that the readers of other tools' formats share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_protocol.arrays import Floats, Names
from tieline_protocol.errors import InputError, listed


@dataclass(frozen=True, eq=False, kw_only=True)
class GridFile:
    name: str
    grid: Grid
    notices: tuple[str, ...]
    zonings: Mapping[str, Names]
    """The zone of each bus according to the file's own columns, "area" and "zone"."""
    unenforced_angles: tuple[Floats, Floats] | None = None
    """Each line's angle difference limits in radians, if the file has some that the grid lacks."""
    landings: Mapping[str, str] = field(default_factory=dict)
    """The bus that each of `TieEnds.bus` stands for, where the file has other names for buses."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TieEnds:
    """The ends of the ties in a file that holds one zone."""

    bus: Names
    """Each tie's bus as the ties table spells it. The file may lack it."""
    import_limit: Floats
    """A bound on the MW that the tie can bring."""


def max_delivery(
    minimum: Floats, capacity: Floats, loss_rate: Floats, loss_fixed: Floats
) -> Floats:
    """Return a bound on the MW that a line can bring to either end, even if it gains power."""
    return np.asarray(np.maximum(-minimum, capacity) * (1 + abs(loss_rate)) + abs(loss_fixed))


def with_angle_limits(name: str, grid: Grid, limits: tuple[Floats, Floats]) -> Grid:
    """Return the grid with the `unenforced_angles` of the file `name` in force."""
    lower, upper = limits
    if (faulty := ~(lower <= upper) | np.isposinf(lower) | np.isneginf(upper)).any():
        raise InputError(
            f"{name}: no angle lies between ANGMIN and ANGMAX in branch row "
            f"{listed(grid.lines.ids[faulty])}. Correct them."
        )
    return replace(grid, lines=replace(grid.lines, angle_min=lower, angle_max=upper))
