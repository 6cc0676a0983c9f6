"""One ADMM step: prices and targets go out, a proposal comes back."""

from tieline_protocol.arrays import Floats, Limit
from tieline_protocol.messages.base import Level, Reply, Request


class Proposal(Reply):
    values: Floats
    """The coupling vector that solves the zone's problem. Flows are positive for export."""


class Propose(Request, reply=Proposal, is_round=True):
    """Minimise cost + multipliers . v + 1/2 sum(penalties * (v - targets)^2).

    v is the zone's coupling vector (see `CouplingLayout`), whose shape the arrays have. Its flows
    are in MW, their multipliers in currency per MWh, and their penalties in currency per MW²h.
    """

    discloses = "each round, its border flows at given prices, which can show offer prices"
    level = Level.SOLVE
    multipliers: Floats
    targets: Floats
    penalties: Floats
    metric: Floats | None = None
    """Optional matrix M: a scenario's deviation d from its targets then costs d . M . d."""
    ignore_costs: bool = False
    """True to leave out the cost. The reply is then the zone's nearest feasible point."""
    power: float = 0.0
    """The case's typical load in MW, if stated. A zone that only exports cannot know it."""


class Bound(Reply):
    """The zone's part of the duality gap. All three figures are in currency per hour."""

    cost: float
    """The cost of the latest proposal."""
    bound: Limit
    """The minimum of cost + multipliers . v, or minus infinity if the zone could not find it."""
    surplus: float
    """Producer surplus plus congestion rent at the latest proposal, rounded up to a power of two.
    Adding a constant to all prices does not change it."""


class ReportBound(Request, reply=Bound):
    """Minimise cost + multipliers . v, with no penalty, and keep the latest proposal as it is.

    The multipliers cancel on every agreement, so the minima sum to a bound on the optimal cost.
    """

    discloses = "its least cost at given prices, and its rounded surplus"
    multipliers: Floats
    reach: float
    """A limit on every export, in MW, which no solution needs to exceed."""
