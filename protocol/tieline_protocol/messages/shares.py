"""Overlapping markets: limits on line use go out, and injections come back.

Equation numbers are those of Marinakis et al.
"""

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.base import Level, Reply, Request


class OpenShares(Request):
    level = Level.RUN
    islands: Ints
    """The island of each bus. A market must balance in every island."""


class Injections(Reply):
    mw: Floats
    """Generation less load in MW, by bus."""
    shortfalls: Floats
    """The MW by which the market exceeds each limit, if it cannot meet them all."""


class LineShares(Request, reply=Injections, is_round=True):
    """Clear so that ptdf . injections <= contributions + changes (17), one row per limit."""

    discloses = "each round, its injection at every bus, which shows its loads"
    level = Level.SOLVE
    ptdf: Floats
    """MW of flow per MW injected, by limit and bus."""
    contributions: Floats
    """The market's part of each flow so far, in MW."""
    changes: Floats
    """The MW by which that part may rise, or must fall if negative: the paper's delta p."""
    last_resort: bool = False
    """True if the market must use its backstop offers where nothing else meets the limits."""


class Spare(Reply):
    offers: tuple[str, ...]
    """A generator's offers have the same names in all markets."""
    unused: Floats
    """The MW of each offer that the market has not taken."""
    wanted: Ints
    """1 for each offer from which the market would gain by taking more, and otherwise 0."""

    def __post_init__(self) -> None:
        if not self.unused.shape == self.wanted.shape == (len(self.offers),):
            raise ValueError("its columns differ in length")


class ReportSpare(Request, reply=Spare, is_round=True):
    discloses = "its offers' names and unused quantities"


class Reoffer(Request):
    """Add these MW to the market's offers as first given, in the order of `Spare.offers`."""

    level = Level.NODE
    changes: Floats
