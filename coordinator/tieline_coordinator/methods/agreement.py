"""How a solve among zones ends."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Limit, Limits
from tieline_protocol.codec import Record
from tieline_protocol.periods import averaging_weights


@dataclass(frozen=True, kw_only=True)
class Accuracy(Record):
    """What a method aimed for, and so what a check of its answer must allow."""

    cost: Limit
    """Per hour."""
    mw: Limit
    """Of mismatch at the border."""

    @property
    def allowed_mw(self) -> float:
        """A mismatch shows in the flows twice: where it is, and where it is taken up."""
        return 2 * self.mw


@dataclass(frozen=True, eq=False, kw_only=True)
class SecurityFigures(Record, wire_name="StudyFigures"):
    """Each is by period, and summed over the zones."""

    overload_mw: Floats
    """The sum over the lines of each one's worst overload after an outage."""
    worst_mw: Floats
    """The largest of those."""
    base_cost: Floats
    """Of a redispatch's set points, per hour."""
    moved_mw: Floats
    """Up and down together."""

    def row(self, period: int) -> "SecurityFigures":
        return SecurityFigures(
            **{name: own[period : period + 1] for name, own in vars(self).items()}
        )

    @staticmethod
    def joined(parts: Sequence["SecurityFigures"]) -> "SecurityFigures":
        names = vars(parts[0])
        return SecurityFigures(
            **{n: np.concatenate([vars(one)[n] for one in parts]) for n in names}
        )


@dataclass(frozen=True, kw_only=True)
class OutageCounts(Record):
    count: int
    """How many outages are studied."""
    skipped: int
    """How many more would split the grid."""
    skipped_ties: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class MarketStage(Record):
    """The zonal market before a redispatch, by period and zone."""

    exports: Floats
    """Net positions, in MW."""
    prices: Limits
    price_cap: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Agreement(Answer):
    """The zones' agreed coupling."""

    total_cost: float
    """Per hour."""
    lower_bound: Limit
    """On the optimal cost. Minus infinity if it has none."""
    tie_flows: Floats
    """MW from each tie's first zone to its second, by scenario."""
    link_flows: Floats
    """The day-ahead flow on each link, in MW."""
    tie_angles: Floats | None = None
    """The angle at the midpoint of each AC tie by scenario, if zones have agreed on angles."""
    price_intervals: Limits | None = None
    """In the sequential model, the zones' lowest day-ahead prices and their highest."""
    nodes: int = 0
    """How many problems a search solved."""
    accuracy: Accuracy = field(default_factory=lambda: Accuracy(cost=0.0, mw=0.0))
    outages: OutageCounts | None = None
    figures: SecurityFigures | None = None
    market: MarketStage | None = None
    nodal_cost: float | None = None
    """Of a redispatch: the secure optimum without moves. These four come from a study only."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodAgreements(Agreement):
    """Its costs are means per hour, and its flows those of all periods, one below the other."""

    periods: tuple[Agreement, ...]
    """Where periods are `linked`, each has the mean cost of those that were solved with it."""
    linked: bool

    @staticmethod
    def of(parts: Sequence[Agreement], weights: Floats, linked: bool) -> "PeriodAgreements":
        def mean(values: Iterable[float]) -> float:
            return float(np.average(list(values), weights=averaging_weights(weights)))

        figures = [part.figures for part in parts if part.figures]
        angles = [part.tie_angles for part in parts if part.tie_angles is not None]
        return PeriodAgreements(
            total_cost=mean(part.total_cost for part in parts),
            lower_bound=mean(part.lower_bound for part in parts),
            tie_flows=np.vstack([part.tie_flows for part in parts]),
            tie_angles=np.vstack(angles) if angles else None,
            link_flows=np.concatenate([part.link_flows for part in parts]),
            nodes=sum(part.nodes for part in parts),
            accuracy=Accuracy(
                cost=mean(part.accuracy.cost for part in parts),
                mw=max(part.accuracy.mw for part in parts),
            ),
            outages=parts[0].outages,
            figures=SecurityFigures.joined(figures) if figures else None,
            periods=tuple(parts),
            linked=linked,
        )


def by_row(agreement: Agreement) -> list[Agreement]:
    """Of linked periods: one for each."""
    figures, angles = agreement.figures, agreement.tie_angles
    return [
        replace(
            agreement,
            tie_flows=flows[np.newaxis],
            tie_angles=None if angles is None else angles[period : period + 1],
            figures=figures and figures.row(period),
        )
        for period, flows in enumerate(agreement.tie_flows)
    ]


class AboveCutoff(Exception):
    """A solve has shown that its optimum is too costly to be of interest."""

    def __init__(self, bound: float) -> None:
        self.bound = bound
