"""The bids of a capacity auction."""

from dataclasses import dataclass

from tieline_agents.data.rows import Rows
from tieline_protocol.arrays import Floats, Ints, Names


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
