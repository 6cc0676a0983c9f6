"""The messages that start and end a solve among zones."""

from dataclasses import replace

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.layout import Coupling, CouplingLayout
from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.messages.sequential import MarketRange
from tieline_protocol.model import Model, ModelName
from tieline_protocol.periods import Span
from tieline_protocol.scale import Scale

CHECK_LOG_HINT = (
    "The newest file tieline-*.log in the temporary folder of the zone's own node says why."
)
"""A failed `CheckResult` carries no reason, so messages point to where the zone has left it."""


class Equivalent(Reply):
    """The zone's network equivalent at its AC ties. Arrays that the coupling lacks are empty."""

    pieces: Ints
    """Island number of each AC tie. Ties with the same number are connected through the zone."""
    susceptance: Floats
    """The grid Kron-reduced onto the tie midpoints, per unit, AC ties by AC ties."""
    scale: Scale | None = None
    """The zone's typical MW and prices, rounded up to powers of two. Old transcripts have none."""
    linked: bool = False
    """True if constraints of the zone's problem link the periods of the span."""


class Open(Request, reply=Equivalent):
    """Build the zone's problem for one solve."""

    discloses = "its grid reduced onto its ties, and the rounded size of its load and prices"
    model: ModelName
    coupling: Coupling
    border: Border
    """The public border, with this zone's ties only."""
    extent: MarketRange | None = None
    """Price range and volume of all zones together, which bound the KKT conditions."""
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


class CostTotal(Reply):
    cost: float
    """The zone's expected production cost at its latest schedule, in currency per hour."""


class ReportCost(Request, reply=CostTotal):
    discloses = "its total cost"


class CheckResult(Reply, kw_only=True):
    passed: bool


class CheckSchedule(Request, reply=CheckResult, kw_only=True):
    """Ask a zone that keeps its schedule private to check it against the agreed border values.

    Both arrays have a row for each scenario of each period.
    """

    discloses = "whether its schedule passes its own check"
    tie_flows: Floats
    """The flow on each of the zone's ties in MW, positive from `from_zone` to `to_zone`."""
    angles: Floats
    """The angle at the midpoint of each of its AC ties, in radians times 100 MVA. There are no
    columns if the zones have agreed on flows only."""
    allowed_mw: float
    """The largest error that the method's accuracy explains, in MW."""

    def __post_init__(self) -> None:
        if self.allowed_mw < 0:
            raise ValueError("the allowed error is negative")
