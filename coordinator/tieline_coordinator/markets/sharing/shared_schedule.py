"""The answer of line sharing."""

from dataclasses import dataclass

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Ints, Limits


@dataclass(frozen=True, eq=False)
class Shared(Answer):
    costs: Floats
    """By market, as are the rows of `contributions`."""
    contributions: Floats
    """To each line's flow."""
    limit_rounds: Ints
    """One entry for each limit after each round: the round, and in the next three the limit."""
    limit_lines: Ints
    limit_contributions: Floats
    limit_changes: Limits
    """By market; infinite where the market is exempt. Both point the way of the line."""
    notices: tuple[str, ...]
    injections: Floats
    """By clearing, market and bus. Empty for a grid too large to list."""
    injection_rounds: Ints | None = None
    """The round of each of those clearings."""
