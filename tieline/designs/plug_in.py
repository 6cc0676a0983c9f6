"""The interface for a user's own clearing routine."""

import math
from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np

from tieline_agents.schedule_tables import Columns
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.messages.markets import Cleared, ExportRange


@dataclass(frozen=True)
class Clearing:
    """How a market clears one period at a given net export."""

    welfare: float
    """The value of what is bought less the cost of what is sold, within the market."""
    price_low: float
    price_high: float
    """Every price between the two supports this clearing. Either may be infinite."""
    sold: float
    bought: float


class Market(Protocol):
    """A national market for `couple`. Its welfare must be concave in its export.

    On Ray the object is copied to its actor, so it must be picklable.
    """

    def export_range(self, period: str) -> tuple[float, float]:
        """The least and the most MW that it can export. The range must include zero."""

    def clear(self, period: str, export: float) -> Clearing: ...


class PluggedIn:
    """A `Market` as its agent needs it."""

    def __init__(self, market: Market, periods: tuple[str, ...]) -> None:
        self._market, self._periods = market, periods

    def export_range(self) -> ExportRange:
        ranges = np.array(
            [self._market.export_range(period) for period in self._periods], np.float64
        )
        if not (np.isfinite(ranges).all() and (ranges * [-1, 1] >= 0).all()):
            raise InputError("its export_range must be finite, and include zero")
        return ExportRange(*ranges.T)

    def clear(self, periods: Ints, exports: Floats) -> Cleared:
        pairs = zip(periods.tolist(), exports.tolist(), strict=True)
        clearings = [self._market.clear(self._periods[period], export) for period, export in pairs]
        for one in clearings:
            if not (
                math.isfinite(one.welfare + one.sold + one.bought)
                and one.price_low <= one.price_high
            ):
                raise InputError(
                    "its clear must give finite volumes and welfare, and price_low <= price_high"
                )
        return Cleared(*np.array([astuple(one) for one in clearings], np.float64).T)

    def settle(self, exports: Floats, prices: Floats) -> dict[str, Columns]:
        return {}
