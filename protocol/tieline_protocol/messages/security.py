"""A study of outages, in which no party holds two zones' grids.

A zone's outages are its own AC lines, and the ties that start in it. The other zones know one only
by a number, by the pattern in which it shifts their tie flows, and by its *lost flow*: the MW by
which it shifts the most affected tie of its own zone. Vectors over ties have the zone's AC ties.
"""

from dataclasses import dataclass
from typing import Literal

from tieline_protocol.arrays import Floats, Ints, Limits
from tieline_protocol.border import Border
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Level, Reply, Request

OutageChoice = Literal["none", "all", "ties", "listed"]
"""The list itself names inner lines, so it goes to the operators past the coordinator."""


@dataclass(frozen=True, kw_only=True)
class Security(Record):
    """The public terms of a study."""

    outages: OutageChoice
    overload_cost: float | None = None
    """Per MWh of each line's worst overload after an outage. None allows no overload."""
    premium: float = 0.0
    """Per MWh that a redispatch moves a unit which has no premiums of its own."""

    def __post_init__(self) -> None:
        if min(self.overload_cost or 0.0, self.premium) < 0:
            raise ValueError("a price is negative")


@dataclass(frozen=True, eq=False)
class Prepare(Request):
    """Begin a study. The solves that follow are its stages."""

    level = Level.RUN
    border: Border
    """With this zone's ties only."""
    security: Security


@dataclass(frozen=True, eq=False)
class Reduction(Reply):
    """The zone's grid as its ties see it. Unlike an `Equivalent`, it is exact."""

    pieces: Ints
    """Ties with the same number here are joined through the zone."""
    reactance: Floats
    """The angle at each tie's midpoint, per MW sent from each to the first of its piece."""
    set_points: Literal["given", "lacking", "no units"]
    """Whether all its generators have a set point, so that a base case needs no dispatch."""


@dataclass(frozen=True, eq=False)
class SetExternalEquivalent(Request, wire_name="Surround"):
    """The whole grid as this zone's ties see it."""

    lasts = True
    admittance: Floats
    """The exports that a voltage across the open ties drives round."""
    outside: Ints
    """Ties with the same number here are joined through other zones."""


@dataclass(frozen=True, eq=False)
class OutageEffects(Reply):
    changes: Floats
    """A row for each numbered outage: the change in each export, per MW of its lost flow. One row
    of zeros stands for all the outages that no tie feels."""
    count: int
    """How many of the zone's outages are studied."""
    skipped: int
    """How many more would split the grid."""
    skipped_ties: Ints
    """The ties among those, as positions among the zone's AC ties."""
    listed: Ints
    """The positions in the user's list that name an AC line or a tie of this zone."""


@dataclass(frozen=True, eq=False)
class SetForeignOutages(Request, wire_name="Carry"):
    """The other zones' outages, as this zone's ties feel them."""

    lasts = True
    changes: Floats
    """A row for each outage of another zone: the change in each of this zone's exports."""


@dataclass(frozen=True, eq=False)
class ReportOffers(Request):
    """Before a market of the zones' own units. The reply is a `MarketRange`."""


@dataclass(frozen=True, eq=False)
class Adopt(Request):
    """The stage just finished gives the base case."""

    lasts = True


@dataclass(frozen=True, eq=False)
class ReportLostFlows(Request):
    pass


@dataclass(frozen=True, eq=False)
class LostFlows(Reply):
    mw: Floats
    """At the latest schedule, by period and numbered outage."""


@dataclass(frozen=True, eq=False)
class Screen(Request):
    """Hold the latest schedule against every outage, and note the limits that should be added."""

    lasts = True
    lost_flows: Floats
    """By period and row of `SetForeignOutages`."""
    tolerance: float
    """In MW."""
    tie_limits: Limits | None = None
    """By period and AC tie, the emergency capacities that `TieLimits` have told of so far."""


@dataclass(frozen=True, eq=False)
class Screened(Reply):
    broken: bool
    """Whether some outage loads a line further than the zone's problem has allowed for."""
    wanted: Ints
    """The rows of `SetForeignOutages` whose lost flows its limits need, with those that it has just noted."""
    overload_mw: Floats
    """By period, the sum over its lines of their worst overloads."""
    worst_mw: Floats
    """By period, the largest of those."""
    tie_exceeded: bool = False
    """Whether an outage loads a tie that ends in this zone beyond the limit that this zone states.
    It is only ever true in a case with periods, since otherwise both ends have the public limit."""


@dataclass(frozen=True, eq=False)
class ReportTieLimits(Request):
    """Ask for the limits behind `Screened.tie_exceeded`, which the ties' first zones must keep."""


@dataclass(frozen=True, eq=False)
class TieLimits(Reply):
    mw: Limits
    """By period and AC tie: the emergency capacity if it was exceeded, and otherwise infinity."""


@dataclass(frozen=True, eq=False)
class AddOutageLimits(Request, wire_name="Watch"):
    """Add the limits noted, and these lost flows to each block of the coupling vector."""

    level = Level.NODE
    own: Ints
    """Rows of its `OutageEffects`. They come first."""
    foreign: Ints
    """Rows of `SetForeignOutages`."""


@dataclass(frozen=True, eq=False)
class ReportMoves(Request):
    pass


@dataclass(frozen=True, eq=False)
class MoveTotals(Reply):
    """Of a redispatch, by period."""

    base_cost: Floats
    """Per hour, of producing the set points."""
    moved_mw: Floats
    """The moves up and down together."""
