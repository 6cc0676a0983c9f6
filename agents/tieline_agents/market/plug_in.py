"""The interface for a user's own clearing routine."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Protocol

import numpy as np

from tieline_agents.data.schedule_tables import Columns
from tieline_numerics.trade.export_curves import ROUNDING
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.messages.markets import Cleared, ExportRange

_MIN_STEP = 1e-150
"""Step in MW for a market that trades nothing. It has no rounding, so any step will do."""


@dataclass(frozen=True)
class Clearing:
    """A market's result for one period at a given net export."""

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
        """Return the least and the most MW that it can export. The range must include zero."""

    def clear(self, period: str, export: float) -> Clearing: ...


class PluggedIn:
    """An adapter from a user's `Market` to a `Clearer`."""

    def __init__(self, market: Market, periods: tuple[str, ...]) -> None:
        self._market, self._periods = market, periods
        self._ranges = [market.export_range(period) for period in periods]

    def export_range(self) -> ExportRange:
        ranges = np.array(self._ranges, np.float64)
        if not (np.isfinite(ranges).all() and (ranges * [-1, 1] >= 0).all()):
            raise InputError("its export_range must be finite, and include zero")
        return ExportRange(*ranges.T)

    def clear(self, periods: Ints, exports: Floats, rounding: Floats) -> Cleared:
        rows = zip(periods.tolist(), exports.tolist(), rounding.tolist(), strict=True)
        clearings = [astuple(self._around(*row)) for row in rows]
        welfare, low, high, sold, bought = np.array(clearings, np.float64).T
        cleared = Cleared(welfare=welfare, low=low, high=high, sold=sold, bought=bought)
        return replace(cleared, turnover=cleared.volume())

    def settle(self, exports: Floats, prices: Floats, rounding: Floats) -> dict[str, Columns]:
        return {}

    def _around(self, period: int, export: float, rounding: float) -> Clearing:
        """Return the clearing, with the prices of every export within rounding of it.

        A user's routine need not allow for rounding, and a smooth one gives single prices, which
        would never quite meet those of the others.
        """
        least, most = self._ranges[period]
        clearing = self._clear(period, export)
        traded = abs(clearing.sold) + abs(clearing.bought)
        rounding = max(rounding, ROUNDING * traded, _MIN_STEP)
        below = self._clear(period, max(export - rounding, least))
        above = self._clear(period, min(export + rounding, most))
        # At an end of its range the market stays put, however far the price goes that way.
        low = -math.inf if export - rounding <= least else below.price_low
        high = math.inf if export + rounding >= most else above.price_high
        return replace(
            clearing,
            price_low=min(low, clearing.price_low),
            price_high=max(high, clearing.price_high),
        )

    def _clear(self, period: int, export: float) -> Clearing:
        clearing = self._market.clear(self._periods[period], export)
        finite = math.isfinite(clearing.welfare + clearing.sold + clearing.bought)
        if not (finite and clearing.price_low <= clearing.price_high):
            raise InputError(
                "its clear must give finite volumes and welfare, and price_low <= price_high"
            )
        return clearing
