"""The limits that overlapping markets share, and how closely a schedule must keep to them.

A limit is one direction of one line. Once it has been exceeded it stays monitored.
"""

from dataclasses import dataclass

import numpy as np

from tieline_coordinator.loop.outcome import Answer
from tieline_numerics.power_flow import LineNetwork
from tieline_protocol.arrays import Bools, Floats, Ints, Limits
from tieline_protocol.errors import listed

ROUNDING = 1e-10
"""Share of the traded MW that a power flow of vertex solutions cannot tell from zero."""
_OVERLOAD = 1e-6
"""Overload allowed, as a share of a line's rating or of the traded MW if that is less. The
iteration only approaches a limit."""
_IMBALANCE = 1e-6
"""Imbalance allowed, as a share of the traded MW. A market that balances misses by far less."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Loading:
    """The flows that one schedule causes, in MW."""

    network: LineNetwork
    injections: Floats
    contributions: Floats
    """Injections are by market and bus, and contributions to the flows by market and line."""
    flows: Floats
    traded: float
    """The MW that the markets put into the grid. Every tolerance is a share of it."""

    @staticmethod
    def of(network: LineNetwork, injections: Floats) -> "Loading":
        return Loading(
            network=network,
            injections=injections,
            contributions=network.contributions(injections),
            flows=network.flows(injections.sum(axis=0, keepdims=True))[0],
            traded=float(np.maximum(injections, 0).sum()),
        )

    @property
    def rounding(self) -> float:
        """The rounding error in MW. Phase shifters drive flows even where nothing is traded."""
        return ROUNDING * float(np.abs(self.flows).max(initial=self.traded))

    @property
    def overloads(self) -> Floats:
        return np.maximum(np.abs(self.flows) - self.network.capacity, 0)

    @property
    def largest_overload(self) -> float:
        return float(self.overloads.max(initial=0))

    @property
    def allowance(self) -> Floats:
        """The overload in MW that counts as none, by line."""
        return np.maximum(_OVERLOAD * np.minimum(self.network.capacity, self.traded), self.rounding)

    @property
    def overloaded(self) -> Bools:
        return self.overloads > self.allowance

    def move_from(self, injections: Floats) -> float:
        """Return the largest change in MW of any market's injection at any bus."""
        return float(np.abs(self.injections - injections).max())

    def fault(self, markets: tuple[str, ...]) -> str | None:
        """Return the reason why this schedule is not a valid answer, or None if it is one."""
        imbalances = [np.abs(np.bincount(self.network.islands, mw)).max() for mw in self.injections]
        if max(imbalances) > _IMBALANCE * self.traded:
            worst = int(np.argmax(imbalances))
            return f"Market {markets[worst]} is out of balance by {imbalances[worst]:.4g} MW."
        lines, overloads = np.flatnonzero(self.overloaded), self.overloads
        named = (
            f"line {self.network.names[line]} by {overloads[line]:.4g} MW"
            for line in lines[np.argsort(-overloads[lines], kind="stable")]
        )
        return f"The schedule overloads {listed(named)}." if len(lines) else None


class MonitoredLimits:
    """The limits that some schedule has exceeded, in the order in which that happened."""

    def __init__(self, network: LineNetwork) -> None:
        self._network = network
        self.lines: Ints = np.empty(0, np.int64)
        self.directions: Floats = np.empty(0)
        """A direction is 1 along the line and -1 against it. Use and margins are counted in it."""
        self.ptdf: Floats = np.empty((0, network.bus_count))

    def __len__(self) -> int:
        return len(self.lines)

    def add_exceeded(self, loading: Loading) -> int:
        """Monitor the limits that the schedule exceeds, and return how many are new."""
        over = np.flatnonzero(loading.overloaded)
        directions = np.sign(loading.flows[over])
        # A limit's key is its line, counted from 1, with the sign of its direction.
        new = ~np.isin(directions * (over + 1), self.directions * (self.lines + 1))
        rows = directions[new, np.newaxis] * self._network.ptdf(over[new])
        self.lines = np.r_[self.lines, over[new]]
        self.directions = np.r_[self.directions, directions[new]]
        self.ptdf = np.vstack([self.ptdf, rows])
        return len(rows)

    def use(self, loading: Loading) -> Floats:
        """Return each market's flow on each limit, in MW."""
        return self.directions * loading.contributions[:, self.lines]

    def margins(self, loading: Loading) -> Floats:
        """Return the MW left on each limit, which is negative where it is exceeded."""
        return self._network.capacity[self.lines] - self.directions * loading.flows[self.lines]

    def names(self, which: Bools) -> str:
        return listed(dict.fromkeys(self._network.names[line] for line in self.lines[which]))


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
