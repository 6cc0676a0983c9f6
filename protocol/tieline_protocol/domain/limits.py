"""How much each zone can import and export within a domain."""

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.domain.clarkson import Sieve
from tieline_protocol.domain.halfspaces import Halfspaces

_WEIGHT_CAP = 1e8
"""Well above the presolver's, since fewer rows need more weight to close the same domain."""


def net_position_limits(ptdf: Floats, ram: Floats, areas: Ints) -> Floats:
    """Zones by (least, greatest), in MW of export; infinite where the domain has no end."""
    return Sieve(Halfspaces.of(ptdf, ram, areas), areas).limits(_WEIGHT_CAP)
