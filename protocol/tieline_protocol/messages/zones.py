"""Starting and ending a run among zones."""

from dataclasses import dataclass, replace

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.layout import Coupling, CouplingLayout
from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.messages.sequential import MarketRange
from tieline_protocol.model import Model, ModelName
from tieline_protocol.periods import Span
from tieline_protocol.scale import Scale


@dataclass(frozen=True, eq=False)
class Open(Request):
    """Build the zone's problem for one solve. The reply is its `Equivalent`."""

    model: ModelName
    coupling: Coupling
    border: Border
    """With this zone's ties only."""
    extent: MarketRange | None = None
    """Of all the zones together, for the KKT conditions."""
    span: Span | None = None
    """The periods to solve, if the case has any."""

    @property
    def level(self) -> Level:
        return Level.STAGE if self.problem.staged else Level.RUN

    @property
    def problem(self) -> Model:
        return replace(Model.named(self.model), span=self.span)

    @property
    def layout(self) -> CouplingLayout:
        return CouplingLayout.of(self.problem, self.coupling, self.border)


@dataclass(frozen=True, eq=False)
class Equivalent(Reply):
    """The zone's grid as its AC ties see it. Empty where the coupling has no use for it."""

    pieces: Ints
    """Ties with the same number here are joined through the zone."""
    susceptance: Floats
    """The grid Kron-reduced onto the tie midpoints, per unit."""
    scale: Scale | None = None
    """The zone's, rounded. Older transcripts have none."""
    linked: bool = False
    """Whether rows of its problem join the periods of the span."""


@dataclass(frozen=True, eq=False)
class ReportCost(Request):
    pass


@dataclass(frozen=True, eq=False)
class CostTotal(Reply):
    cost: float
    """The zone's expected production cost at its latest schedule."""
