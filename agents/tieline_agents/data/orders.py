"""The orders of a power exchange."""

from dataclasses import dataclass, field

import numpy as np

from tieline_agents.data.grid import Rows
from tieline_protocol.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True, kw_only=True)
class Orders(Rows):
    """`period` and `zone` are positions in the case's lists."""

    ids: Names
    period: Ints
    zone: Ints
    area: Names
    """Within a market that is zonal inside; blank for the area where its ties land."""
    bidder: Names
    buy: Bools
    price: Floats
    quantity: Floats
    price_end: Floats = field(default=None, metadata={"neutral": np.nan})  # type: ignore[arg-type]
    """Of the last MW, if the price runs linearly from `price` at the first. NaN for a step."""

    @property
    def linear(self) -> Bools:
        return np.asarray(np.abs(self.price_end - self.price) > 0)
