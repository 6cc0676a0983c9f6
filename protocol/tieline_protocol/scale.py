"""The typical MW and prices of a case. Every tolerance is relative to them, and none absolute."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.codec import Record

_MISMATCH = 5e-4
"""Allowed mismatch as a share of a typical load: 0.1 MW on a transmission grid."""
_MAX_MISMATCH = 5e-3
"""Cap on the mismatch as a share of `Scale.smallest`, lest it swamp a small line or zone."""
_MIN_MISMATCH = 1e-7
"""Floor on the mismatch as a share of a typical load. The solvers resolve no less."""
_NEGLIGIBLE = 1e-3
"""Share of the allowed mismatch that counts as zero."""
_NOISE = 1e-10
"""Share of the money turnover that rounding in the solvers leaves uncertain."""


@dataclass(frozen=True, kw_only=True)
class Scale(Record):
    """Typical sizes, taken from what is traded, so that an "unlimited" 1e9 MW does not move them.

    A zone's figures are zero where it has nothing to take them from. Those of a whole case, from
    `Scale.joined`, are all positive.
    """

    volume: float
    """The total load, in MW."""
    power: float
    """The size in MW of the load at which a typical MW is consumed."""
    smallest: float
    """The lowest line rating, or the smallest zone's volume, in MW."""
    price: float
    """The mean absolute price of the cheapest offers that cover the load, in currency per MWh."""
    offered_power: float = 0.0
    offered_price: float = 0.0
    """Typical size and price of a zone's offers, used if it has no load or pays nothing for it."""

    def __post_init__(self) -> None:
        if min(vars(self).values()) < 0:
            raise ValueError("a size is negative")

    def rounded(self) -> "Scale":
        """Return the figures rounded up to powers of two, which is all that a zone discloses."""
        return Scale(**{name: power_of_two(size) for name, size in vars(self).items()})

    @staticmethod
    def joined(zones: Iterable["Scale"]) -> "Scale":
        """Return the whole case's scale. `power` and `price` are means, weighted by volume."""
        zones = list(zones)
        volume = sum(zone.volume for zone in zones)
        power = sum(zone.volume * zone.power for zone in zones) / (volume or 1)
        power = power or _min_positive(zone.offered_power for zone in zones) or 1.0
        price = sum(zone.volume * zone.price for zone in zones) / (volume or 1)
        return Scale(
            volume=volume or power,
            power=power,
            smallest=_min_positive(zone.smallest for zone in zones) or power,
            price=price or _min_positive(zone.offered_price for zone in zones) or 1.0,
        )

    @property
    def mismatch(self) -> float:
        """The MW, summed over the borders, by which an answer may fail to balance."""
        wanted = min(_MISMATCH * self.power, _MAX_MISMATCH * self.smallest)
        return max(wanted, _MIN_MISMATCH * self.power)

    @property
    def negligible(self) -> float:
        """The MW within which a central solver's value is on its bound."""
        return _NEGLIGIBLE * self.mismatch

    @property
    def noise(self) -> float:
        """Costs per hour that differ by less than this are equal."""
        return _NOISE * self.volume * self.price


def typical(*values: Floats) -> float:
    """Return the lower median of the distinct finite sizes above zero; zero if there are none.

    Neither "unlimited" offers of 1e9 nor a little rounding noise can move it far.
    """
    sizes = np.unique(np.abs(np.concatenate(values)))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def power_of_two(size: float) -> float:
    """Return the smallest power of two that is not below `size`, or zero if `size` <= 0."""
    return float(2.0 ** math.ceil(math.log2(size))) if size > 0 else 0.0


def _min_positive(sizes: Iterable[float]) -> float:
    return min(filter(None, sizes), default=0.0)
