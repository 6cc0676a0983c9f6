"""What `newton` will need, known before its first round from the sizes of the zones' borders."""

from dataclasses import dataclass

import numpy as np

from tieline_coordinator.grids.zones import Zones
from tieline_protocol.errors import InputError

_BYTES = 8
_COPIES_OF_BLOCKS, _COPIES_ACROSS, _COPIES_SHARED = 16, 8, 2
"""Held at one time, in all processes together: as factors, indices, messages and sums."""
_USUAL_STEPS = 35
"""Newton steps in a solve. Each sends the matrices once."""


@dataclass(frozen=True, kw_only=True)
class Footprint:
    memory_gb: float
    """For the border system. A zone's own grid is private, and not counted."""
    traffic_gb: float
    """Of a whole solve."""

    @staticmethod
    def of(zones: Zones, periods: int | None = None) -> "Footprint":
        """`periods` stands in for the number that are linked."""
        blocks = periods or len(zones.probabilities)
        within = across = 0.0  # Entries of the zones' blocks, and of what joins linked periods.
        for zone, layout in zones.layouts.items():
            equivalent = zones.equivalents[zone]
            within += blocks * float(np.sum((2.0 * np.bincount(equivalent.pieces)) ** 2)) / 2
            across += equivalent.linked * (blocks * layout.block_size) ** 2 / 2
        shared = (blocks * len(zones.free_values)) ** 2 if across else 0
        held = _COPIES_OF_BLOCKS * within + _COPIES_ACROSS * across + _COPIES_SHARED * shared
        return Footprint(
            memory_gb=_BYTES * held / 1e9,
            traffic_gb=_BYTES * _USUAL_STEPS * (within + across) / 1e9,
        )


def refuse_if_too_large(zones: Zones, limit_gb: float) -> None:
    needed = Footprint.of(zones)
    if needed.memory_gb <= limit_gb:
        return
    widest = max(zones.names, key=lambda zone: zones.layouts[zone].ties)
    cause = f"Zone {widest} has {zones.layouts[widest].ties:,} ties"
    remedies = ["the method admm", "zones with fewer ties between them (--zones)"]
    if zones.model.linked:
        cause += f", and {len(zones.probabilities):,} periods are linked"
        lengths = range(len(zones.probabilities), 0, -1)
        if fits := next((n for n in lengths if Footprint.of(zones, n).memory_gb <= limit_gb), 0):
            remedies.insert(0, f"a --horizon of at most {fits}")
    raise InputError(
        f"newton would need about {needed.memory_gb:.3g} GB of memory and send about "
        f"{needed.traffic_gb:.3g} GB, and its limit is {limit_gb:g} GB of memory. {cause}. Use "
        f"{', or '.join(remedies)}, or a higher --memory-limit."
    )
