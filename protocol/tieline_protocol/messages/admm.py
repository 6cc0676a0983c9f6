"""One ADMM step: prices and targets go out, a proposal comes back."""

from dataclasses import dataclass

from tieline_protocol.arrays import Floats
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


@dataclass(frozen=True, eq=False)
class Proposal(Reply):
    values: Floats
    """The zone's coupling vector."""
