"""The relaxation of a day's selection of blocks, by columns of whole-day volumes.

Each market is asked for its best selection at the LP's prices. What these would gain over the LP's
own mix, added to the LP's welfare, bounds the welfare of every selection that the node allows.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.coupling.blocks.master import Master, Relaxed
from tieline_coordinator.markets.coupling.blocks.prices import (
    DayPrices,
    Objection,
    Objections,
    OptimalExchange,
)
from tieline_coordinator.markets.coupling.coupled_markets import Markets
from tieline_coordinator.markets.coupling.coupling_tolerances import (
    BLOCK_GAIN_ROUNDING,
    ON_THE_CORNER,
    WHOLE,
)
from tieline_coordinator.markets.coupling.pricing import Pricing, price
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.messages.blocks import IN_FULL, REJECTED, Select, Selection
from tieline_protocol.scale import power_of_two, typical

FREE, ACCEPTED, EXCLUDED = 0, 1, -1
"""What a node has decided on a block. A day's blocks are counted through, market after market."""
_WHOLE_FILL = 1e-12
"""A ratio within its range balances some period to the last digits, so only rounding is cut."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Mix:
    """A weighted sum of the markets' selections."""

    accepted: Floats
    """By block: the weight of those that accept it."""
    fills: Floats
    """The weighted mean of its fills, each from 0 at its minimum ratio to 1 in full."""
    volumes: Floats
    """By period and zone."""
    values: Floats
    """By zone."""

    @property
    def fractional(self) -> Bools:
        return np.asarray(np.abs(self.accepted - 0.5) < 0.5 - WHOLE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Priced:
    """An LP solution, and what the markets have said at its prices."""

    relaxed: Relaxed
    mix: Mix
    bound: float
    decided: Ints
    """By block: what it must be in any selection that beats the cutoff, or `FREE`."""
    exact: bool
    """Whether no reply has changed the LP, so that this is the node's own optimum."""


class Relaxation:
    def __init__(self, markets: Markets, rounds: Rounds, periods: Ints, owners: list[int]) -> None:
        """`owners` are the zones that have blocks in these periods."""
        self._markets, self._rounds, self.periods = markets, rounds, periods
        self._names, self._owners = markets.exchanges.network.zones, owners
        self._hours = markets.hours[periods]
        ends = np.array([markets.latest.low[periods], markets.latest.high[periods]])
        dearest = max(markets.blocks[zone].block_price for zone in owners)
        mw = power_of_two(typical(markets.traded_alone[periods]) / len(self._names)) or 1.0
        price_unit = power_of_two(typical(ends.ravel())) or dearest or 1.0
        self.master = Master(markets.exchanges, periods, owners, mw, price_unit)
        self.master.raise_cap(dearest)
        self._asked, self._low, self._high = np.full((3, len(periods), len(self._names)), np.nan)
        """By period and zone: the export last asked of the simple orders, and its price range."""
        self.blocks: dict[int, slice] = {}
        """By zone: where its blocks lie among the day's."""
        self._known: set[tuple[int, bytes]] = set()
        for row, period in enumerate(periods.tolist()):
            self.master.set_envelopes(row, markets.envelopes[period])
        self._prices = np.where(np.isfinite(ends), ends, 0).mean(axis=0)
        first = self._select(self._prices, None, np.inf, self._owners)
        stops = np.cumsum([len(own.states) for own in first.values()]).tolist()
        self.blocks = dict(zip(first, map(slice, [0, *stops], stops), strict=False))
        self.block_count = stops[-1]
        self.has_shared_group = any(own.shared_group for own in first.values())
        self._states = np.empty((0, self.block_count), np.int8)
        """By column and block: `ACCEPTED` or `EXCLUDED`, and `FREE` for other zones' blocks."""
        self._add(first)

    def enter(self, node: Ints) -> bool:
        """Begin on a node. False if parents or groups leave it no selection."""
        decided = np.flatnonzero(node)
        allowed = np.asarray(~(self._states[:, decided] * node[decided] < 0).any(axis=1))
        served = {zone for zone, _ in compress(self.master.selections, allowed)}
        self.master.allow(allowed)
        self._node = node
        if lacking := [zone for zone in self._owners if zone not in served]:
            found = self._select(self._prices, node, np.inf, lacking)
            if not all(own.possible for own in found.values()):
                return False
            self._add(found)
        return True

    def step(self, cutoff: float) -> Priced:
        """Solve the LP once, and ask the markets about its solution."""
        relaxed = self.master.solve()
        self._prices, mix = relaxed.prices, self._mix(relaxed.weights)
        found = self._select(
            relaxed.prices, self._node, max(relaxed.welfare - cutoff, 0), self._owners
        )
        gains = {z: self._objection(z, own, mix, relaxed.prices) for z, own in found.items()}
        bound = relaxed.welfare + sum(max(excess, 0) for excess, _ in gains.values())
        better = {
            zone: found[zone] for zone, (excess, own) in gains.items() if excess > own.slack / 4
        }
        grown = self._add(better)
        exact = bound > cutoff and not self._clear(relaxed) and not grown
        decided = np.zeros(self.block_count, np.int64)
        for zone, own in found.items() if exact else ():
            accepted = own.states[own.decided] != REJECTED
            decided[self.blocks[zone].start + own.decided] = np.where(accepted, ACCEPTED, EXCLUDED)
        return Priced(relaxed=relaxed, mix=mix, bound=bound, decided=decided, exact=exact)

    def has_prices(self, found: Priced) -> bool:
        """Whether some prices suit an exact solution that accepts only whole blocks."""
        ask, relaxed = self.objections(found.mix), found.relaxed
        if not ask(relaxed.prices):
            return True
        exchanges, own = self._markets.exchanges, relaxed.prices
        rounding = self._markets.due_rounding(self.periods, relaxed.unknowns)
        # The LP's own prices suit the simple orders, though perhaps only to its tolerance.
        intervals = np.minimum(self._low, own), np.maximum(self._high, own)
        rows = zip(self.periods.tolist(), relaxed.unknowns, rounding, *intervals, strict=True)
        alone = [
            price(exchanges, *row) or Pricing(prices=duals, lowest=duals, highest=duals)
            for row, duals in zip(rows, own, strict=True)
        ]
        optimum = OptimalExchange(
            periods=self.periods, unknowns=relaxed.unknowns, rounding=rounding
        )
        return DayPrices(exchanges, optimum, alone, self.master.cap, ask).exist()

    def objections(self, mix: Mix, rounds: Rounds | None = None, slack: float = 1.0) -> Objections:
        """What asks the markets for theirs, for a mix that accepts only whole blocks.

        Given `rounds`, all further requests go through those, as the search's own have ended.
        """
        node = np.where(mix.accepted > 0.5, ACCEPTED, EXCLUDED)
        self._rounds = rounds or self._rounds

        def ask(prices: Floats) -> list[Objection]:
            found = self._select(prices, node, np.inf, self._owners, mix.fills)
            pairs = (self._objection(z, own, mix, prices, slack) for z, own in found.items())
            return [own for excess, own in pairs if excess > own.slack]

        return ask

    def _select(
        self,
        prices: Floats,
        node: Ints | None,
        margin: float,
        zones: list[int],
        fills: Floats | None = None,
    ) -> dict[int, Selection]:
        def request(zone: int) -> Select:
            own = np.empty(0) if node is None else node[self.blocks[zone]]
            accepted, rejected = (np.flatnonzero(own == state) for state in (ACCEPTED, EXCLUDED))
            own_fills = None if fills is None else fills[self.blocks[zone]]
            return Select(self.periods, prices[:, zone], accepted, rejected, margin, own_fills)

        def shapes(name: str) -> dict[str, tuple[int, ...]]:
            own = self.blocks.get(self._names.index(name))
            states = own.stop - own.start if own else -1
            return {"states": (states,), "volumes": self.periods.shape, "decided": (-1,)}

        replies = self._rounds.ask({self._names[z]: request(z) for z in zones}, Selection, shapes)
        return dict(zip(zones, replies.values(), strict=True))

    def _add(self, found: dict[int, Selection]) -> bool:
        """Whether any of them is new."""
        new = {z: own for z, own in found.items() if (z, _identity(own)) not in self._known}
        states = np.zeros((len(new), self.block_count), np.int8)
        for row, (zone, own) in zip(states, new.items(), strict=True):
            row[self.blocks[zone]] = np.where(own.states == REJECTED, EXCLUDED, ACCEPTED)
            self._known.add((zone, _identity(own)))
            self.master.add(zone, own)
        self._states = np.vstack([self._states, states])
        return bool(new)

    def _clear(self, relaxed: Relaxed) -> bool:
        """Ask the markets about the exports that are new. Whether that has changed an envelope."""
        markets, exports = self._markets, relaxed.simple_exports
        rounding = markets.due_rounding(self.periods, relaxed.unknowns)[:, np.newaxis]
        as_before = np.abs(exports - self._asked) <= ON_THE_CORNER * rounding
        rows = np.flatnonzero(~as_before.all(axis=1))
        if not len(rows):
            return False
        periods = self.periods[rows]
        cleared = markets.ask(periods, exports[rows], relaxed.unknowns[rows], self._rounds)
        self._asked[rows] = exports[rows]
        self._low[rows], self._high[rows] = cleared.low, cleared.high
        for row in rows[markets.learnt[periods]].tolist():
            self.master.set_envelopes(row, markets.envelopes[self.periods[row]])
        return bool(markets.learnt[periods].any())

    def _mix(self, weights: Floats) -> Mix:
        accepted, full = np.zeros((2, self.block_count))
        volumes, values = np.zeros(self._asked.shape), np.zeros(len(self._names))
        for column in np.flatnonzero(weights).tolist():
            (zone, own), weight = self.master.selections[column], weights[column]
            accepted[self.blocks[zone]] += weight * (own.states != REJECTED)
            full[self.blocks[zone]] += weight * _fills(own)
            volumes[:, zone] += weight * own.volumes
            values[zone] += weight * own.value
        fills = np.where(np.abs(full - 0.5) < 0.5 - _WHOLE_FILL, full, np.round(full))
        return Mix(accepted=accepted, fills=fills, volumes=volumes, values=values)

    def _objection(
        self, zone: int, other: Selection, mix: Mix, prices: Floats, slack: float = 1.0
    ) -> tuple[float, Objection]:
        """What the market would gain by the `other` selection, and the prices that prevent it."""
        energy, own = self._hours * (other.volumes - mix.volumes[:, zone]), prices[:, zone]
        limit = float(mix.values[zone] - other.value)
        changed = abs(limit) + np.abs(energy) @ np.abs(own)
        summed = abs(other.value) + np.abs(self._hours * other.volumes) @ np.abs(own)
        rounding = slack * BLOCK_GAIN_ROUNDING * (changed + 1e-3 * summed)
        objection = Objection(zone=zone, volumes=energy, limit=limit, slack=float(rounding))
        return float(energy @ own - limit), objection


def _fills(selection: Selection) -> Floats:
    return 1.0 * (selection.states == IN_FULL) if selection.fills is None else selection.fills


def _identity(selection: Selection) -> bytes:
    return selection.states.tobytes() + _fills(selection).tobytes()
