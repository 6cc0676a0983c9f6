"""Market splitting on a radial network (Marmiroli et al.), with no LP solver.

A part of the network clears at one price. If some set of its zones would export more than its links
can carry, the set with the largest excess is split off: its links are fixed at their limits, as
virtual orders, and each side clears again. The paper merges areas by type to find that set, which
can miss it. Every period goes through the same passes, as rows of the same arrays.
"""

from dataclasses import dataclass

import numpy as np

from tieline_agents.market.books import CRUMB, Books
from tieline_agents.market.link_prices import settled_prices
from tieline_agents.market.orders import Orders
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import Links


@dataclass(frozen=True, eq=False)
class Split:
    """One pass. Each array is by period and zone."""

    divided: Bools
    """Whether the zone's part was split."""
    part: Ints
    """The zone after which its part is named."""
    price: Floats
    net_position: Floats
    congestion_index: Floats
    """Equation (4)."""
    virtual_order: Floats
    """What the split adds: a virtual bid if positive, and a virtual offer if negative."""


@dataclass(frozen=True, eq=False)
class Splitting:
    prices: Floats
    exports: Floats
    flows: Floats
    accepted: Floats
    splits: list[Split]


class Forest:
    """Each zone but a root has a parent, and the capacity up to it and down from it by period.

    Parallel links act as one, and share its flow by capacity.
    """

    def __init__(self, zones: tuple[str, ...], links: Links) -> None:
        self.parent = np.full(len(zones), -1)
        self.children: list[int] = []
        """All zones but the roots, parents first."""
        near: list[set[int]] = [set() for _ in zones]
        for a, b in zip(links.from_zone.tolist(), links.to_zone.tolist(), strict=True):
            near[a].add(b)
            near[b].add(a)
        seen = set()
        for root in range(len(zones)):
            waiting = [] if root in seen else [root]
            seen.add(root)
            for zone in waiting:
                for other in sorted(near[zone] - {self.parent[zone]}):
                    if other in seen:
                        raise InputError(
                            f"The network is meshed: zones {zones[zone]} and {zones[other]} are "
                            "on a loop. Market splitting needs a radial one. Use `tieline "
                            "couple`."
                        )
                    seen.add(other)
                    self.parent[other] = zone
                    waiting.append(other)
            self.children += waiting[1:]
        self._upward = self.parent[links.from_zone] == links.to_zone
        self._child = np.where(self._upward, links.from_zone, links.to_zone)
        self._each = np.where(
            self._upward, [links.forward, links.backward], [links.backward, links.forward]
        )
        self.up, self.down = totals = np.zeros((2, len(links.forward), len(zones)))
        np.add.at(totals.T, self._child, self._each.T)

    def link_flows(self, upward: Floats) -> Floats:
        weights = np.minimum(np.where(upward[:, self._child] > 0, *self._each), 1e15)
        totals = np.zeros(upward.shape)
        np.add.at(totals.T, self._child, weights.T)
        flows = upward[:, self._child] * (weights / np.maximum(totals[:, self._child], 1e-300))
        return np.asarray(np.where(self._upward, flows, -flows))

    def leaving(self, upward: Floats) -> Floats:
        """Each zone's net export under these flows to the parents."""
        exports = upward.copy()
        for child in self.children:
            exports[:, self.parent[child]] -= upward[:, child]
        return exports


