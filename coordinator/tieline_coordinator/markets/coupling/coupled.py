"""The answer of market coupling."""

from dataclasses import dataclass

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Limits
from tieline_protocol.messages.markets import Cleared


@dataclass(frozen=True, eq=False)
class Coupled(Answer):
    """Each array has a row per period."""

    unknowns: Floats
    """The link flows, then the zones' AC positions."""
    exports: Floats
    """By zone, in MW. An import is negative."""
    prices: Limits
    cleared: Cleared
    bound: Floats
    """On each period's welfare per hour."""
    price_ranges: Limits | None = None
    """The lowest valid prices, and then the highest. Crossed in a period that has none."""
    rounding: Floats | None = None
    """The MW within which the markets were told to take an export for a corner of their curves."""
    ignored: tuple[str, ...] = ()
    """The markets' notices on what in their own folders they left out."""

    def welfare(self, hours: Floats) -> float:
        """The welfare over periods of these lengths."""
        return float(hours @ self.cleared.welfare.sum(axis=1))
