"""A flow-based capacity calculation, within a study of outages.

It rests on the flows of some *patterns* of injections: one for each zone, which exports one MW
through its shift keys, and last the base case at zero net positions. Periods come some at a time,
along the first axis of each array.
"""

from dataclasses import dataclass
from typing import Literal

from tieline_protocol.arrays import Floats, Ints, Limits
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Reply, Request

KeyRule = Literal["capacity", "output", "flat", "listed"]
"""A list of weights names generators or buses, so it goes to the operators past the coordinator."""
Fallback = Literal["none", "capacity", "flat", "buses"]
"""What stands in where the rule gives a zone no weight. Each is tried before the next."""


@dataclass(frozen=True, kw_only=True)
class CapacityTerms(Record):
    shift_keys: KeyRule
    threshold: float
    """The least zone-to-zone PTDF at which an inner line counts."""
    margin: float
    """The share of each limit that is held back."""
    min_ram: float
    """The share of each limit that trade gets whatever the base case."""

    def __post_init__(self) -> None:
        if not all(0 <= share <= 1 for share in (self.threshold, self.margin, self.min_ram)):
            raise ValueError("a share is not from 0 to 1")


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenCapacity(Request):
    """Begin the calculation, in a study that has been prepared."""

    lasts = True
    terms: CapacityTerms
    periods: tuple[str, ...]
    """Empty for a case without any."""
    areas: Ints
    """The synchronous area of each zone."""
    first_outage: int
    """How many numbered outages the zones before this one have."""


@dataclass(frozen=True, eq=False)
class ReducePatterns(Request):
    """Reduce the zone's shift keys and its base case onto its ties."""

    start: int
    stop: int
    """For the periods from `start` up to, but not including, this one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class KeyNotes(Record):
    """What the user is told of a zone's shift keys and base case."""

    fallback: Fallback
    unlimited: bool
    """Whether a generator without a capacity has weight."""
    net_positions: Floats
    """Of the base case, by period. They show whether it balances."""
    volume: float
    """The most MW that its buses inject and withdraw, up to a power of two."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedPatterns(Reply):
    """Of the zone's own pattern, and then of its part of the last."""

    drives: Floats
    """The voltages across its open ties."""
    exports: Floats
    """What each of its pieces must export."""
    notes: KeyNotes


@dataclass(frozen=True, eq=False)
class PatternExports(Request):
    """What each pattern makes the zone export on its AC ties. The reply is `IntactRows`."""

    mw: Floats
    """By period, pattern and tie."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ElementRows(Reply):
    """Rows of the domain: ptdf @ net positions <= ram."""

    period: Ints
    """Among those of `ReducePatterns`."""
    number: Ints
    """The zone numbers its elements as it first sends them, and keeps what the numbers mean."""
    ptdf: Floats
    """By row and zone."""
    ram: Floats
    """The remaining available margin, in MW."""

    def __post_init__(self) -> None:
        shape = self.ptdf.shape[:-1]
        if not self.period.shape == self.number.shape == self.ram.shape == shape:
            raise ValueError("its columns differ in length")
        if (self.ram < 0).any():
            raise ValueError("a margin is negative")


@dataclass(frozen=True, eq=False, kw_only=True)
class IntactRows(Reply):
    rows: ElementRows
    lost_flows: Floats
    """By period, pattern and numbered outage."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportOutageRows(Request):
    """Screen the zone's lines against every outage. The reply is `ElementRows`."""

    lost_flows: Floats
    """By period, pattern and row of `SetForeignOutages`."""
    limits: Limits
    """By period and zone, the least and the greatest net position that the intact grid allows."""
