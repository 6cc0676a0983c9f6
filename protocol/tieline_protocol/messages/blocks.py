"""The search over block orders. A market's blocks are known to the coordinator only by position.

The periods that blocks join make up a *day*, which is searched in a subproblem of its own. Every request
is complete in itself. Volumes and values are sums over all of a market's blocks in that day, less a
secret offset of its own, which its clearing of simple orders adds again.
"""

from dataclasses import dataclass

from tieline_protocol.arrays import Floats, Ints, Limit
from tieline_protocol.messages.base import Level, Reply, Request

REJECTED, CURTAILED, IN_FULL = 0, 1, 2
"""The states of a block in a selection. A curtailed one is at its minimum, unless it has a fill."""


@dataclass(frozen=True, eq=False)
class Select(Request):
    """Find the selection of blocks that gains most at these prices."""

    level = Level.SOLVE
    periods: Ints
    prices: Floats
    """Per MWh, in each of `periods`."""
    accepted: Ints
    rejected: Ints
    """The positions of the blocks that must be, among the market's in these periods."""
    margin: Limit
    """In currency. See `Selection.decided`."""
    fills: Floats | None = None
    """If given, the `accepted` blocks stand at these fills (see `AcceptBlocks`). The reply is then
    the change that would gain most: other ratios for them, or the rejection of losing families."""


@dataclass(frozen=True, eq=False)
class Selection(Reply):
    states: Ints
    """Of each of its blocks in these periods."""
    volumes: Floats
    """MW sold less MW bought, by period."""
    value: float
    """What they add to the welfare."""
    decided: Ints
    """The blocks that no selection within the margin of this one's gain treats otherwise."""
    possible: bool = True
    """False if parents or groups rule out what was asked. The rest then means nothing."""
    fills: Floats | None = None
    """Each block's fill (see `AcceptBlocks`), if a parent or a group holds one part way."""
    shared_group: bool = False
    """Whether two blocks of an exclusive group can be accepted together in these periods."""

    def __post_init__(self) -> None:
        if self.fills is not None and self.fills.shape != self.states.shape:
            raise ValueError("its fills are not those of its blocks")


@dataclass(frozen=True, eq=False)
class AcceptBlocks(Request):
    """Fix all the market's blocks. The reply is the `ExportRange` that it then has."""

    level = Level.NODE
    accepted: Ints
    """1 or 0 for each block, day after day in the order of `days`."""
    fills: Floats
    """How far each goes from its minimum ratio to its full quantity, from 0 to 1."""
    days: Ints
    """By period, the number of its day."""
