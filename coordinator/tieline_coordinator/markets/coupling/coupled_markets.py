"""The markets of a run, and all that they have replied."""

from collections.abc import Collection, Mapping
from dataclasses import fields

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupling_tolerances import (
    EXPECTED_GROWTH,
    MONEY_ROUNDING,
    ON_THE_CORNER,
)
from tieline_coordinator.markets.coupling.envelope import Cut, WelfareEnvelope
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_coordinator.markets.coupling.pricing import Pricing, price
from tieline_numerics.trade.export_curves import ROUNDING
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.base import Done, Request
from tieline_protocol.messages.blocks import AcceptBlocks
from tieline_protocol.messages.markets import Clear, Cleared, ExportRange, OpenMarket, Settle
from tieline_protocol.messages.sequential import MarketRange


class Markets:
    """The latest exchange of every period, and the markets' replies to it."""

    def __init__(self, rounds: Rounds, network: ExchangeNetwork, ranges: list[ExportRange]) -> None:
        self.rounds, self.exchanges, self._zones = rounds, Exchanges(network), network.zones
        self._ranges, count = ranges, len(network.periods)
        self.blocks = {zone: own for zone, own in enumerate(ranges) if own.joined is not None}
        """The ranges of the zones whose blocks are still to be chosen."""
        self.least = np.column_stack([own.least for own in ranges])
        self.most = np.column_stack([own.most for own in ranges])
        self._ignored = tuple(dict.fromkeys(own.ignored for own in ranges if own.ignored))
        self.all_periods, self.hours = np.arange(count), network.hours
        self.unknowns = np.zeros((count, self.exchanges.exports.shape[1]))
        self.exports = np.zeros(self.least.shape)
        self.latest = Cleared(**{own.name: np.zeros(self.least.shape) for own in fields(Cleared)})
        self.envelopes = [
            [WelfareEnvelope(*ends) for ends in period]
            for period in np.stack([self.least, self.most], axis=-1).tolist()
        ]
        """By period and zone."""
        self.traded_alone = np.zeros(count)
        """The markets' turnover in their first replies."""
        self.learnt = np.zeros(count, np.bool_)
        """Whether the last replies of each period changed an envelope."""
        self.on_corners = np.zeros(count, np.bool_)
        """Whether they were for exactly the exports asked, and not for a corner nearby."""
        self._rounding, self._largest_rounding = np.zeros((2, count))
        """By period, in MW: what the markets were last told, and the most that they may be."""

    @staticmethod
    def opened(
        rounds: Rounds, network: ExchangeNetwork, extent: MarketRange | None = None
    ) -> "Markets":
        request = OpenMarket(network.periods, extent, network.stated_hours)
        requests = dict.fromkeys(network.zones, request)
        return Markets(rounds, network, list(_ranges(rounds, network, requests).values()))

    def with_blocks_fixed(self, requests: Mapping[int, AcceptBlocks]) -> "Markets":
        """The markets anew, since nothing that they have replied holds any longer."""
        network = self.exchanges.network
        fixed = _ranges(self.rounds, network, {self._zones[z]: own for z, own in requests.items()})
        ranges = [fixed.get(zone, own) for zone, own in zip(self._zones, self._ranges, strict=True)]
        return Markets(self.rounds, network, ranges)

    def begin(self) -> None:
        """The first round, in which every market clears alone."""
        self.move(self.all_periods, self.unknowns, self.ask(self.all_periods, self.exports))
        self.rounds.record(welfare=self.welfare())

    def ask(
        self,
        periods: Ints,
        exports: Floats,
        unknowns: Floats | None = None,
        subproblem: Rounds | None = None,
    ) -> Cleared:
        """One round. Returns the replies with a column per zone. The first has no `unknowns`."""
        exports = np.clip(exports, self.least[periods], self.most[periods])
        if unknowns is not None:
            due = self.due_rounding(periods, unknowns)
            self._rounding[periods] = np.minimum(due, self._largest_rounding[periods])
        rounding = None if unknowns is None else self._rounding[periods]
        requests = {
            zone: Clear(periods, exports[:, k], rounding) for k, zone in enumerate(self._zones)
        }
        shapes = {field.name: periods.shape for field in fields(Cleared)}
        replies = (subproblem or self.rounds).ask(requests, Cleared, lambda _: shapes)
        cleared = side_by_side(replies.values())
        if unknowns is None:
            self.traded_alone[periods] = cleared.volume().sum(axis=1)
            self._largest_rounding = _power_of_two(ROUNDING * EXPECTED_GROWTH * self.traded_alone)
        self._learn(periods, exports, cleared)
        return cleared

    def move(
        self, periods: Ints, unknowns: Floats, cleared: Cleared, rows: Ints | slice = slice(None)
    ) -> None:
        """Take these rows of an exchange, and of the replies to it, as the latest."""
        self.unknowns[periods[rows]] = unknowns[rows]
        self.exports = self.unknowns @ self.exchanges.exports.T
        for name, values in vars(cleared).items():
            getattr(self.latest, name)[periods[rows]] = values[rows]

    def welfare(self) -> float:
        """The latest welfare, over the hours of all periods."""
        return float(self.hours @ self.latest.welfare.sum(axis=1))

    def money_rounding(self) -> Floats:
        """By period, the doubt in the latest welfare."""
        latest = self.latest
        worth = np.abs(_smaller(latest.low, latest.high)) * latest.volume()
        return np.asarray(MONEY_ROUNDING * (np.abs(latest.welfare) + 2 * worth).sum(axis=1))

    def trust(self, periods: Ints) -> Bools:
        """Let the latest exchanges set the rounding. Returns where that calls for another round."""
        due = self.due_rounding(periods, self.unknowns[periods])
        self._largest_rounding[periods] = np.maximum(self._largest_rounding[periods], 2 * due)
        return np.asarray(due > 4 * self._rounding[periods])

    def rounded_enough(self, period: int) -> bool:
        """Whether each market that exports has the volume to allow for rounding by itself."""
        volume = self.latest.volume()[period]
        due = self.due_rounding(np.array([period]), self.unknowns[[period]])[0]
        return bool((ROUNDING * volume >= ON_THE_CORNER * due)[self.exports[period] != 0].all())

    def price(self, period: int) -> Pricing | None:
        """The coordinated pricing step, for the latest exchange."""
        low, high, unknowns = self.latest.low[period], self.latest.high[period], self.unknowns
        due = self.due_rounding(np.array([period]), unknowns[[period]])[0]
        return price(self.exchanges, period, unknowns[period], due, low, high)

    def settle(self, pricings: list[Pricing], bound: Floats) -> Coupled:
        exports, rounding = np.clip(self.exports, self.least, self.most), self._rounding
        prices = np.array([own.prices for own in pricings])
        self.rounds.exchange(
            {z: Settle(exports[:, k], prices[:, k], rounding) for k, z in enumerate(self._zones)},
            Done,
        )
        return Coupled(
            unknowns=self.exchanges.without_loops(self.unknowns, self.traded_alone),
            exports=exports,
            prices=prices,
            cleared=self.latest,
            bound=bound,
            price_ranges=np.stack([[own.lowest, own.highest] for own in pricings], axis=1),
            rounding=rounding,
            ignored=self._ignored,
        )

    def due_rounding(self, periods: Ints, unknowns: Floats | None = None) -> Floats:
        """For these exchanges, by default the latest."""
        unknowns = self.unknowns[periods] if unknowns is None else unknowns
        return _power_of_two(self.exchanges.rounding(unknowns, self.traded_alone[periods]))

    def _learn(self, periods: Ints, exports: Floats, cleared: Cleared) -> None:
        """Add the replies to the envelopes. Raises `Stop` if they contradict earlier ones."""
        volume = cleared.volume()
        rounding = np.maximum(self._rounding[periods, np.newaxis], ROUNDING * volume)
        # A market that is asked for an export beside a corner clears on it, as its volumes show.
        cleared_at = cleared.sold - cleared.bought
        on_corner = (cleared.low < cleared.high) & (np.abs(cleared_at - exports) <= rounding)
        cleared_at = np.where(on_corner, cleared_at, exports)
        welfare = cleared.welfare - _smaller(cleared.low, cleared.high) * (cleared_at - exports)
        least_move = ON_THE_CORNER * rounding
        self.on_corners[periods] = (np.abs(cleared_at - exports) <= least_move).all(axis=1)
        replies = np.stack(
            [cleared.low, cleared.high, cleared_at, welfare, volume, rounding, least_move], axis=-1
        )
        for period, own in zip(periods.tolist(), replies.tolist(), strict=True):
            self.learnt[period] = False
            for zone, envelope, reply in zip(self._zones, self.envelopes[period], own, strict=True):
                low, high, export, value, traded, within, move = reply
                envelope.latest_welfare = value
                slopes = {low, high} - {-np.inf, np.inf}
                for slope in slopes:
                    envelope.add(
                        Cut(
                            price=slope,
                            export=export,
                            welfare=value,
                            volume=traded,
                            rounding=within,
                            jump=max(slopes) - min(slopes),
                        )
                    )
                if not envelope.concave:
                    raise self.misfit(period, f"the replies of zone {zone} contradict each other")
                self.learnt[period] |= envelope.redraw(move)

    def misfit(self, period: int, what: str) -> Stop:
        return Stop(
            "stalled",
            f"In period {self.exchanges.network.periods[period]} {what}. Each market's price must "
            "rise with its export, and be the slope of its welfare.",
        )


def _ranges(
    rounds: Rounds, network: ExchangeNetwork, requests: Mapping[str, Request]
) -> dict[str, ExportRange]:
    shapes = dict.fromkeys(("least", "most"), (len(network.periods),))
    return rounds.exchange(requests, ExportRange, lambda _: shapes)


def side_by_side(replies: Collection[Cleared]) -> Cleared:
    """The markets' replies as one, with a column per zone."""
    names = (field.name for field in fields(Cleared))
    return Cleared(**{n: np.column_stack([getattr(own, n) for own in replies]) for n in names})


def _smaller(low: Floats, high: Floats) -> Floats:
    """The finite end that is nearer to zero, or zero."""
    end = np.where(np.abs(low) < np.abs(high), low, high)
    return np.where(np.isfinite(end), end, 0.0)


def _power_of_two(values: Floats) -> Floats:
    """Rounded up to one, so that a market learns no more than the size of the others' trade."""
    return np.where(values > 0, np.ldexp(1.0, np.frexp(values)[1]), 0.0)
