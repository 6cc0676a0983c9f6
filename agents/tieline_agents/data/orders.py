"""The orders of a power exchange."""

from dataclasses import dataclass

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
