"""Find how much each zone can import and export within a domain."""

from collections.abc import Callable

import numpy as np

from tieline_numerics.domain.domain_lp import DomainLp
from tieline_numerics.domain.halfspaces import Halfspaces, centred
from tieline_protocol.arrays import Floats, Ints


def net_position_limits(ptdf: Floats, ram: Floats, areas: Ints) -> Floats:
    """Return the exports in MW, by zone and (least, greatest). They may be infinite."""
    halfspaces = Halfspaces.of(ptdf, ram, areas)
    lp = DomainLp(areas, halfspaces.normals, halfspaces.distances)
    return limits_from(lambda direction: lp.maximise(direction).value, areas)


def limits_from(greatest: Callable[[Floats], float], areas: Ints) -> Floats:
    """Return the net position limits, given a function for the greatest `direction @ x`."""
    axes = centred(np.eye(len(areas)), areas)
    limits: Floats = np.array([[-greatest(-axis), greatest(axis)] for axis in axes])
    return limits + 0.0  # It turns -0.0 into 0.0.