def split_market(orders: Orders, zones: tuple[str, ...], links: Links) -> Splitting:
    forest, shape = Forest(zones, links), (len(links.forward), len(zones))
    books = Books(orders, orders.period * shape[1] + orders.zone, shape[0] * shape[1])
    every = np.arange(shape[0] * shape[1]).reshape(shape)
    crumb = CRUMB * (books.supply + books.demand).reshape(shape).sum(
        axis=1, keepdims=True
    ) + np.zeros(shape)
    cut, fixed, splits = np.zeros(shape, np.bool_), np.zeros(shape), []
    while True:
        part = every.copy()
        for child in forest.children:
            part[:, child] = np.where(cut[:, child], part[:, child], part[:, forest.parent[child]])
        virtual = forest.leaving(fixed)
        price, level, sold, dropped = _clear_parts(
            books, part.ravel(), virtual.ravel(), crumb.ravel()
        )
        exports = (books.export_before(every.ravel(), level) + sold + dropped).reshape(shape)
        surplus = exports - virtual
        upward = surplus.copy()
        for child in forest.children[::-1]:
            upward[:, forest.parent[child]] += upward[:, child] * ~cut[:, child]
        upward[cut | (forest.parent < 0)] = 0
        inside = _most_congested_set(forest, surplus, cut, crumb)
        boundary = ~cut & (forest.parent >= 0) & (inside != inside[:, forest.parent])
        if not boundary.any():
            break
        limits = np.where(boundary, np.where(inside, forest.up, -forest.down), 0)
        index = surplus - forest.leaving(np.clip(upward, -forest.down, forest.up))
        divided = np.isin(part, part[boundary])
        splits.append(
            Split(
                divided,
                part % shape[1],
                price.reshape(shape),
                exports,
                index * (np.abs(index) > crumb),
                forest.leaving(limits),
            )
        )
        cut, fixed = cut | boundary, fixed + limits

    flows = forest.link_flows(upward + fixed)
    low, high = (
        side.reshape(shape)
        for side in books.interval(every.ravel(), exports.ravel(), 4 * crumb.ravel())
    )
    room = links.forward - flows - 4 * crumb[:, :1], links.backward + flows - 4 * crumb[:, :1]
    accepted = books.accepted(level, sold, dropped, crumb.ravel())
    return Splitting(settled_prices(links, room, low, high), exports, flows, accepted, splits)


def _clear_parts(
    books: Books, part: Ints, virtual: Floats, crumb: Floats
) -> tuple[Floats, Ints, Floats, Floats]:
    """The single-price auction of every part, by bisection on the price. Each array is by book.

    Returns the price, the level at that price, and the MW of offers taken and bids dropped there.
    """
    every = np.arange(len(part))

    def summed(values: Floats) -> Floats:
        return np.bincount(part, values, len(part)).astype(np.float64)[part]

    low, high = np.zeros(len(part), np.int64), np.full(len(part), len(books.prices) - 1)
    while (low < high).any():
        middle = (low + high) // 2
        exports = books.export_before(every, books.level_at(every, middle + 1))
        enough = summed(exports - virtual) >= -crumb
        low, high = (
            np.where(enough, low, np.minimum(middle + 1, high)),
            np.where(enough, middle, high),
        )
    level = books.level_at(every, low)
    present = books.level_at(every, low + 1) > level
    sell, buy = books.sell[level] * present, books.buy[level] * present
    left = np.maximum(summed(virtual - books.export_before(every, level)), 0)
    sold = np.minimum(left, summed(sell))
    dropped = np.minimum(left - sold, summed(buy))
    sold, dropped = (
        mw * own / np.maximum(summed(own), 1e-300) for mw, own in ((sold, sell), (dropped, buy))
    )
    return books.prices[low], level, sold, dropped


def _most_congested_set(forest: Forest, surplus: Floats, cut: Bools, crumb: Floats) -> Bools:
    """In each part, the zones whose joint surplus most exceeds the capacity that leads out of them.

    One pass up the tree finds the best excess below each zone, with the zone in the set and out.
    """
    within, without = surplus.copy(), np.zeros(surplus.shape)
    for child in forest.children[::-1]:
        parent, joined = forest.parent[child], ~cut[:, child]
        within[:, parent] += joined * np.maximum(
            within[:, child], without[:, child] - forest.down[:, child]
        )
        without[:, parent] += joined * np.maximum(
            without[:, child], within[:, child] - forest.up[:, child]
        )
    inside, congested = within > without, np.maximum(within, without) > 2 * crumb
    for child in forest.children:
        parent, top = forest.parent[child], cut[:, child]
        gain = within[:, child] - without[:, child]
        follows = np.where(
            inside[:, parent], gain + forest.down[:, child] >= 0, gain > forest.up[:, child]
        )
        inside[:, child] = np.where(top, inside[:, child], follows)
        congested[:, child] = np.where(top, congested[:, child], congested[:, parent])
    return np.asarray(inside & congested)
