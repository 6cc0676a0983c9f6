"""The messages that impose the merit order in the sequential model. Prices are per MWh."""

from collections.abc import Iterable
from dataclasses import astuple

from tieline_protocol.arrays import Ints, Limit
from tieline_protocol.messages.base import Level, Reply, Request


class RestrictPrices(Request, wire_name="Restrict"):
    """Restrict the day-ahead stage to a node of the price search, until the next such request."""

    level = Level.NODE
    floor: Limit
    """The price is at least this: cheaper offers are accepted in full."""
    cap: Limit
    """The price is at most this: dearer offers are rejected."""
    closed: Ints
    """Two rows over the zone's links: 1 where forward flow is barred, then likewise backward."""


class PriceInterval(Reply):
    """The zone follows its merit order at any price from `low` to `high`, if there is one."""

    low: Limit
    """The price of the zone's dearest offer that is running."""
    high: Limit
    """The price of the zone's cheapest offer that is not fully accepted."""
    clearing: float
    """The zone's marginal price, were it to produce the same total in merit order."""


class ReportPrices(Request, reply=PriceInterval):
    """Ask which prices support the latest day-ahead schedule."""

    discloses = "the exact prices of its marginal offers"
    crumb: float
    """Tolerance in MW within which an offer counts as idle, or as fully accepted."""


class SaveIncumbent(Request, wire_name="Keep"):
    """Save the latest schedule as the incumbent: the best so far, and the one to report."""

    saves_state = True


class MarketRange(Reply):
    """The range of offers, which bounds the KKT conditions. Zones round it out to powers of two."""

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
        """The price that loads bid: so far above every offer that no congestion reaches it."""
        return 1024 * (max(-self.lowest_price, self.highest_price) or 1.0)


class ReportRange(Request, reply=MarketRange):
    """Ask for the range of the zone's offers, before a model with KKT conditions is opened."""

    discloses = "the rounded range of its offer prices, and its volume"
    level = Level.RUN
