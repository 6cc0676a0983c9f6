"""How a solve among zones ends."""

from dataclasses import dataclass, field

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Limit, Limits
from tieline_protocol.codec import Record


@dataclass(frozen=True, kw_only=True)
class Accuracy(Record):
    """What a method aimed for, and so what a check of its answer must allow."""

    cost: Limit
    """Per hour."""
    mw: Limit


@dataclass(frozen=True, eq=False, kw_only=True)
class Agreement(Answer):
    """The zones' agreed coupling."""

    total_cost: float
    lower_bound: Limit
    """On the optimal cost. Minus infinity if it has none."""
    tie_flows: Floats
    """MW from each tie's first zone to its second, by scenario."""
    link_flows: Floats
    """The day-ahead flow on each link, in MW."""
    price_intervals: Limits | None = None
    """In the sequential model, the zones' lowest day-ahead prices and their highest."""
    nodes: int = 0
    """How many problems a search solved."""
    accuracy: Accuracy = field(default_factory=lambda: Accuracy(cost=0.0, mw=0.0))


class AboveCutoff(Exception):
    """A solve has shown that its optimum is too costly to be of interest."""

    def __init__(self, bound: float) -> None:
        self.bound = bound
