"""How much each zone can import and export within a domain."""

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.domain.clarkson import Sieve
from tieline_protocol.domain.halfspaces import Halfspaces


def net_position_limits(ptdf: Floats, ram: Floats, areas: Ints) -> Floats:
    """Zones by (least, greatest), in MW of export; infinite where the domain has no end."""
    return Sieve(Halfspaces.of(ptdf, ram, areas), areas).limits()
