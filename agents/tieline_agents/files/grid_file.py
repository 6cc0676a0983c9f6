"""What the reader of another tool's format gives."""

from collections.abc import Mapping
from dataclasses import dataclass

from tieline_agents.data.grid import Grid
from tieline_protocol.arrays import Floats, Names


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
