"""Market splitting on a radial network (Marmiroli et al.), with no LP solver.

A part of the network clears at one price. If some set of its zones would export more than its links
can carry, the set with the largest excess is split off: its links are fixed at their limits, as
virtual orders, and each side clears again. The paper merges areas by type to find that set, which
can miss it. Every period goes through the same passes, as rows of the same arrays.
"""

from dataclasses import dataclass

import numpy as np

from tieline_agents.files.market_tables.orders import Orders
from tieline_agents.market.books import Books, largest_volume, share
from tieline_coordinator.loop.outcome import Infeasible
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork, Links
from tieline_protocol.text import listed
from tieline_protocol.trade.curves import ROUNDING
from tieline_protocol.trade.link_prices import open_directions, price_ranges, settled_prices

_MARGIN = 4
"""A flow or an export holds the rounding of a few parts, so this many roundings are allowed it."""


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
    price_ranges: Floats
    """The lowest valid prices, and then the highest."""
    exports: Floats
    turnover: Floats
    flows: Floats
    accepted: Floats
    splits: list[Split]


class Forest:
    """Each zone but a root has a parent, and the capacity up to it and down from it by period.

    Parallel links act as one, and share its flow by capacity. A flow that a negative capacity
    forces is taken out first, and the capacities are what it leaves.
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
        self._forced = links.forced()
        left = np.array([links.forward - self._forced, links.backward + self._forced])
        self._each = np.where(self._upward, left, left[::-1])
        self.up, self.down = map(self._by_child, self._each)
        self.forced = self._by_child(np.where(self._upward, self._forced, -self._forced))
        """The forced flow up to each zone's parent."""

    def link_flows(self, upward: Floats) -> Floats:
        """From the flows to the parents that come on top of the forced ones."""
        weights = np.where(upward[:, self._child] > 0, self._each[0], self._each[1])
        endless = np.isinf(weights)
        weights = np.where(self._by_child(endless)[:, self._child] > 0, endless, weights)
        flows = upward[:, self._child] * share(weights, self._by_child(weights)[:, self._child])
        return np.asarray(self._forced + np.where(self._upward, flows, -flows))

    def _by_child(self, by_link: Floats) -> Floats:
        totals = np.zeros((len(by_link), len(self.parent)))
        np.add.at(totals.T, self._child, by_link.T)
        return totals

    def leaving(self, upward: Floats) -> Floats:
        """Each zone's net export under these flows to the parents."""
        exports = upward.copy()
        for child in self.children:
            exports[:, self.parent[child]] -= upward[:, child]
        return exports


