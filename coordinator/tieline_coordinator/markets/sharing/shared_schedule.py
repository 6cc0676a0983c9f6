"""The answer of line sharing."""

from dataclasses import dataclass

from tieline_coordinator.loop.outcome import Answer
from tieline_protocol.arrays import Floats, Ints, Limits


@dataclass(frozen=True, eq=False)
class Shared(Answer):
    costs: Floats
    """Each market's cost."""
    contributions: Floats
    """Each market's flow on each line, in MW."""
    limit_rounds: Ints
    """The round of each entry in the log of limits, which lists every limit after every round."""
    limit_lines: Ints
    limit_contributions: Floats
    limit_changes: Limits
    """Each market's flow and allowed change in MW, along the line. If exempt, the change is inf."""
    notices: tuple[str, ...]
    injections: Floats
    """The injections in MW by clearing, market and bus. A grid too large to list has none."""
    injection_rounds: Ints | None = None
    """The round of each of those clearings."""
