"""Clear a radial network by market splitting (Marmiroli et al.), with no LP solver.

A part of the network clears at one price. If some set of its zones would export more than its links
can carry, the set with the largest excess is split off: its links are fixed at their limits, as
virtual orders, and each side clears again. The paper merges areas by type to find that set, which
can miss it. Every period goes through the same passes, as rows of the same arrays.
"""

from dataclasses import dataclass

import numpy as np

from tieline.central.radial import Forest
from tieline.central.single_price import clear_parts
from tieline_agents.data.orders import Orders
from tieline_agents.market.books import Books
from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_numerics.trade.link_prices import open_directions, price_ranges, settled_prices
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import listed
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.markets import Cleared

_ROUNDING_FACTOR = 4
"""A flow or an export holds the rounding of a few parts, so this many roundings are allowed it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Split:
    """One pass. Each array is by period and zone."""

    divided: Bools
    """True where the zone's part was split."""
    part: Ints
    """The zone after which its part is named."""
    price: Floats
    net_position: Floats
    congestion_index: Floats
    """The congestion index of the paper's equation (4), in MW."""
    virtual_order: Floats
    """The MW that the split adds: a virtual bid if positive, and a virtual offer if negative."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Splitting:
    answer: Coupled
    """The result in market coupling's form, with totals from the accepted orders."""
    accepted: Floats
    """Each order's accepted MW."""
    splits: list[Split]


def split_market(orders: Orders, network: ExchangeNetwork) -> Splitting:
    """Split until no link is overloaded. Raise `Infeasible` if a forced flow cannot be met."""
    links, shape = network.links, (len(network.periods), len(network.zones))
    forest = Forest(network.zones, links)
    books = Books(orders, orders.period * shape[1] + orders.zone, shape[0] * shape[1])
    all_books = np.arange(shape[0] * shape[1]).reshape(shape)
    # By period and zone: whether its link to its parent is cut, and the upward flow fixed on it.
    cut, fixed, splits = np.zeros(shape, np.bool_), np.zeros(shape), []
    while True:
        part = all_books.copy()
        for child in forest.children:
            part[:, child] = np.where(cut[:, child], part[:, child], part[:, forest.parent[child]])
        virtual = forest.leaving(fixed + forest.forced)
        parts = clear_parts(books, part.ravel(), virtual.ravel())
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

    rounding = _ROUNDING_FACTOR * rounding.max(axis=1)
    flows = forest.link_flows(upward + fixed)
    missing = np.abs(exports - flows @ links.incidence(shape[1]).T).max(axis=1)
    if (failed := (missing > rounding) & links.forced().any(axis=1)).any():
        raise Infeasible(
            f"Infeasible in period {listed(np.array(network.periods)[failed])}: the orders cannot "
            "meet the flow that a negative capacity forces on "
            f"{listed(np.array(links.names)[links.forced()[failed].any(axis=0)])}."
        )
    intervals = books.interval(all_books.ravel(), exports.ravel(), np.repeat(rounding, shape[1]))
    is_open = open_directions(links, np.arange(shape[0]), flows, rounding)
    ranges = price_ranges(links, is_open, *(side.reshape(shape) for side in intervals))
    prices = settled_prices(links, is_open, *ranges)
    accepted = books.accepted(parts.level, parts.sold, parts.bought)
    welfare, sold, bought = _totals(orders, accepted, np.nan_to_num(prices), exports)
    turnover = books.traded(all_books.ravel(), exports.ravel()).reshape(shape)
    cleared = Cleared(
        welfare=welfare, low=ranges[0], high=ranges[1], sold=sold, bought=bought, turnover=turnover
    )
    answer = Coupled(
        unknowns=np.hstack([flows, np.zeros(shape)]),
        exports=exports,
        prices=prices,
        cleared=cleared,
        bound=welfare.sum(axis=1),
        price_ranges=np.array(ranges),
    )
    return Splitting(answer=answer, accepted=accepted, splits=splits)


def _totals(
    orders: Orders, accepted: Floats, prices: Floats, exports: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the accepted orders' welfare, MW sold and MW bought, by period and zone."""
    book, bought = orders.period * exports.shape[1] + orders.zone, accepted * orders.buy
    sold = accepted - bought

    def summed(values: Floats) -> Floats:
        return np.bincount(book, values, exports.size).astype(np.float64).reshape(exports.shape)

    # Counted from the zone's price, the marginal orders add nothing, however large they are.
    surplus = summed((orders.price - prices.ravel()[book]) * (bought - sold))
    return surplus - prices * exports, summed(sold), summed(bought)


def _most_congested_set(forest: Forest, surplus: Floats, cut: Bools, rounding: Floats) -> Bools:
    """Mark in each part the zones whose joint surplus most exceeds the capacity out of them.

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
