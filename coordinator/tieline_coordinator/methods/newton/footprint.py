"""Estimate `newton`'s memory and traffic from the sizes of the borders, before its first round."""

from dataclasses import dataclass

import numpy as np

from tieline_coordinator.methods.coupled_zones import Zones
from tieline_protocol.codec import MAX_BYTES
from tieline_protocol.errors import InputError
from tieline_protocol.messages.newton import across_size

_BYTES = 8
_COPIES_OF_BLOCKS, _COPIES_ACROSS, _COPIES_SHARED = 16, 8, 2
"""The copies held at one time in all processes together: factors, indices, messages and sums."""
_USUAL_STEPS = 35
"""The usual number of Newton steps in a solve. Each sends the matrices once."""
_FRAMING_BYTES = 320
"""An upper bound on the field names, shapes and scalars of one `Condensed` reply."""


@dataclass(frozen=True, kw_only=True)
class Footprint:
    memory_gb: float
    """The memory for the border system. A zone's own grid is private, and not counted."""
    traffic_gb: float
    """The traffic of a whole solve."""
    message_bytes: int
    """The size of the largest reply, with those of the periods that travel beside it."""

    @staticmethod
    def of(zones: Zones, periods: int | None = None) -> "Footprint":
        """Estimate the needs of this solve, or of one with `periods` periods at a time."""
        blocks, solves = len(zones.probabilities), zones.rounds.batched_solves
        if periods is not None:
            blocks, solves = (periods, 1) if zones.model.linked else (blocks, periods)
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
            message_bytes=solves * max(_reply_bytes(zones, zone, blocks) for zone in zones.names),
        )

    def fits(self, limit_gb: float) -> bool:
        return self.memory_gb <= limit_gb and self.message_bytes <= MAX_BYTES


def _reply_bytes(zones: Zones, zone: str, blocks: int) -> int:
    """Return the size of a zone's `Condensed`, without rows for its private day-ahead units."""
    layout, equivalent = zones.layouts[zone], zones.equivalents[zone]
    widths = 2 * np.bincount(equivalent.pieces, minlength=1)
    # DC ties and lost flows are taken to touch the zone's largest piece.
    widths[widths.argmax()] += layout.block_size - widths.sum()
    per_block = int(np.sum(widths * (widths + 1) // 2)) + 2 * layout.block_size
    across = across_size(blocks, layout.block_size) if equivalent.linked else 0
    return _BYTES * (blocks * per_block + across + 3 * layout.day_ahead_size) + _FRAMING_BYTES


def refuse_if_too_large(zones: Zones, limit_gb: float) -> None:
    """Raise `InputError`, with advice, if the solve needs too much memory or too long a message."""
    needed = Footprint.of(zones)
    if needed.fits(limit_gb):
        return
    widest = max(zones.names, key=lambda zone: zones.layouts[zone].ties)
    cause = f"Zone {widest} has {zones.layouts[widest].ties:,} ties"
    remedies = ["the method admm", "zones with fewer ties between them (--zones)"]
    periods = len(zones.probabilities) if zones.model.linked else zones.rounds.batched_solves
    horizon = next((n for n in range(periods, 0, -1) if Footprint.of(zones, n).fits(limit_gb)), 0)
    if zones.model.linked:
        cause += f", and {periods:,} periods are linked"
    elif horizon:
        cause += f", and {periods:,} periods are solved side by side"
    if horizon:
        remedies.insert(0, f"a --horizon of at most {horizon}")
    if needed.message_bytes > MAX_BYTES:
        excess = (
            f"a message of about {needed.message_bytes / 2**30:.3g} GiB, and no message may be "
            f"over {MAX_BYTES / 2**30:.3g} GiB, whatever the --memory-limit"
        )
    else:
        excess = (
            f"about {needed.memory_gb:.3g} GB of memory and send about {needed.traffic_gb:.3g} GB, "
            f"and its limit is {limit_gb:g} GB of memory"
        )
        remedies.append("a higher --memory-limit")
    raise InputError(f"newton would need {excess}. {cause}. Use {', or '.join(remedies)}.")
