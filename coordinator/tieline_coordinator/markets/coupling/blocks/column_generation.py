"""Solve the relaxation of a day's choice of blocks by column generation.

A column is one market's selection of blocks, with its volumes for the whole day. Each market is
asked for its best selection at the master LP's prices. The LP's welfare, plus what these would gain
over its own mix, bounds the welfare of every selection that the node allows.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.coupling.blocks.master import Master, MasterSolution
from tieline_coordinator.markets.coupling.blocks.prices import (
    DayPrices,
    FindViolated,
    PriceConstraint,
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
"""A node's decisions on a block. A day's blocks are numbered market after market."""
_WHOLE_FILL = 1e-12
"""Rounding error of a fill. It is tiny, as a fill may balance a period to the last digits."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Mix:
    """A weighted sum of the markets' selections."""

    accepted: Floats
    """Each block's total weight of the selections that accept it."""
    fills: Floats
    """Each block's mean fill, from 0 at its minimum ratio to 1 in full."""
    volumes: Floats
    """The MW sold less the MW bought, by period and zone."""
    values: Floats
    """The welfare that each zone's blocks add."""

    @property
    def fractional(self) -> Bools:
        return np.asarray(np.abs(self.accepted - 0.5) < 0.5 - WHOLE)


@dataclass(frozen=True, eq=False, kw_only=True)
class MasterIterate:
    """A solution of the master LP, and what the markets' replies to its prices prove."""

    relaxed: MasterSolution
    mix: Mix
    bound: float
    decided: Ints
    """The decision that each block must have in any selection that beats the cutoff, or `FREE`."""
    exact: bool
    """An exact iterate is the node's optimum: no reply has changed the LP."""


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
        """The export last asked of the simple orders, and its price range, by period and zone."""
        self.blocks: dict[int, slice] = {}
        """The positions of each zone's blocks among the day's."""
        self._known: set[tuple[int, bytes]] = set()
        for row, period in enumerate(periods.tolist()):
            self.master.set_envelopes(row, markets.envelopes[period])
        self._prices = np.where(np.isfinite(ends), ends, 0).mean(axis=0)
        first = self._select(self._prices, None, np.inf, self._owners)
        stops = np.cumsum([len(reply.states) for reply in first.values()]).tolist()
        self.blocks = dict(zip(first, map(slice, [0, *stops], stops), strict=False))
        self.block_count = stops[-1]
        self.has_shared_group = any(reply.shared_group for reply in first.values())
        self._states = np.empty((0, self.block_count), np.int8)
        """Each column's decision on each block, which is `FREE` for other zones' blocks."""
        self._add(first)

    def enter(self, node: Ints) -> bool:
        """Begin on a node. Return False if parents or groups leave it no selection."""
        decided = np.flatnonzero(node)
        allowed = np.asarray(~(self._states[:, decided] * node[decided] < 0).any(axis=1))
        served = {zone for zone, _ in compress(self.master.selections, allowed)}
        self.master.allow(allowed)
        self._node = node
        if missing := [zone for zone in self._owners if zone not in served]:
            replies = self._select(self._prices, node, np.inf, missing)
            if not all(reply.possible for reply in replies.values()):
                return False
            self._add(replies)
        return True

    def step(self, cutoff: float) -> MasterIterate:
        """Solve the LP once, and ask the markets about its solution."""
        relaxed = self.master.solve()
        self._prices, mix = relaxed.prices, self._mix(relaxed.weights)
        margin = max(relaxed.welfare - cutoff, 0)
        replies = self._select(relaxed.prices, self._node, margin, self._owners)
        gains, better = [], {}
        for zone, reply in replies.items():
            gain, constraint = self._compare(zone, reply, mix, relaxed.prices)
            gains.append(max(gain, 0))
            if gain > constraint.slack / 4:
                better[zone] = reply
        bound, grown = relaxed.welfare + sum(gains), self._add(better)
        exact = bound > cutoff and not self._clear(relaxed) and not grown
        decided = np.zeros(self.block_count, np.int64)
        for zone, reply in replies.items() if exact else ():
            decided[self.blocks[zone].start + reply.decided] = _decisions(reply)[reply.decided]
        return MasterIterate(relaxed=relaxed, mix=mix, bound=bound, decided=decided, exact=exact)

    def has_prices(self, iterate: MasterIterate) -> bool:
        """Return whether some prices suit an exact solution that accepts only whole blocks."""
        find_violated, relaxed = self.price_constraints(iterate.mix), iterate.relaxed
        if not find_violated(relaxed.prices):
            return True
        exchanges, unknowns, duals = self._markets.exchanges, relaxed.unknowns, relaxed.prices
        rounding = self._markets.needed_rounding(self.periods, unknowns)
        # The LP's own prices suit the simple orders, though perhaps only to its tolerance.
        intervals = np.minimum(self._low, duals), np.maximum(self._high, duals)
        rows = zip(self.periods.tolist(), unknowns, rounding, *intervals, strict=True)
        alone = [
            price(exchanges, *row) or Pricing(lp_prices, lp_prices, lp_prices)
            for row, lp_prices in zip(rows, duals, strict=True)
        ]
        return DayPrices(
            exchanges, self.periods, unknowns, rounding, alone, self.master.cap, find_violated
        ).exist()

    def price_constraints(
        self, mix: Mix, rounds: Rounds | None = None, slack: float = 1.0
    ) -> FindViolated:
        """Return a function that asks the markets for price constraints on a mix of whole blocks.

        If `rounds` is given, all further requests use it, since the search's rounds have ended.
        """
        node = np.where(mix.accepted > 0.5, ACCEPTED, EXCLUDED)
        self._rounds = rounds or self._rounds

        def find_violated(prices: Floats) -> list[PriceConstraint]:
            replies = self._select(prices, node, np.inf, self._owners, mix.fills)
            pairs = (self._compare(z, reply, mix, prices, slack) for z, reply in replies.items())
            return [constraint for gain, constraint in pairs if gain > constraint.slack]

        return find_violated

    def _select(
        self,
        prices: Floats,
        node: Ints | None,
        margin: float,
        zones: list[int],
        fills: Floats | None = None,
    ) -> dict[int, Selection]:
        def request(zone: int) -> Select:
            states = np.empty(0) if node is None else node[self.blocks[zone]]
            accepted, rejected = (np.flatnonzero(states == state) for state in (ACCEPTED, EXCLUDED))
            zone_fills = None if fills is None else fills[self.blocks[zone]]
            return Select(self.periods, prices[:, zone], accepted, rejected, margin, zone_fills)

        def shapes(name: str) -> dict[str, tuple[int, ...]]:
            blocks = self.blocks.get(self._names.index(name))
            states = blocks.stop - blocks.start if blocks else -1
            return {"states": (states,), "volumes": self.periods.shape, "decided": (-1,)}

        replies = self._rounds.ask({self._names[z]: request(z) for z in zones}, Selection, shapes)
        return dict(zip(zones, replies.values(), strict=True))

    def _add(self, selections: dict[int, Selection]) -> bool:
        """Add the selections that are new as columns, and return whether there were any."""
        count = len(self._known)
        for zone, selection in selections.items():
            key = zone, selection.states.tobytes() + _fills(selection).tobytes()
            if key not in self._known:
                self._known.add(key)
                self.master.add(zone, selection)
                states = np.full(self.block_count, FREE, np.int8)
                states[self.blocks[zone]] = _decisions(selection)
                self._states = np.vstack([self._states, states])
        return len(self._known) > count

    def _clear(self, relaxed: MasterSolution) -> bool:
        """Clear the simple orders at the new exports. Return whether an envelope has changed."""
        markets, exports = self._markets, relaxed.simple_exports
        rounding = markets.needed_rounding(self.periods, relaxed.unknowns)[:, np.newaxis]
        as_before = np.abs(exports - self._asked) <= ON_THE_CORNER * rounding
        rows = np.flatnonzero(~as_before.all(axis=1))
        if not len(rows):
            return False
        periods = self.periods[rows]
        cleared = markets.ask(periods, exports[rows], relaxed.unknowns[rows], self._rounds)
        self._asked[rows] = exports[rows]
        self._low[rows], self._high[rows] = cleared.low, cleared.high
        for row in rows[markets.envelope_changed[periods]].tolist():
            self.master.set_envelopes(row, markets.envelopes[self.periods[row]])
        return bool(markets.envelope_changed[periods].any())

    def _mix(self, weights: Floats) -> Mix:
        accepted, full = np.zeros((2, self.block_count))
        volumes, values = np.zeros(self._asked.shape), np.zeros(len(self._names))
        for column in np.flatnonzero(weights).tolist():
            (zone, selection), weight = self.master.selections[column], weights[column]
            accepted[self.blocks[zone]] += weight * (selection.states != REJECTED)
            full[self.blocks[zone]] += weight * _fills(selection)
            volumes[:, zone] += weight * selection.volumes
            values[zone] += weight * selection.value
        fills = np.where(np.abs(full - 0.5) < 0.5 - _WHOLE_FILL, full, np.round(full))
        return Mix(accepted=accepted, fills=fills, volumes=volumes, values=values)

    def _compare(
        self, zone: int, other: Selection, mix: Mix, prices: Floats, slack: float = 1.0
    ) -> tuple[float, PriceConstraint]:
        """Return the market's gain from the `other` selection, and the constraint that bars it."""
        energy, zone_prices = self._hours * (other.volumes - mix.volumes[:, zone]), prices[:, zone]
        limit = float(mix.values[zone] - other.value)
        changed = abs(limit) + np.abs(energy) @ np.abs(zone_prices)
        summed = abs(other.value) + np.abs(self._hours * other.volumes) @ np.abs(zone_prices)
        rounding = slack * BLOCK_GAIN_ROUNDING * (changed + 1e-3 * summed)
        constraint = PriceConstraint(zone=zone, volumes=energy, limit=limit, slack=float(rounding))
        return float(energy @ zone_prices - limit), constraint


def _decisions(selection: Selection) -> Ints:
    return np.where(selection.states == REJECTED, EXCLUDED, ACCEPTED)


def _fills(selection: Selection) -> Floats:
    return 1.0 * (selection.states == IN_FULL) if selection.fills is None else selection.fills
