"""Pair accepted injections with accepted withdrawals, so that each can be charged.

A pair owes the difference of its zones' prices. Arrays over pairs have a row for each injection.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline.central.auction_clearing import AuctionRound
from tieline.central.auction_office import ROUNDING
from tieline_agents.data.grid import Grid
from tieline_agents.data.orders import Bids
from tieline_agents.files.market_tables.network import flat_shift_keys
from tieline_numerics.solvers import solve_linear
from tieline_numerics.solvers.degeneracy import preferred_optimum, tie_break_weights
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.errors import InputError, SolverError
from tieline_protocol.exchange_network import ExchangeNetwork

_MAX_PAIRS = 25_000_000
"""Cap on the number of pairs, at which an array over them takes 200 MB."""
_MAX_LP_PAIRS = 250_000
"""Lower cap for min-charge, where each pair is a column of an LP."""


@dataclass(frozen=True, kw_only=True)
class PairingRule:
    name: str
    """The rule is proportional, zbus or min-charge."""
    reference: int | None
    """The reference zone of zbus. None takes the zone that imports most."""
    generator_share: float | None
    """The injection's part of a pair's charge. None lets the two bids decide."""


def paired_charges(
    grid: Grid | None,
    bids: Bids,
    network: ExchangeNetwork,
    round_: AuctionRound,
    pairing: PairingRule,
) -> Floats:
    """Return the charges by element and bid. A pair splits each line's charge like their sum."""
    accepted = round_.allocated > 0
    sell = np.flatnonzero(accepted & (bids.source >= 0))
    buy = np.flatnonzero(accepted & (bids.sink >= 0))
    if len(sell) * len(buy) > _MAX_PAIRS:
        raise InputError("There are too many accepted bids to pair them. Use a hub.")
    injected, withdrawn = round_.allocated[sell], round_.allocated[buy]
    source, sink = bids.source[sell], bids.sink[buy]
    by_line = np.subtract(*round_.shadow_prices)[:, np.newaxis] * network.elements.ptdf
    owed = by_line.sum(axis=0)[source, np.newaxis] - by_line.sum(axis=0)[sink]
    parts = _generator_parts(owed, bids.price[sell], bids.price[buy], pairing.generator_share)
    if pairing.name == "zbus" and grid is not None:
        count = len(network.zones)
        imports = np.bincount(sink, withdrawn, count) - np.bincount(source, injected, count)
        largest = imports >= imports.max() - ROUNDING * injected.sum()  # The first of equals.
        reference = int(largest.argmax()) if pairing.reference is None else pairing.reference
        closeness = _zonal_impedances(grid, network.zones, reference)[np.ix_(source, sink)]
        pairs = _by_closeness(injected, withdrawn, closeness)
    elif pairing.name == "min-charge":
        curtailed = (round_.allocated < bids.quantity * (1 - ROUNDING))[np.r_[sell, buy]]
        pairs = _least_charge(injected, withdrawn, (parts, owed - parts), curtailed)
    else:
        pairs = np.outer(injected, withdrawn) / max(injected.sum(), 1e-300)
    charged = np.abs(owed) > ROUNDING * np.abs(by_line).sum(axis=0).max()
    # The MW of each pair on which the injection pays the lines, and those on which the other does.
    of_sell = pairs * np.where(charged, parts / np.where(charged, owed, 1), 0.5)
    of_buy = pairs - of_sell
    # One more row holds what sides pay each other where their pair owes nothing.
    charges, between = np.zeros((len(by_line) + 1, len(bids))), pairs * parts * ~charged
    charges[:-1, sell] = by_line[:, source] * of_sell.sum(axis=1) - by_line[:, sink] @ of_sell.T
    charges[:-1, buy] = by_line[:, source] @ of_buy - by_line[:, sink] * of_buy.sum(axis=0)
    charges[-1, sell], charges[-1, buy] = between.sum(axis=1), -between.sum(axis=0)
    return charges


def _generator_parts(owed: Floats, selling: Floats, buying: Floats, share: float | None) -> Floats:
    """Return what the injection pays per MW: a fixed share, or one in proportion to the two bids.

    Neither side pays more than it bid. The other takes up the rest, which its own bid covers.
    """
    sell_bid, buy_bid = np.maximum(selling, 0)[:, np.newaxis], np.maximum(buying, 0)
    total = sell_bid + buy_bid
    by_bids = np.where(total > 0, sell_bid / np.maximum(total, 1e-300), 0.5)
    part = owed * (by_bids if share is None else share)
    return np.asarray(np.minimum(np.maximum(part, owed - buying), selling[:, np.newaxis]))


def _by_closeness(injected: Floats, withdrawn: Floats, closeness: Floats) -> Floats:
    """Let each injection, in table order, fill the closest withdrawals that are left."""
    pairs, left = np.zeros(closeness.shape), withdrawn.copy()
    for row, mw in enumerate(injected):
        order = np.argsort(-closeness[row].round(10), kind="stable")
        pairs[row, order] = np.diff(np.minimum(np.r_[0, left[order].cumsum()], mw))
        left = np.maximum(left - pairs[row], 0)
    return pairs


def _zonal_impedances(grid: Grid, zones: tuple[str, ...], reference: int) -> Floats:
    """Return the Zbus matrix between zones, scaled to at most one, relative to one zone."""
    keys = flat_shift_keys(grid, zones)
    flows = grid.network().contributions(keys - keys[reference])
    zbus = (flows * grid.lines.reactance) @ flows.T
    return np.asarray(zbus / max(np.abs(zbus).max(), 1e-300))


def _least_charge(
    injected: Floats, withdrawn: Floats, parts: tuple[Floats, Floats], curtailed: Bools
) -> Floats:
    """Return the pairs under which uncurtailed bids pay least. No curtailed bid gets a bonus, if
    that can be avoided. Of equally good pairings, the one nearest to table order is taken.

    `parts` is what each side pays per MW; `curtailed` lists injections first.
    """
    rows, columns = len(injected), len(withdrawn)
    if rows * columns > _MAX_LP_PAIRS:
        raise InputError("There are too many accepted bids for min-charge. Use another pairing.")
    sums = [
        sparse.kron(sparse.eye_array(rows), np.ones((1, columns))),
        sparse.kron(np.ones((1, rows)), sparse.eye_array(columns)),
    ]
    # In units of the largest charge, the rows of payments are of the size of the rows of MW.
    charges = np.reshape(parts, (2, -1)) / (np.abs(parts).max(initial=0) or 1)
    charges[np.abs(charges) < ROUNDING] = 0
    paid = [total @ sparse.diags_array(part) for total, part in zip(sums, charges, strict=True)]
    in_order = np.outer(tie_break_weights(rows), tie_break_weights(columns)).ravel()
    matrix, zeros = sparse.vstack(sums + paid, format="csr"), np.zeros(rows * columns)
    mw, infinite = np.r_[injected, withdrawn], np.full(rows + columns, np.inf)
    cost = ~curtailed @ matrix[rows + columns :]
    for min_paid in (np.where(curtailed, 0, -infinite), -infinite):
        row_bounds = np.r_[mw, min_paid], np.r_[mw, infinite]
        program = Program.linear(cost, (zeros, zeros + np.inf), matrix, row_bounds)
        if solution := solve_linear(program):
            return preferred_optimum(program, solution, in_order).reshape(rows, columns)
    raise SolverError("the accepted injections and withdrawals do not balance")
