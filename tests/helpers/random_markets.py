"""Seeded random order books, and an independent welfare LP to check them against."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog


def random_market(seed, folder, network="tree"):
    """Ties, negative prices, zero quantities, empty and one-sided zones, and zero capacities."""
    rng = np.random.default_rng(seed)
    zones = [f"Z{k}" for k in range(int(rng.integers(2, 8)))]
    unit = rng.choice([1, 0.1, 1234.567])
    sides = {zone: rng.choice(["both"] * 4 + ["buy", "sell", "none"]) for zone in zones}
    sides["Z0"] = "both"
    orders = [
        (period, zone, side, rng.integers(-3, 9) * 1.1, rng.integers(0, 7) * unit)
        for period in ("a", "b")
        for zone in zones
        for side in ("buy", "sell")
        if sides[zone] in (side, "both")
        for _ in range(rng.integers(1, 5))
    ]
    pairs = [
        (zones[rng.integers(k)], zones[k])[:: rng.choice([1, -1])] for k in range(1, len(zones))
    ]
    if network != "tree":
        pairs += [tuple(rng.choice(zones, 2, replace=False)) for _ in range(len(zones) // 2)]
    tables = {
        "orders": pd.DataFrame(orders, columns=["period", "zone", "side", "price", "quantity"])
    }
    if network == "lines":
        tables["buses"] = pd.DataFrame({"bus": zones, "zone": zones})
        rows = [
            (f"L{k}", *p, rng.integers(1, 4), rng.integers(0, 6) * unit)
            for k, p in enumerate(pairs)
        ]
        tables["lines"] = pd.DataFrame(
            rows, columns=["line", "from_bus", "to_bus", "reactance", "capacity"]
        )
    if network in ("tree", "mesh", "both"):
        rows = [
            (t, f"L{k}", *p, *(rng.integers(0, 6, 2) * unit))
            for t in "ab"
            for k, p in enumerate(pairs)
        ]
        columns = [
            "period",
            "link",
            "from_zone",
            "to_zone",
            "capacity_forward",
            "capacity_backward",
        ]
        tables["links"] = pd.DataFrame(rows, columns=columns)
    if network in ("domain", "both"):
        traded = zones if network == "both" else list(tables["orders"].zone.unique())
        rows = [
            (t, f"E{k}", rng.integers(0, 5) * unit, *rng.uniform(-1, 1, len(zones)).round(2))
            for t in "ab"
            for k in range(4)
        ]
        domain = pd.DataFrame(rows, columns=["period", "element", "ram", *zones])
        if len(traded) > 1:
            tables["domain"] = domain[["period", "element", "ram", *traded]]
    write_market(folder, tables)
    return zones, tables


def write_market(folder, tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def welfare_lp(zones, tables, period):
    """The cost, the rows and their right sides, and the bounds. The first rows balance the zones.

    Unknowns: each order's MW, each connection's flow, each zone's angle, and each element's margin.
    """
    orders = tables["orders"].query("period == @period")
    sign = np.where(orders.side == "sell", 1.0, -1.0)
    exports = (np.array(zones)[:, None] == orders.zone.to_numpy()) * sign
    if "lines" in tables:
        lines = tables["lines"]
        ends, limits = (
            (lines.from_bus, lines.to_bus),
            list(zip(-lines.capacity, lines.capacity, strict=True)),
        )
    elif "links" in tables:
        links = tables["links"].query("period == @period")
        ends = links.from_zone, links.to_zone
        limits = list(zip(-links.capacity_backward, links.capacity_forward, strict=True))
    else:
        ends, limits = (zones[:-1], zones[1:]), [(-np.inf, np.inf)] * (len(zones) - 1)
    start, end = (np.array(zones)[:, None] == np.array(names) for names in ends)
    incidence = 1.0 * start - end
    equalities = [np.hstack([exports, -incidence, np.zeros((len(zones),) * 2)])]
    if "lines" in tables:
        none = np.zeros((len(lines), len(orders)))
        equalities.append(np.hstack([none, np.diag(lines.reactance), -incidence.T]))
    matrix, ram = np.vstack(equalities), np.empty(0)
    rhs = np.zeros(len(matrix))
    if "domain" in tables:
        rows = tables["domain"].query("period == @period")
        ptdf, ram = rows.reindex(columns=zones, fill_value=0).to_numpy(), rows.ram
        loading = np.pad(ptdf @ incidence, ((0, 0), (len(orders), len(zones))))
        matrix = np.block([[matrix, np.zeros((len(rhs), len(ram)))], [loading, np.eye(len(ram))]])
    bounds = [(0, q) for q in orders.quantity] + limits
    bounds += [(-np.inf, np.inf)] * len(zones) + [(0, np.inf)] * len(ram)
    cost = np.pad(sign * orders.price, (0, len(bounds) - len(orders)))
    return cost, matrix, np.r_[rhs, ram], np.array(bounds, float)


def best_welfare(zones, tables, period):
    """None if infeasible."""
    cost, matrix, rhs, bounds = welfare_lp(zones, tables, period)
    solved = linprog(cost, A_eq=matrix, b_eq=rhs, bounds=bounds)
    return None if solved.status == 2 else -solved.fun


def valid_prices(zones, tables, period):
    """Return each zone's least and greatest dual that is complementary to the LP's optimum."""
    cost, matrix, rhs, bounds = welfare_lp(zones, tables, period)
    x = linprog(cost, A_eq=matrix, b_eq=rhs, bounds=bounds).x
    can_rise, can_fall = x < bounds[:, 1] - 1e-7, x > bounds[:, 0] + 1e-7
    conditions = {
        "A_ub": np.vstack([matrix.T[can_rise], -matrix.T[can_fall]]),
        "b_ub": np.r_[cost[can_rise], -cost[can_fall]],
        "bounds": (None, None),
        "options": {"presolve": False},
    }

    def least(weights):
        solved = linprog(weights, **conditions)
        assert solved.status in (0, 3), solved.message
        return solved.fun if solved.status == 0 else -np.inf

    return {
        zone: (least(axis), -least(-axis))
        for zone, axis in zip(zones, np.eye(len(rhs)), strict=False)
    }


def assert_equilibrium(result, zones, tables):
    """The welfare is the LP's, and the prices suit every order and every link."""
    assert result.status == "converged", result.message
    for period in "ab":
        best = best_welfare(zones, tables, period)
        assert result.periods.welfare[period] == pytest.approx(best, rel=1e-7, abs=1e-6)
    orders = result.orders.join(result.zones.price.rename("market"), on=["period", "zone"])
    gain = (orders.market - orders.price) * np.where(orders.side == "sell", 1, -1)
    assert np.allclose(orders.accepted[gain > 1e-6], orders.quantity[gain > 1e-6])
    assert np.allclose(orders.accepted[gain < -1e-6], 0)
    assert (orders.quantity[orders.market.isna()] == 0).all()
    sold = (
        (orders.accepted * np.where(orders.side == "sell", 1, -1))
        .groupby([orders.period, orders.zone])
        .sum()
    )
    assert np.allclose(sold, result.zones.net_position[sold.index], atol=1e-5)
    flows = result.flows
    limited = flows[~flows.index.get_level_values("line").str.startswith("E")]
    assert (flows.mw <= flows.capacity + 1e-5).all()
    assert (limited.mw.abs() <= limited.capacity + 1e-5).all()
    if "links" in tables and "domain" not in tables:
        for link in tables["links"].itertuples():
            price, mw = result.zones.price[link.period], flows.mw[link.period, link.link]
            rise = price[link.to_zone] - price[link.from_zone]
            assert not rise > 1e-6 or mw == pytest.approx(link.capacity_forward, abs=1e-5)
            assert not rise < -1e-6 or -mw == pytest.approx(link.capacity_backward, abs=1e-5)
    if "lines" in tables:
        for period in "ab":
            if (flows.mw[period].abs() < flows.capacity[period] - 1e-5).all():
                assert result.zones.price[period].round(6).nunique() <= 1
