"""The answer of a solve among zones: its cost, its bound, and the agreed border values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Limit, Limits
from tieline_protocol.codec import Record
from tieline_protocol.periods import averaging_weights


@dataclass(frozen=True, kw_only=True)
class Accuracy(Record):
    """The accuracy that a method aimed for, which a check of its answer must allow."""

    cost: Limit
    """The allowed error in the cost per hour."""
    mw: Limit
    """The allowed mismatch at the border, in MW."""

    @property
    def allowed_mw(self) -> float:
        """The error allowed in flows: a mismatch shows where it is, and where it is taken up."""
        return 2 * self.mw


@dataclass(frozen=True, eq=False, kw_only=True)
class SecurityFigures(Record, wire_name="StudyFigures"):
    """Totals of a security-constrained solve, by period and over all zones."""

    overload_mw: Floats
    """The sum over the lines of each one's worst overload after an outage, in MW."""
    worst_mw: Floats
    """The largest overload after an outage, in MW."""
    base_cost: Floats
    """The cost per hour at a redispatch's set points."""
    moved_mw: Floats
    """The MW that a redispatch moves, up and down together."""

    def row(self, period: int) -> "SecurityFigures":
        return SecurityFigures(
            **{name: values[period : period + 1] for name, values in vars(self).items()}
        )

    @staticmethod
    def joined(parts: Sequence["SecurityFigures"]) -> "SecurityFigures":
        names = vars(parts[0])
        return SecurityFigures(
            **{n: np.concatenate([vars(part)[n] for part in parts]) for n in names}
        )


@dataclass(frozen=True, kw_only=True)
class OutageCounts(Record):
    count: int
    """The number of outages that are studied."""
    skipped: int
    """The number of outages that are skipped, as they would split the grid."""
    skipped_ties: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class MarketStage(Record):
    """The result of the zonal market before a redispatch, by period and zone."""

    exports: Floats
    """Net positions in MW, positive for export."""
    prices: Limits
    price_cap: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Agreement(Answer):
    total_cost: float
    """The cost per hour, summed over the zones."""
    lower_bound: Limit
    """A lower bound on the optimal cost per hour, or minus infinity."""
    tie_flows: Floats
    """The MW from each tie's first zone to its second, by scenario."""
    link_flows: Floats
    """The day-ahead flow on each link, in MW."""
    tie_angles: Floats | None = None
    """The angle at the midpoint of each AC tie by scenario, if zones have agreed on angles."""
    price_intervals: Limits | None = None
    """Each zone's lowest and highest day-ahead price, in the sequential model."""
    nodes: int = 0
    """The number of nodes that a search solved."""
    accuracy: Accuracy = field(default_factory=lambda: Accuracy(cost=0.0, mw=0.0))
    outages: OutageCounts | None = None
    figures: SecurityFigures | None = None
    market: MarketStage | None = None
    nodal_cost: float | None = None
    """The cost per hour of the secure optimum without moves, beside a redispatch."""

    def in_period(self, period: int) -> "Agreement":
        """Return the agreement of one period. This class holds only one."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodAgreements(Agreement):
    """The agreements of several periods. Costs are means per hour, and flows are stacked."""

    periods: tuple[Agreement, ...]
    """Each period's agreement. Linked periods each have the mean cost of their window."""
    linked: bool

    def in_period(self, period: int) -> Agreement:
        return self.periods[period]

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
    """Split the agreement of a window of linked periods into one for each."""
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
