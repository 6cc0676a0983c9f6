"""One ADMM step: prices and targets go out, a proposal comes back."""

from dataclasses import dataclass

from tieline_protocol.arrays import Floats, Limit
from tieline_protocol.messages.base import Level, Reply, Request


@dataclass(frozen=True, eq=False)
class Propose(Request):
    """Minimise cost + multipliers . v + 1/2 sum(penalties * (v - targets)^2).

    v is the zone's coupling vector.
    """

    level = Level.SOLVE
    multipliers: Floats
    targets: Floats
    penalties: Floats
    metric: Floats | None = None
    """If given, each scenario's part d of the square is d . metric . d, not d . d."""
    ignore_costs: bool = False
    """Leave out the cost: the reply is then the nearest point that the zone can reach."""
    power: float = 0.0
    """The case's typical load in MW, if stated. A zone that only exports cannot know it."""


@dataclass(frozen=True, eq=False)
class Proposal(Reply):
    values: Floats
    """The zone's coupling vector."""


@dataclass(frozen=True, eq=False)
class ReportBound(Request):
    """Minimise cost + multipliers . v, with no penalty, and keep the latest proposal as it is.

    The multipliers cancel on every agreement, so the minima sum to a bound on the optimal cost.
    """

    multipliers: Floats
    reach: float
    """A limit on every export, in MW, which no solution needs to exceed."""


@dataclass(frozen=True, eq=False)
class Bound(Reply):
    cost: float
    """Of the latest proposal. All three are in currency per hour."""
    bound: Limit
    """That minimum, or minus infinity if the zone could not find it."""
    surplus: float
    """What its offers and its lines earn above their costs, at the latest proposal. It is rounded
    up to a power of two, and does not change when a constant is added to all prices."""
