"""The search over block orders. The coordinator knows a market's blocks only by their index.

The periods that blocks link make up a *day*, which is searched in a subproblem of its own. No
request depends on an earlier one. Volumes and values are sums over all of a market's blocks in the
day, less a secret offset that the market adds back when it clears its simple orders.
"""

from tieline_protocol.arrays import Floats, Ints, Limit
from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.messages.markets import ExportRange

REJECTED, CURTAILED, IN_FULL = 0, 1, 2
"""The states of a block in a selection. A curtailed one is at its minimum, unless it has a fill."""


class Selection(Reply):
    states: Ints
    """REJECTED, CURTAILED or IN_FULL, for each of the market's blocks in these periods."""
    volumes: Floats
    """MW sold less MW bought, by period."""
    value: float
    """The selected blocks' contribution to welfare, in currency."""
    decided: Ints
    """The blocks that are treated alike in every selection within `Select.margin` of this gain."""
    possible: bool = True
    """False if parents or groups rule out what was asked. The rest then means nothing."""
    fills: Floats | None = None
    """Each block's fill (see `AcceptBlocks`), if a parent or a group holds one part way."""
    shared_group: bool = False
    """True if two blocks of an exclusive group can be accepted together in these periods."""

    def __post_init__(self) -> None:
        if self.fills is not None and self.fills.shape != self.states.shape:
            raise ValueError("its fills are not those of its blocks")


class Select(Request, reply=Selection, is_round=True):
    """Find the selection of blocks that gains most at these prices."""

    discloses = "any block orders' states, summed volumes and value, which give most blocks away"
    level = Level.SOLVE
    periods: Ints
    prices: Floats
    """The price in each of `periods`, in currency per MWh."""
    accepted: Ints
    rejected: Ints
    """Indices of the blocks that must be accepted, or rejected, among those in these periods."""
    margin: Limit
    """The tolerance on the gain for `Selection.decided`, in currency."""
    fills: Floats | None = None
    """Optional fills of the `accepted` blocks (see `AcceptBlocks`). With them, the reply is
    the change that would gain most: other ratios for them, or the rejection of losing families."""


class AcceptBlocks(Request, reply=ExportRange):
    """Fix all the market's blocks, and ask for the range of exports that remains."""

    discloses = Select.discloses
    level = Level.NODE
    accepted: Ints
    """1 or 0 for each block, day after day in the order of `days`."""
    fills: Floats
    """Each block's fill: 0 at its minimum acceptance ratio, and 1 at its full quantity."""
    days: Ints
    """The number of each period's day."""
