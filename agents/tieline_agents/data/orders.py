"""The orders of a power exchange, and the bids of a capacity auction."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.rows import Rows, optional
from tieline_protocol.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True, kw_only=True)
class Orders(Rows):
    """Orders with prices per MWh. `period` and `zone` are positions in the case's lists."""

    ids: Names
    period: Ints
    zone: Ints
    area: Names
    """The order's area in a market that is zonal inside; blank for the area where its ties end."""
    bidder: Names
    buy: Bools
    price: Floats
    quantity: Floats
    """The quantity in MW, which is not negative on either side."""
    price_end: Floats = optional(np.nan)
    """The price of the last MW, if it runs linearly from `price` at the first. NaN for a step."""

    @property
    def linear(self) -> Bools:
        """The orders whose price changes over their quantity."""
        return np.asarray(np.abs(self.price_end - self.price) > 0)


@dataclass(frozen=True, kw_only=True)
class Bids(Rows):
    """Bids for MW between the zones `source` and `sink`. A unilateral bid has -1 at one end."""

    ids: Names
    bidder: Names
    source: Ints
    sink: Ints
    price: Floats
    quantity: Floats
    first_round: Ints
    """The round of the auction in which it enters, counted from zero."""
