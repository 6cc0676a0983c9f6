"""The sequential model: zones are told about prices, and answer in prices."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

from tieline_protocol.arrays import Ints, Limit
from tieline_protocol.messages.base import Level, Reply, Request


@dataclass(frozen=True, eq=False)
class Restrict(Request):
    """Hold the day-ahead stage to a node of the search, until the next such request."""

    level = Level.NODE
    floor: Limit
    """The price is at least this: cheaper offers are accepted in full."""
    cap: Limit
    """The price is at most this: dearer offers are rejected."""
    closed: Ints
    """For each of the zone's links: 1 if it may not flow forward, then 1 if not backward."""


@dataclass(frozen=True, eq=False)
class ReportPrices(Request):
    """Which prices suit the latest day-ahead schedule. The reply is a `PriceInterval`."""

    crumb: float
    """A tolerance in MW: an offer this close to idle or to full counts as that."""


@dataclass(frozen=True, eq=False)
class PriceInterval(Reply):
    """The zone follows its merit order at any price from `low` to `high`, if there is one."""

    low: Limit
    """Its dearest offer that is running."""
    high: Limit
    """Its cheapest offer that is not full."""
    clearing: float
    """Its marginal offer, were it to produce the same total in merit order."""


@dataclass(frozen=True, eq=False)
class Keep(Request):
    """The latest schedule is the best so far: it is the one to report."""

    keeps = True


@dataclass(frozen=True, eq=False)
class ReportRange(Request):
    """Before a sequential model is opened. The reply is a `MarketRange`."""

    level = Level.RUN


@dataclass(frozen=True, eq=False)
class MarketRange(Reply):
    """What bounds the KKT conditions. A zone rounds its own outwards to powers of two."""

    lowest_price: float
    highest_price: float
    volume: float
    """The most MW that the day-ahead market can have to supply."""

    @staticmethod
    def joined(zones: Iterable["MarketRange"]) -> "MarketRange":
        lowest, highest, volumes = zip(*map(astuple, zones), strict=True)
        return MarketRange(
            lowest_price=min(lowest), highest_price=max(highest), volume=sum(volumes)
        )

    @property
    def price_cap(self) -> float:
        """So far beyond every offer that no network lifts a price to it. Loads bid this much."""
        return 1024 * (max(-self.lowest_price, self.highest_price) or 1.0)
