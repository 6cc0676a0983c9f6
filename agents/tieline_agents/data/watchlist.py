"""The limits after outages that one problem holds."""

from dataclasses import dataclass

from tieline_agents.data.rows import Rows
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class OutageLimits(Rows):
    """side * (the line's flow + factor * the outage's lost flow) <= its emergency capacity."""

    line: Ints
    outage: Ints
    """The outage's number in `OutageFactors`."""
    side: Floats
    """+1 for the limit on a forward flow, and -1 for that on a backward one."""
    factor: Floats
    """The line outage distribution factor (LODF)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Watchlist:
    limits: OutageLimits
    lost_line: Ints
    """The line that fails in each limit, or -1 if it is another zone's."""
    lost_flow: Ints
    """The shared lost flow that each limit uses, if the line is another zone's."""
    shared_lines: Ints
    """The first shared lost flows are the flows on these, times `shared_scales`."""
    shared_scales: Floats
    lost_flow_count: int
    """The number of shared lost flows: those of `shared_lines`, and then other zones'."""
    overload_cost: float | None
    """The price of an overload per MWh. None allows no overload."""
    lowered_limits: Floats | None = None
    """Emergency capacities by period and line that replace the grid's. A tie's is lower than the
    grid's if its other end states less."""
