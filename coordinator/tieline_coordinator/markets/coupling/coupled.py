"""The answer of market coupling."""

from dataclasses import dataclass

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Limits
from tieline_protocol.messages.markets import Cleared


@dataclass(frozen=True, eq=False)
class Coupled(Answer):
    """The coupled markets' outcome. Each array has a row per period."""

    unknowns: Floats
    """The link flows, then the zones' AC positions."""
    exports: Floats
    """Each zone's net position in MW, positive for export."""
    prices: Limits
    cleared: Cleared
    bound: Floats
    """Upper bound on each period's welfare per hour."""
    price_ranges: Limits | None = None
    """The lowest valid prices, then the highest. They cross in a period that has none."""
    rounding: Floats | None = None
    """The MW within which the markets were told to take an export for a corner of their curves."""
    ignored: tuple[str, ...] = ()
    """The markets' notices about columns and tables that they ignored."""

    def welfare(self, hours: Floats) -> float:
        return total_welfare(self.cleared, hours)


def total_welfare(cleared: Cleared, hours: Floats) -> float:
    """Sum the hourly welfare over the zones, and over periods of these lengths."""
    return float(hours @ cleared.welfare.sum(axis=1))
