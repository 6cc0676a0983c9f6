"""Starting and ending a run among zones.

A zone's **coupling vector** is its day-ahead export on each of its links, then for each scenario
its export on each of its ties followed by one voltage-law value per AC tie (see `Coupling`).
"""

from dataclasses import dataclass
from typing import Literal

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.messages.sequential import MarketRange
from tieline_protocol.scale import Scale

Model = Literal["dispatch", "stochastic", "sequential", "sequential-kkt"]
"""`sequential` is the stochastic model with stepped offers, for `Restrict` to narrow down.
`sequential-kkt` is the thesis' (3.44), whose day-ahead values go on with each link's ATC and then
each link's price, both signed like the export."""

Coupling = Literal["flow", "ward", "angle"]
"""The voltage-law value at a tie's midpoint: none (3.25), its Ward injection, or its angle."""


@dataclass(frozen=True, eq=False)
class Open(Request):
    level = Level.RUN
    model: Model
    coupling: Coupling
    border: Border
    """With this zone's ties only."""
    extent: MarketRange | None = None
    """Of all the zones together, for `sequential-kkt`."""


@dataclass(frozen=True, eq=False)
class Equivalent(Reply):
    """The zone's grid as its AC ties see it. Empty where the coupling has no use for it."""

    pieces: Ints
    """Ties with the same number here are joined through the zone."""
    susceptance: Floats
    """The grid Kron-reduced onto the tie midpoints, per unit."""
    scale: Scale | None = None


@dataclass(frozen=True, eq=False)
class ReportCost(Request):
    pass


@dataclass(frozen=True, eq=False)
class CostTotal(Reply):
    cost: float
    """The zone's expected production cost at its latest schedule."""
