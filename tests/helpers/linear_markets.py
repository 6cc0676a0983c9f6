"""Seeded books with linear prices, and an independent welfare QP to check them against."""

import numpy as np
import piqp
from scipy import sparse

from helpers.random_markets import random_market, welfare_lp, write_market


def linear_market(seed, folder, network, spans=(0, 0, 1.1, 2.2, 0.37, 7.3)):
    """Each order's price runs over one of the `spans`."""
    zones, tables = random_market(seed, folder, network)
    orders, rng = tables["orders"], np.random.default_rng([seed, 1])
    span = rng.choice(spans, len(orders)) * np.where(orders.side == "sell", 1, -1)
    orders["price_end"] = (orders.price + span).where((span != 0) | (orders.index % 2 == 0))
    write_market(folder, tables)
    return zones, tables


def best_quadratic_welfare(zones, tables, period):
    """Return the best welfare by an interior point method, with a variable for each order."""
    cost, matrix, rhs, bounds = welfare_lp(zones, tables, period)
    orders = tables["orders"].query("period == @period")
    unit = orders.quantity.max() or 1.0
    span = (orders.price_end - orders.price).abs().fillna(0)
    slopes = np.pad(span / orders.quantity.replace(0, np.inf), (0, len(cost) - len(orders))) * unit
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-11
    solver.setup(
        sparse.csc_matrix(np.diag(slopes)),
        cost,
        sparse.csc_matrix(matrix),
        rhs / unit,
        x_l=bounds[:, 0] / unit,
        x_u=bounds[:, 1] / unit,
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    x = solver.result.x
    return -unit * (cost + slopes * x / 2) @ x


def assert_orders_suit_prices(result, share=1e-8):
    """Each order's MW are within this share of the trade of those it wants at its zone's price.
    They add up to the net positions and to the welfare."""
    assert result.status == "converged", result.message
    orders = result.orders.join(result.zones.price.rename("market"), on=["period", "zone"])
    sign = np.where(orders.side == "sell", 1, -1)
    span = (orders.get("price_end", orders.price) - orders.price).abs().fillna(0)
    slope = span / orders.quantity.replace(0, np.inf)
    traded = orders.accepted.groupby(orders.period).transform("sum")
    gain = sign * (orders.market - orders.price) - slope * orders.accepted
    allowed = share * traded * slope + 1e-11 * (orders.market.abs() + orders.price.abs())
    assert not ((gain > allowed) & (orders.quantity - orders.accepted > share * traded)).any()
    assert not ((gain < -allowed) & (orders.accepted > share * traded)).any()
    assert orders.accepted.between(0, orders.quantity).all()
    sold = (sign * orders.accepted).groupby([orders.period, orders.zone]).sum()
    assert (sold - result.zones.net_position[sold.index]).abs().max() <= share * traded.max()
    costs = (sign * orders.price + slope * orders.accepted / 2) * orders.accepted
    money = costs.abs().sum() + (orders.market.abs() * orders.accepted).sum()
    assert abs(result.welfare + costs.sum()) <= share * money