def split_market(orders: Orders, network: ExchangeNetwork) -> Splitting:
    """Raises `Infeasible`."""
    links, shape = network.links, (len(network.periods), len(network.zones))
    forest = Forest(network.zones, links)
    books = Books(orders, orders.period * shape[1] + orders.zone, shape[0] * shape[1])
    every = np.arange(shape[0] * shape[1]).reshape(shape)
    cut, fixed, splits = np.zeros(shape, np.bool_), np.zeros(shape), []
    while True:
        part = every.copy()
        for child in forest.children:
            part[:, child] = np.where(cut[:, child], part[:, child], part[:, forest.parent[child]])
        virtual = forest.leaving(fixed + forest.forced)
        parts = _clear_parts(books, part.ravel(), virtual.ravel())
        exports, rounding = parts.exports.reshape(shape), parts.rounding.reshape(shape)
        surplus = exports - virtual
        upward = surplus.copy()
        for child in forest.children[::-1]:
            upward[:, forest.parent[child]] += upward[:, child] * ~cut[:, child]
        upward[cut | (forest.parent < 0)] = 0
        inside = _most_congested_set(forest, surplus, cut, rounding)
        boundary = ~cut & (forest.parent >= 0) & (inside != inside[:, forest.parent])
        if not boundary.any():
            break
        limits = np.where(boundary, np.where(inside, forest.up, -forest.down), 0)
        index = surplus - forest.leaving(np.clip(upward, -forest.down, forest.up))
        divided = np.isin(part, part[boundary])
        splits.append(
            Split(
                divided=divided,
                part=part % shape[1],
                price=parts.price.reshape(shape),
                net_position=exports,
                congestion_index=index * (np.abs(index) > rounding),
                virtual_order=forest.leaving(limits + boundary * forest.forced),
            )
        )
        cut, fixed = cut | boundary, fixed + limits

    rounding = _MARGIN * rounding.max(axis=1)
    flows = forest.link_flows(upward + fixed)
    missing = np.abs(exports - flows @ links.incidence(shape[1]).T).max(axis=1)
    if (failed := (missing > rounding) & links.forced().any(axis=1)).any():
        raise Infeasible(
            f"Infeasible in period {listed(np.array(network.periods)[failed])}: the orders cannot "
            "meet the flow that a negative capacity forces on "
            f"{listed(np.array(links.names)[links.forced()[failed].any(axis=0)])}."
        )
    intervals = books.interval(every.ravel(), exports.ravel(), np.repeat(rounding, shape[1]))
    is_open = open_directions(links, np.arange(shape[0]), flows, rounding)
    ranges = price_ranges(links, is_open, *(side.reshape(shape) for side in intervals))
    return Splitting(
        prices=settled_prices(links, is_open, *ranges),
        price_ranges=np.array(ranges),
        exports=exports,
        turnover=books.traded(every.ravel(), exports.ravel()).reshape(shape),
        flows=flows,
        accepted=books.accepted(parts.level, parts.sold, parts.bought),
        splits=splits,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class _Auctions:
    """Each array is by book."""

    price: Floats
    level: Ints
    """The first at that price or above."""
    sold: Floats
    bought: Floats
    """At that level."""
    exports: Floats
    rounding: Floats
    """In MW, from what the book's part trades."""


def _clear_parts(books: Books, part: Ints, virtual: Floats) -> _Auctions:
    """The single-price auction of every part, by bisection on the price. Each array is by book."""
    every = np.arange(len(part))

    def summed(values: Floats) -> Floats:
        return np.bincount(part, values, len(part)).astype(np.float64)[part]

    low, high = np.zeros(len(part), np.int64), np.full(len(part), len(books.prices) - 1)
    while (low < high).any():
        middle = (low + high) // 2
        above = books.level_at(every, middle + 1)
        volume = books.sold_below[above] + books.bought_from[above] + np.abs(virtual)
        enough = summed(books.edge[above] - virtual + ROUNDING * volume) >= 0
        low, high = (
            np.where(enough, low, np.minimum(middle + 1, high)),
            np.where(enough, middle, high),
        )
    level, above = books.level_at(every, low), books.level_at(every, low + 1)
    present = above > level
    sell, buy = books.sell[level] * present, books.buy[level] * present
    sure = books.sold_below[level] - books.bought_from[above]
    offered, bid = summed(sell), summed(buy)
    net = np.clip(summed(virtual - sure), -bid, offered)
    sold, bought = largest_volume(offered, bid, net)
    # What a book's marginal orders trade with each other may be 1e9 MW, so it enters no sum.
    of_offers, of_bids = share(sell, offered), share(buy, bid)
    matched = np.minimum(sold, bought) * (of_offers - of_bids)
    matched -= of_offers * summed(matched)  # The largest shares have lost the most digits.
    marginal = matched + net * np.where(net > 0, of_offers, of_bids)
    volume = books.sold_below[level] + books.bought_from[above] + np.abs(virtual) + np.abs(marginal)
    rounding = ROUNDING * summed(volume)
    exact = sold, bought
    sold, bought = _whole_or_none(sold, offered, rounding), _whole_or_none(bought, bid, rounding)
    marginal += (sold - exact[0]) * of_offers - (bought - exact[1]) * of_bids
    sold, bought = sell * share(sold, offered), buy * share(bought, bid)
    return _Auctions(
        price=books.prices[low],
        level=level,
        sold=sold,
        bought=np.where(present, bought, books.buy[level]),
        exports=sure + marginal,
        rounding=rounding,
    )


def _whole_or_none(part: Floats, whole: Floats, rounding: Floats) -> Floats:
    nearer = np.where(part > whole / 2, whole, 0.0)
    return np.where(np.abs(part - nearer) <= rounding, nearer, part)


def _most_congested_set(forest: Forest, surplus: Floats, cut: Bools, rounding: Floats) -> Bools:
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
    inside, congested = within > without, np.maximum(within, without) > 2 * rounding
    for child in forest.children:
        parent, top = forest.parent[child], cut[:, child]
        gain = within[:, child] - without[:, child]
        follows = np.where(
            inside[:, parent], gain + forest.down[:, child] >= 0, gain > forest.up[:, child]
        )
        inside[:, child] = np.where(top, inside[:, child], follows)
        congested[:, child] = np.where(top, congested[:, child], congested[:, parent])
    return np.asarray(inside & congested)
