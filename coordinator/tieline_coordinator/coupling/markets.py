"""The markets of a run, and all that they have replied."""

from dataclasses import dataclass, fields

import numpy as np

from tieline_coordinator.coupling.exchanges import Curve, Exchanges
from tieline_coordinator.outcome import Answer
from tieline_coordinator.rounds import Rounds
from tieline_protocol.arrays import Floats, Ints, Limits
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.markets import Clear, Cleared, ExportRange, OpenMarket, Settle


@dataclass(frozen=True, eq=False)
class Coupled(Answer):
    """Each array has a row per period."""

    unknowns: Floats
    """The link flows, then the zones' AC positions."""
    exports: Floats
    prices: Limits
    cleared: Cleared
    bound: Floats
    """On each period's welfare."""


class Markets:
    """The latest exchange of every period, and the markets' replies to it."""

    def __init__(self, rounds: Rounds, network: ExchangeNetwork) -> None:
        self.rounds, self.exchanges, self._zones = rounds, Exchanges(network), network.zones
        count = len(network.periods)
        ranges = rounds.exchange(
            dict.fromkeys(network.zones, OpenMarket(network.periods)),
            ExportRange,
            lambda _: {"least": (count,), "most": (count,)},
        ).values()
        self.least = np.column_stack([own.least for own in ranges])
        self.most = np.column_stack([own.most for own in ranges])
        self.everywhen = np.arange(count)
        self.unknowns = np.zeros((count, self.exchanges.exports.shape[1]))
        self.exports = np.zeros(self.least.shape)
        self.latest = Cleared(*(np.zeros(self.least.shape) for _ in fields(Cleared)))
        self._cuts: list[list[dict[float, tuple[float, float]]]] = [
            [{} for _ in network.zones] for _ in range(count)
        ]
        """By period, zone and price: an export and its welfare, where that price held."""

    def ask(self, periods: Ints, exports: Floats) -> Cleared:
        """One round. Returns the replies with a column per zone."""
        exports = np.clip(exports, self.least[periods], self.most[periods])
        names = [field.name for field in fields(Cleared)]
        replies = self.rounds.ask(
            {zone: Clear(periods, exports[:, k]) for k, zone in enumerate(self._zones)},
            Cleared,
            lambda _: dict.fromkeys(names, periods.shape),
        ).values()
        cleared = Cleared(*(np.column_stack([getattr(own, n) for own in replies]) for n in names))
        for prices in (cleared.low, cleared.high):
            for row, zone in np.argwhere(np.isfinite(prices)).tolist():
                point = exports[row, zone], cleared.welfare[row, zone]
                self._cuts[periods[row]][zone].setdefault(prices[row, zone], point)
        return cleared

    def move(
        self, periods: Ints, unknowns: Floats, cleared: Cleared, rows: Ints | slice = slice(None)
    ) -> None:
        """Take these rows of an exchange, and of the replies to it, as the latest."""
        self.unknowns[periods[rows]] = unknowns[rows]
        self.exports = self.unknowns @ self.exchanges.exports.T
        for name, values in vars(cleared).items():
            getattr(self.latest, name)[periods[rows]] = values[rows]

    def cut_count(self, period: int) -> int:
        return sum(map(len, self._cuts[period]))

    def curve(self, period: int, zone: int) -> tuple[Curve, float]:
        """The least upper bound that the replies put on the zone's welfare, and its value at the
        start. A reply says that welfare falls by at least its price for each further MW."""
        cuts, least = self._cuts[period][zone], self.least[period, zone]
        if not cuts:
            return Curve(least, np.empty(0), np.empty(0)), float(self.latest.welfare[period, zone])
        prices = np.array(sorted(cuts))
        exports, welfare = np.array([cuts[price] for price in prices]).T
        apart = np.diff(exports)
        kinks = exports[:-1] + (np.diff(welfare) + prices[1:] * apart) / np.diff(prices)
        kinks = np.maximum.accumulate(np.r_[least, np.clip(kinks, exports[:-1], exports[1:])])
        widths = np.maximum(np.diff(np.r_[kinks, self.most[period, zone]]), 0)
        return Curve(least, widths, prices), float(welfare[0] + prices[0] * (exports[0] - least))

    def price(self, period: int, slack: float = 0.0) -> Floats | None:
        """The coordinated pricing step, for the latest exchange."""
        low, high = self.latest.low[period], self.latest.high[period]
        return self.exchanges.prices(period, self.unknowns[period], low - slack, high + slack)

    def settle(self, prices: Floats, bound: Floats) -> Coupled:
        exports = np.clip(self.exports, self.least, self.most)
        self.rounds.exchange(
            {zone: Settle(exports[:, k], prices[:, k]) for k, zone in enumerate(self._zones)}, Done
        )
        unknowns = self.exchanges.without_loops(self.everywhen, self.unknowns)
        return Coupled(unknowns, exports, prices, self.latest, bound)
