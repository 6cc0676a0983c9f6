"""The messages of a flow-based capacity calculation, which follow those that set up the outages.

The calculation needs the flows of some *patterns* of injections: one for each zone, which exports
one MW through its generation shift keys (GSKs), and last the base case at zero net positions.
Periods come several at a time, along the first axis of each array.
"""

from dataclasses import dataclass
from typing import Literal

from tieline_protocol.arrays import Floats, Ints, Limits
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Reply, Request

KeyRule = Literal["capacity", "output", "flat", "listed"]
"""The GSK rule. Listed weights name generators or buses, so they bypass the coordinator."""
Fallback = Literal["none", "capacity", "flat", "buses"]
"""The GSK rule that is used if the chosen one gives a zone no weight. They are tried in order."""


@dataclass(frozen=True, kw_only=True)
class CapacityTerms(Record):
    shift_keys: KeyRule
    threshold: float
    """The smallest zone-to-zone PTDF at which an internal line is a critical element (CNEC)."""
    margin: float
    """The flow reliability margin (FRM), as a share of each limit."""
    min_ram: float
    """The minimum remaining available margin (RAM), as a share of each limit."""

    def __post_init__(self) -> None:
        if not all(0 <= share <= 1 for share in (self.threshold, self.margin, self.min_ram)):
            raise ValueError("a share is not from 0 to 1")


class OpenCapacity(Request, kw_only=True):
    """Begin the calculation, once the outages have been set up."""

    persists = True
    terms: CapacityTerms
    periods: tuple[str, ...]
    """The names of the periods, or empty for a case without any."""
    areas: Ints
    """The synchronous area of each zone."""
    first_outage: int
    """The count of numbered outages in the zones before this one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class KeyNotes(Record):
    """Facts about a zone's shift keys and base case, for notices to the user."""

    fallback: Fallback
    unlimited: bool
    """True if a generator without a capacity has a weight."""
    net_positions: Floats
    """The base case's net export in MW, by period, which shows whether the base case balances."""
    volume: float
    """The most MW that the zone's buses inject and withdraw, rounded up to a power of two."""


class ReducedPatterns(Reply, kw_only=True):
    """Two patterns reduced onto the zone's AC ties: its GSK, and its part of the base case."""

    drives: Floats
    """The angle differences that each pattern causes at the ties while they are open."""
    exports: Floats
    """The MW that each of the zone's islands must export under each pattern."""
    notes: KeyNotes


class ReducePatterns(Request, reply=ReducedPatterns, is_round=True):
    """Reduce the zone's shift keys and its base case onto its ties."""

    discloses = "its shift keys and base case, reduced onto its ties"
    start: int
    stop: int
    """The request covers the periods from `start` up to, but not including, `stop`."""


class ElementRows(Reply, kw_only=True):
    """Rows of the flow-based domain, one for each CNEC: ptdf @ net positions <= ram."""

    period: Ints
    """Each row's period, as an index among those of `ReducePatterns`."""
    number: Ints
    """Each row's element, numbered in the order first sent. Only the zone knows its name."""
    ptdf: Floats
    """MW of flow per MW of net export, by row and zone."""
    ram: Floats
    """The remaining available margin, in MW."""

    def __post_init__(self) -> None:
        shape = self.ptdf.shape[:-1]
        if not self.period.shape == self.number.shape == self.ram.shape == shape:
            raise ValueError("its columns differ in length")
        if (self.ram < 0).any():
            raise ValueError("a margin is negative")


class IntactRows(Reply, kw_only=True):
    rows: ElementRows
    lost_flows: Floats
    """Lost flows in MW (see `messages.security`), by period, pattern and numbered outage."""


class PatternExports(Request, reply=IntactRows, is_round=True):
    """Give the zone its tie flows under each pattern, and ask for its rows of the intact grid."""

    discloses = "the PTDFs and margins of its critical lines, which it names only by number"
    mw: Floats
    """Exports in MW, by period, pattern and AC tie."""


class ReportOutageRows(Request, reply=ElementRows, is_round=True, kw_only=True):
    """Screen the zone's lines against every outage."""

    discloses = PatternExports.discloses
    lost_flows: Floats
    """Lost flows in MW, by period, pattern and row of `SetForeignOutages`."""
    limits: Limits
    """The lowest and highest net position in MW that the intact grid allows, by period and zone."""
