"""Send requests to the markets of a coupling run, and keep what they reply."""

from collections.abc import Collection, Mapping
from dataclasses import fields

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.coupling.coupled import Coupled, total_welfare
from tieline_coordinator.markets.coupling.coupling_tolerances import MONEY_ROUNDING, ON_THE_CORNER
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

_EXPECTED_GROWTH = 16
"""Largest ratio of an exchange to the markets' trade in isolation at which it sets the rounding
before it is known to be optimal. An intermediate one may run to the end of an offer of 1e9 MW."""


class Markets:
    def __init__(self, rounds: Rounds, network: ExchangeNetwork, ranges: list[ExportRange]) -> None:
        self.rounds, self.exchanges, self._zones = rounds, Exchanges(network), network.zones
        self._ranges, count = ranges, len(network.periods)
        self.blocks = {z: reply for z, reply in enumerate(ranges) if reply.joined is not None}
        """The ranges of the zones whose blocks are still to be chosen."""
        self.min_export = np.column_stack([reply.least for reply in ranges])
        self.max_export = np.column_stack([reply.most for reply in ranges])
        self._ignored = tuple(dict.fromkeys(reply.ignored for reply in ranges if reply.ignored))
        self.all_periods, self.hours = np.arange(count), network.hours
        self.unknowns = np.zeros((count, self.exchanges.exports.shape[1]))
        self.exports = np.zeros(self.min_export.shape)
        self.latest = Cleared(**{f.name: np.zeros(self.min_export.shape) for f in fields(Cleared)})
        self.envelopes = [
            [WelfareEnvelope(*ends) for ends in period]
            for period in np.stack([self.min_export, self.max_export], axis=-1).tolist()
        ]
        """The envelopes are indexed by period, then by zone."""
        self.traded_alone = np.zeros(count)
        """Each period's turnover in MW when every market clears without exchanges."""
        self.envelope_changed = np.zeros(count, np.bool_)
        """The periods whose last replies changed an envelope."""
        self.on_corners = np.zeros(count, np.bool_)
        """The periods whose last replies were for the exact exports asked, not a nearby corner."""
        self._rounding, self._max_rounding = np.zeros((2, count))
        """The rounding in MW that the markets were last told for each period, and its cap."""

    @staticmethod
    def opened(
        rounds: Rounds, network: ExchangeNetwork, extent: MarketRange | None = None
    ) -> "Markets":
        request = OpenMarket(network.periods, extent, network.stated_hours)
        requests = dict.fromkeys(network.zones, request)
        return Markets(rounds, network, list(_ask_ranges(rounds, network, requests).values()))

    def with_blocks_fixed(self, requests: Mapping[int, AcceptBlocks]) -> "Markets":
        """Fix the blocks and return fresh `Markets`, since that voids the replies so far."""
        network = self.exchanges.network
        by_name = {self._zones[zone]: request for zone, request in requests.items()}
        fixed = _ask_ranges(self.rounds, network, by_name)
        ranges = [fixed.get(zone, old) for zone, old in zip(self._zones, self._ranges, strict=True)]
        return Markets(self.rounds, network, ranges)

    def clear_alone(self) -> None:
        """Run the first round, in which every market clears without exchanges."""
        self.move(self.all_periods, self.unknowns, self.ask(self.all_periods, self.exports))
        self.rounds.record(welfare=self.welfare())

    def ask(
        self,
        periods: Ints,
        exports: Floats,
        unknowns: Floats | None = None,
        subproblem: Rounds | None = None,
    ) -> Cleared:
        """Run one round, and return the replies by zone. Only the first round has no `unknowns`."""
        exports = np.clip(exports, self.min_export[periods], self.max_export[periods])
        if unknowns is not None:
            needed = self.needed_rounding(periods, unknowns)
            self._rounding[periods] = np.minimum(needed, self._max_rounding[periods])
        rounding = None if unknowns is None else self._rounding[periods]
        requests = {
            zone: Clear(periods, exports[:, k], rounding) for k, zone in enumerate(self._zones)
        }
        shapes = {field.name: periods.shape for field in fields(Cleared)}
        replies = (subproblem or self.rounds).ask(requests, Cleared, lambda _: shapes)
        cleared = stack_replies(replies.values())
        if unknowns is None:
            self.traded_alone[periods] = cleared.volume().sum(axis=1)
            self._max_rounding = _power_of_two(ROUNDING * _EXPECTED_GROWTH * self.traded_alone)
        self._learn(periods, exports, cleared)
        return cleared

    def move(
        self, periods: Ints, unknowns: Floats, cleared: Cleared, rows: Ints | slice = slice(None)
    ) -> None:
        """Adopt these rows of an exchange, and of the replies to it, as the latest."""
        self.unknowns[periods[rows]] = unknowns[rows]
        self.exports = self.unknowns @ self.exchanges.exports.T
        for name, values in vars(cleared).items():
            getattr(self.latest, name)[periods[rows]] = values[rows]

    def welfare(self) -> float:
        return total_welfare(self.latest, self.hours)

    def money_rounding(self) -> Floats:
        """Return the rounding error of each period's latest welfare."""
        latest = self.latest
        worth = np.abs(_smaller(latest.low, latest.high)) * latest.volume()
        return np.asarray(MONEY_ROUNDING * (np.abs(latest.welfare) + 2 * worth).sum(axis=1))

    def raise_rounding_cap(self, periods: Ints) -> Bools:
        """Let the latest exchanges set the rounding. Mark the periods that need another round."""
        needed = self.needed_rounding(periods)
        self._max_rounding[periods] = np.maximum(self._max_rounding[periods], 2 * needed)
        return np.asarray(needed > 4 * self._rounding[periods])

    def rounded_enough(self, period: int) -> bool:
        """Return whether each market with an exchange has enough volume to set the rounding."""
        volume = self.latest.volume()[period]
        needed = self.needed_rounding(np.array([period]))[0]
        return bool((ROUNDING * volume >= ON_THE_CORNER * needed)[self.exports[period] != 0].all())

    def price(self, period: int) -> Pricing | None:
        """Return the prices that support the latest exchange, or None if it is not optimal."""
        low, high = self.latest.low[period], self.latest.high[period]
        needed = self.needed_rounding(np.array([period]))[0]
        return price(self.exchanges, period, self.unknowns[period], needed, low, high)

    def settle(self, pricings: list[Pricing], bound: Floats) -> Coupled:
        exports, rounding = np.clip(self.exports, self.min_export, self.max_export), self._rounding
        prices = np.array([pricing.prices for pricing in pricings])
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
            price_ranges=np.stack([pricing.ranges for pricing in pricings], axis=1),
            rounding=rounding,
            ignored=self._ignored,
        )

    def needed_rounding(self, periods: Ints, unknowns: Floats | None = None) -> Floats:
        """Return the rounding in MW that these exchanges need, by default the latest ones."""
        unknowns = self.unknowns[periods] if unknowns is None else unknowns
        return _power_of_two(self.exchanges.rounding(unknowns, self.traded_alone[periods]))

    def _learn(self, periods: Ints, exports: Floats, cleared: Cleared) -> None:
        """Add the replies to the envelopes. Raise `Stop` if they contradict earlier ones."""
        volume = cleared.volume()
        rounding = np.maximum(self._rounding[periods, np.newaxis], ROUNDING * volume)
        # A market that is asked for an export beside a corner clears on it, as its volumes show.
        cleared_at = cleared.sold - cleared.bought
        on_corner = (cleared.low < cleared.high) & (np.abs(cleared_at - exports) <= rounding)
        cleared_at = np.where(on_corner, cleared_at, exports)
        welfare = cleared.welfare - _smaller(cleared.low, cleared.high) * (cleared_at - exports)
        min_move = ON_THE_CORNER * rounding
        self.on_corners[periods] = (np.abs(cleared_at - exports) <= min_move).all(axis=1)
        replies = np.stack(
            [cleared.low, cleared.high, cleared_at, welfare, volume, rounding, min_move], axis=-1
        )
        for period, row in zip(periods.tolist(), replies.tolist(), strict=True):
            self.envelope_changed[period] = False
            for zone, envelope, reply in zip(self._zones, self.envelopes[period], row, strict=True):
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
                    raise self.stall(period, f"the replies of zone {zone} contradict each other")
                self.envelope_changed[period] |= envelope.update_curve(move)

    def stall(self, period: int, cause: str) -> Stop:
        return Stop(
            "stalled",
            f"In period {self.exchanges.network.periods[period]} {cause}. Each market's price must "
            "rise with its export, and be the slope of its welfare.",
        )


def _ask_ranges(
    rounds: Rounds, network: ExchangeNetwork, requests: Mapping[str, Request]
) -> dict[str, ExportRange]:
    shapes = dict.fromkeys(("least", "most"), (len(network.periods),))
    return rounds.exchange(requests, ExportRange, lambda _: shapes)


def stack_replies(replies: Collection[Cleared]) -> Cleared:
    """Join the markets' replies into one, with a column per zone."""
    names = (field.name for field in fields(Cleared))
    return Cleared(**{n: np.column_stack([getattr(reply, n) for reply in replies]) for n in names})


def _smaller(low: Floats, high: Floats) -> Floats:
    """Return the finite end that is nearer to zero, or zero if there is none."""
    end = np.where(np.abs(low) < np.abs(high), low, high)
    return np.where(np.isfinite(end), end, 0.0)


def _power_of_two(values: Floats) -> Floats:
    """Round up to powers of two, so that a market learns only the scale of the others' trade."""
    return np.where(values > 0, np.ldexp(1.0, np.frexp(values)[1]), 0.0)
