"""Market coupling: net positions go out; price intervals, volumes and welfare come back."""

from tieline_protocol.arrays import Floats, Ints, Limits
from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.messages.sequential import MarketRange

MAX_NOTICE_LENGTH = 1000
"""The most characters that `ExportRange.ignored` may hold."""


class ExportRange(Reply):
    """The market's lowest and highest possible net export in MW, by period."""

    least: Floats
    most: Floats
    ignored: str = ""
    """A notice that names the columns and tables in its folder which its clearing leaves out."""
    joined: Ints | None = None
    """A group number for each period, if the market has blocks that link them; -1 for no block."""
    block_price: float = 0.0
    """The largest absolute price of a block, rounded up to a power of two."""

    def __post_init__(self) -> None:
        if self.least.shape != self.most.shape or (self.least > self.most).any():
            raise ValueError("a market's least export is above its most")
        if self.joined is not None and self.joined.shape != self.least.shape:
            raise ValueError("the periods of its blocks are not those of its range")


class OpenMarket(Request, reply=ExportRange):
    discloses = (
        "its total supply and demand, the names of columns that it ignores, and the periods and "
        "rounded price of any block orders"
    )
    periods: tuple[str, ...]
    extent: MarketRange | None = None
    """Price range and volume of all zones, if they offer their own units before a redispatch."""
    hours: Floats | None = None
    """The length of each period, by which blocks weight its price. None means one hour each."""

    @property
    def level(self) -> Level:
        return Level.RUN if self.extent is None else Level.STAGE


class Cleared(Reply):
    """The clearing result in each period asked for. `welfare` puts no value on the exports."""

    welfare: Floats
    """The value of what is bought less the cost of what is sold, within the market, per hour."""
    low: Limits
    high: Limits
    """Any price from `low` to `high`, in currency per MWh, supports the orders as cleared."""
    sold: Floats
    bought: Floats
    """The MW of the accepted offers, and of the accepted bids."""
    turnover: Floats | None = None
    """`sold` plus `bought`, less what orders at the marginal price trade with each other. That has
    no part in any sum, and is 1e9 MW where a pair of orders stands for an outside market."""

    def volume(self) -> Floats:
        """Return the MW to which the rounding error of these figures is proportional."""
        return abs(self.sold) + abs(self.bought) if self.turnover is None else self.turnover


class Clear(Request, reply=Cleared, is_round=True):
    """Clear each of these periods at a fixed net export, in MW."""

    discloses = "each round, its welfare, volumes and price interval at a given net position"
    level = Level.SOLVE
    periods: Ints
    exports: Floats
    rounding: Floats | None = None
    """Tolerance in MW within which each export counts as being at the end of an order."""


class Settle(Request):
    """Announce each period's final net export in MW, and its price, which is infinite if none."""

    level = Level.SOLVE
    exports: Floats
    prices: Limits
    rounding: Floats | None = None
