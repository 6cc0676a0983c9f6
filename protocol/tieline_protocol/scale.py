"""How large a case is. Every tolerance is a share of these, and none a number of MW or currency."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.codec import Record

_MISMATCH = 5e-4
"""Of a typical load: 0.1 MW on a transmission grid."""
_OF_SMALLEST = 5e-3
"""Of `Scale.smallest`. It caps the mismatch, which could otherwise swamp a small line or zone."""
_LEAST_MISMATCH = 1e-7
"""Of a typical load. The solvers resolve no less, however small some line may be."""
_NEGLIGIBLE = 1e-3
"""Of that mismatch."""
_NOISE = 1e-10
"""Of the money that changes hands: what rounding in the solvers leaves uncertain."""


@dataclass(frozen=True, kw_only=True)
class Scale(Record):
    """It is taken from what is traded, so an "unlimited" offer of 1e9 MW does not move it.

    A zone's figures are zero where it has nothing to take them from. Those of a whole case, from
    `Scale.joined`, are all positive.
    """

    volume: float
    """MW of load."""
    power: float
    """The size of the load at which a typical MW is consumed."""
    smallest: float
    """The lowest line rating, or the smallest zone's volume."""
    price: float
    """The mean size of the prices of the cheapest offers that cover the load."""
    offered_power: float = 0.0
    offered_price: float = 0.0
    """Typical of a zone's offers. They stand in where it has no load, or pays nothing for it."""

    def __post_init__(self) -> None:
        if min(vars(self).values()) < 0:
            raise ValueError("a size is negative")

    def rounded(self) -> "Scale":
        """Up to powers of two, which is all that a zone discloses."""
        return Scale(**{name: power_of_two(size) for name, size in vars(self).items()})

    @staticmethod
    def joined(zones: Iterable["Scale"]) -> "Scale":
        """The whole case's. `power` and `price` are means, weighted by the zones' volumes."""
        zones = list(zones)
        volume = sum(zone.volume for zone in zones)
        power = sum(zone.volume * zone.power for zone in zones) / (volume or 1)
        power = power or _least(zone.offered_power for zone in zones) or 1.0
        price = sum(zone.volume * zone.price for zone in zones) / (volume or 1)
        return Scale(
            volume=volume or power,
            power=power,
            smallest=_least(zone.smallest for zone in zones) or power,
            price=price or _least(zone.offered_price for zone in zones) or 1.0,
        )

    @property
    def mismatch(self) -> float:
        """The MW, summed over the borders, by which an answer may fail to balance."""
        wanted = min(_MISMATCH * self.power, _OF_SMALLEST * self.smallest)
        return max(wanted, _LEAST_MISMATCH * self.power)

    @property
    def negligible(self) -> float:
        """The MW within which a central solver's value is on its bound."""
        return _NEGLIGIBLE * self.mismatch

    @property
    def noise(self) -> float:
        """Costs per hour that differ by less than this are equal."""
        return _NOISE * self.volume * self.price


def typical(*values: Floats) -> float:
    """The lower median of the distinct finite sizes above zero; zero if there are none.

    Neither "unlimited" offers of 1e9 nor a little rounding noise can move it far.
    """
    sizes = np.unique(np.abs(np.concatenate(values)))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def power_of_two(size: float) -> float:
    """The least that is not below `size`; zero for zero or less."""
    return float(2.0 ** math.ceil(math.log2(size))) if size > 0 else 0.0


def _least(sizes: Iterable[float]) -> float:
    return min(filter(None, sizes), default=0.0)
