"""Overlapping markets: limits on line use go out, and injections come back.

Equation numbers are those of Marinakis et al.
"""

from dataclasses import dataclass

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.base import Level, Reply, Request


@dataclass(frozen=True, eq=False)
class OpenShares(Request):
    level = Level.RUN
    islands: Ints
    """Each bus's. A market must balance in every island."""


@dataclass(frozen=True, eq=False)
class LineShares(Request):
    """Clear so that ptdf . injections <= contributions + changes (17), one row per limit."""

    level = Level.SOLVE
    ptdf: Floats
    """By limit and bus."""
    contributions: Floats
    """The market's part of each flow so far, in MW."""
    changes: Floats
    """The MW by which that part may rise, or must fall if negative: the paper's delta p."""
    last_resort: bool = False
    """Whether a market must turn to its backstops, where nothing else meets the limits."""


@dataclass(frozen=True, eq=False)
class Injections(Reply):
    mw: Floats
    """Generation less load, by bus."""
    shortfalls: Floats
    """By how much the market exceeds each limit, if it cannot meet them all."""


@dataclass(frozen=True, eq=False)
class ReportSpare(Request):
    pass


@dataclass(frozen=True, eq=False)
class Spare(Reply):
    offers: tuple[str, ...]
    """A generator's offers have the same names in all markets."""
    unused: Floats
    """The MW of each that the market has not taken."""
    wanted: Ints
    """1 where the market would gain from more of the offer."""

    def __post_init__(self) -> None:
        if not self.unused.shape == self.wanted.shape == (len(self.offers),):
            raise ValueError("its columns differ in length")


@dataclass(frozen=True, eq=False)
class Reoffer(Request):
    """Add these MW to the market's offers as first given, in the order of `Spare.offers`."""

    level = Level.NODE
    changes: Floats
