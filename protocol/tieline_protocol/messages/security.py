"""The messages of a security-constrained (N-1) run, in which no party holds two zones' grids.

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
from tieline_protocol.messages.sequential import MarketRange

OutageChoice = Literal["none", "all", "ties", "listed"]
"""The set of outages. A list of them names internal lines, so it bypasses the coordinator."""


@dataclass(frozen=True, kw_only=True)
class Security(Record):
    """The public settings of a security-constrained run."""

    outages: OutageChoice
    overload_cost: float | None = None
    """Price per MWh of each line's worst overload after an outage. None allows no overload."""
    premium: float = 0.0
    """Price per MWh of redispatch, for units that have no premiums of their own."""

    def __post_init__(self) -> None:
        if min(self.overload_cost or 0.0, self.premium) < 0:
            raise ValueError("a price is negative")


class Reduction(Reply):
    """The zone's grid reduced onto its AC ties. Unlike an `Equivalent`, it is exact."""

    pieces: Ints
    """Island number of each AC tie. Ties with the same number are connected through the zone."""
    reactance: Floats
    """Ties by ties: the angle at each midpoint, per MW sent from a tie to its island's first."""
    set_points: Literal["given", "lacking", "no units"]
    """The base case needs no dispatch if set points are given for all generators."""


class OpenOutageRun(Request, reply=Reduction, wire_name="Prepare"):
    """Begin a security-constrained run. The solves that follow are its stages."""

    discloses = "its grid reduced exactly onto its ties, and whether it has set points"
    level = Level.RUN
    border: Border
    """The public border, with this zone's ties only."""
    security: Security


class OutageEffects(Reply):
    changes: Floats
    """A row for each numbered outage: the change in each export, per MW of its lost flow. One row
    of zeros stands for all the outages that affect no tie."""
    count: int
    """The number of the zone's outages that are considered."""
    skipped: int
    """The number of outages that are skipped, because they would split the grid."""
    skipped_ties: Ints
    """The skipped outages that are ties, as indices among the zone's AC ties."""
    listed: Ints
    """The positions in the user's list that name an AC line or a tie of this zone."""


class SetExternalEquivalent(Request, reply=OutageEffects, wire_name="Surround"):
    """Give the zone the equivalent of the whole grid, as seen from its AC ties."""

    discloses = "how many outages it studies, and how each shifts the flows on its ties"
    persists = True
    admittance: Floats
    """Ties by ties: the exports caused by a unit angle difference across each open tie."""
    outside: Ints
    """Group number of each AC tie. Ties with the same number are connected through other zones."""


class SetForeignOutages(Request, wire_name="Carry"):
    """Tell the zone how the other zones' outages shift the flows on its ties."""

    persists = True
    changes: Floats
    """A row for each foreign outage: the change in each export, per MW of its lost flow."""


class ReportOffers(Request, reply=MarketRange):
    """Ask for the range of the zone's costs, before a zonal market of the zones' own units."""

    discloses = "the rounded range of its units' costs, and their volume"


class AdoptBaseCase(Request, wire_name="Adopt"):
    """Take the schedule of the stage just finished as the base case."""

    persists = True


class LostFlows(Reply):
    mw: Floats
    """The lost flows at the latest schedule, by period and numbered outage."""


class ReportLostFlows(Request, reply=LostFlows, is_round=True):
    discloses = "the flow that each of its outages would displace"


class Screened(Reply):
    broken: bool
    """True if some outage loads a line further than the zone's problem has allowed for."""
    wanted: Ints
    """The rows of `SetForeignOutages` whose lost flows its limits need, new limits included."""
    overload_mw: Floats
    """The sum over the zone's lines of their worst overloads, by period."""
    worst_mw: Floats
    """The worst overload of any of the zone's lines, by period."""
    tie_exceeded: bool = False
    """True if an outage loads a tie that ends in this zone beyond the limit that this zone states.
    This happens only in a case with periods, since otherwise both ends have the public limit."""


class Screen(Request, reply=Screened, is_round=True):
    """Check the latest schedule against every outage, and note the limits that should be added."""

    discloses = "its overloads after outages, and which outages elsewhere matter to it"
    persists = True
    lost_flows: Floats
    """The other zones' lost flows in MW, by period and row of `SetForeignOutages`."""
    tolerance: float
    """The overload that is ignored, in MW."""
    tie_limits: Limits | None = None
    """The emergency capacities in MW that `TieLimits` have reported so far, by period and tie."""


class TieLimits(Reply):
    mw: Limits
    """The emergency capacity if it was exceeded, and otherwise infinity, by period and AC tie."""


class ReportTieLimits(Request, reply=TieLimits):
    """Ask for the limits behind `Screened.tie_exceeded`, which the ties' first zones must keep."""

    discloses = "its own limit on a tie in a period in which an outage exceeds it"


class AddOutageLimits(Request, wire_name="Watch"):
    """Add the limits that `Screen` noted, and append these lost flows to each coupling block."""

    level = Level.NODE
    own: Ints
    """Rows of the zone's `OutageEffects`, which come first in the block."""
    foreign: Ints
    """Rows of `SetForeignOutages`."""


class MoveTotals(Reply):
    """The zone's totals of a redispatch, by period."""

    base_cost: Floats
    """The cost of producing the set points, in currency per hour."""
    moved_mw: Floats
    """Upward plus downward redispatch."""


class ReportMoves(Request, reply=MoveTotals):
    discloses = "the cost of its set points, and the MW by which it leaves them"
