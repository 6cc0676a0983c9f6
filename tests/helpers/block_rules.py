"""The market's rules, checked on the public frames of a `couple` result."""

import numpy as np
import pandas as pd

from helpers.block_oracle import model, price_rise, sign, solution


def broken_rules(book, result, tolerance=1e-6):
    """A sentence for each. `tolerance` is a share of the book's typical quantity and price."""
    mw, money = tolerance * book.mw, tolerance * book.money
    zones = result.zones.reindex(pd.MultiIndex.from_product([book.periods, book.zones]))
    prices, exports = zones.price.to_numpy(), zones.net_position.fillna(0).to_numpy()
    orders = book.orders
    ids = orders.get("order", [f"row{row + 2}" for row in range(len(orders))])
    keys = pd.MultiIndex.from_arrays([orders.period, orders.side, ids])
    accepted = result.orders.set_index(["period", "side", "order"]).accepted[keys].to_numpy()
    ratios = result.blocks.accepted_ratio[book.terms.index].to_numpy()
    places, quantity = book.places(orders), orders.quantity.to_numpy()

    rise = price_rise(orders) * accepted / np.where(quantity > 0, quantity, np.inf)
    market = prices[np.abs(places).argmax(axis=0)]
    gain = sign(orders) * (market - orders.price.to_numpy() - rise)
    sold = places @ accepted + book.supply @ ratios
    broken = [
        *_named(keys, (accepted < -mw) | (accepted > quantity + mw), "is beyond its quantity"),
        *_named(keys, (gain > money) & (accepted < quantity - mw), "would gain from more"),
        *_named(keys, (gain < -money) & (accepted > mw), "is accepted at a loss"),
        *_named(keys, np.isnan(market) & (quantity > 0), "has no price"),
        *_named(zones.index, ~(np.abs(sold - exports) <= mw), "does not balance"),
        *_blocks(book, result, prices, ratios, tolerance),
    ]
    by_period = (side.reshape(len(book.periods), -1) for side in (prices, exports))
    for period, own_prices, own_exports in zip(book.periods, *by_period, strict=True):
        broken += _network(book, result, period, own_prices, own_exports, tolerance)
    cost = (book.hours @ places) * (orders.price + rise / 2) @ accepted
    welfare = -cost - book.terms.price * (book.hours @ book.supply) @ ratios
    if not abs(welfare - result.welfare) <= tolerance * book.worth:
        broken.append(f"the welfare is {welfare}, and not {result.welfare}")
    return broken


def _blocks(book, result, prices, ratios, tolerance):
    terms, supply, ids = book.terms, book.hours[:, None] * book.supply, book.terms.index
    accepted, least = ratios > 0, terms.min_ratio.to_numpy()
    unpriced = np.isnan(prices) @ np.abs(supply) > 0
    gain = np.nan_to_num(prices) @ supply - terms.price.to_numpy() * supply.sum(axis=0)
    rounding = tolerance * book.money * np.abs(supply).sum(axis=0)
    parent = ids.get_indexer(terms.parent)
    of_parent = np.where(parent >= 0, ratios[parent], 1)
    left_by_group = 1 - (book.groups.T @ book.groups @ ratios - book.groups.sum(axis=0) * ratios)
    max_ratio = np.minimum(of_parent, left_by_group)
    rules, limits = book.ratio_rules
    best = solution(
        model(
            -gain / book.worth,
            np.minimum(accepted * least, ratios),
            1.0 * accepted,
            rules,
            limits - np.inf,
            limits,
        )
    )
    loses = book.family @ (ratios * gain) < -book.family @ (ratios * rounding)
    free = ~accepted & (max_ratio > tolerance) & (max_ratio > least - tolerance) & ~unpriced
    listed = ids.isin(result.paradoxically_rejected)
    shown = result.blocks.gain[ids].to_numpy()
    wrong_gain = ~unpriced & ~(np.abs(shown - gain * np.where(accepted, ratios, 1)) <= rounding)
    moved = np.zeros(len(ids)) if best is None else best - ratios
    could_gain = gain @ moved > rounding @ (np.abs(moved) + tolerance)
    checks = {
        "has a ratio outside 0 to 1": ~((ratios >= 0) & (ratios <= 1 + tolerance)),
        "is accepted below its min_ratio": accepted & (ratios < least - tolerance),
        "has a higher ratio than its parent": ratios > of_parent + tolerance,
        "takes more than its group leaves": ratios > left_by_group + tolerance,
        "is accepted without a price": accepted & unpriced,
        "loses, even with its descendants": accepted & loses,
        "would gain by another ratio that the rules allow": could_gain & (moved != 0),
        "is not listed as paradoxically rejected": free & (gain > rounding) & ~listed,
        "is wrongly listed as paradoxically rejected": listed & ~(free & (gain > 0)),
        "has another gain than is shown": wrong_gain,
    }
    return [line for rule, faulty in checks.items() for line in _named(ids, faulty, rule)]


def _network(book, result, period, prices, exports, tolerance):
    """Prices differ only across full limits just if no other use of the network earns more rent."""
    network, exports = book.network(period), exports / book.mw
    flows = np.array([result.flows.mw[period, link] for link in network.links]) / book.mw
    by_links, by_domain = np.hsplit(network.exports, [len(flows)])
    used = np.r_[flows, by_domain.T @ (exports - by_links @ flows)]
    lower, upper, least, most = (
        side / book.mw for side in (network.lower, network.upper, network.least, network.most)
    )
    loading = network.rows @ used
    if np.abs(network.exports @ used - exports).max() > tolerance:
        return [f"{period}: the flows do not carry the net positions"]
    if (np.r_[lower - used, used - upper, least - loading, loading - most] > tolerance).any():
        return [f"{period}: a limit of the network is broken"]
    if not len(used):
        return []
    rent = -np.nan_to_num(prices) / book.money @ network.exports
    fixed = network.exports[np.isnan(prices)]  # Such a zone may have any price.
    move = solution(
        model(
            -rent,
            np.clip(lower - used, -1, 0),
            np.clip(upper - used, 0, 1),
            np.vstack([network.rows, fixed]),
            np.r_[np.minimum(least - loading, 0), np.zeros(len(fixed))],
            np.r_[np.maximum(most - loading, 0), np.zeros(len(fixed))],
        )
    )
    if rent @ move > tolerance * (len(used) + np.abs(rent).sum()):
        return [f"{period}: prices differ across a limit that is not full"]
    return []


def _named(names, faulty, rule):
    return [f"{name} {rule}" for name in names[np.asarray(faulty)]]
