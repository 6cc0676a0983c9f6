"""`couple` and `split` give the welfare LP's answer in any units, and beside any unused order.

The LP is solved in the case's first units, where its numbers are of ordinary size.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.random_markets import best_welfare, random_market, valid_prices, write_market

MEGAWATTS = ["quantity", "capacity", "capacity_forward", "capacity_backward", "ram"]
BACKSTOP = 1e5
"""A price beyond any that the cases reach, even where a domain magnifies their differences."""


@dataclass(frozen=True)
class Units:
    mw: float = 1.0
    price: float = 1.0
    shift: float = 0.0
    """Added to all prices before they are multiplied."""
    backstops: tuple[str, ...] = ()
    """The sides on which each zone has an order for 1e9 MW."""


UNITS = [
    Units(mw=1e-4),
    Units(mw=1e3),
    Units(price=1e-6),
    Units(price=1e3),
    Units(shift=1e4),
    Units(backstops=("sell",)),
    Units(mw=1e-4, price=1e-6, shift=-500, backstops=("sell", "buy")),
    Units(mw=1e3, price=1e3, backstops=("buy",)),
]


class Ladder:
    """A user's market with the orders of one zone. It makes no allowance for rounding."""

    def __init__(self, orders):
        self._books = {
            period: sorted(zip(own.price, own.side == "buy", own.quantity, strict=True))
            for period, own in orders[orders.quantity > 0].groupby("period")
        }

    def export_range(self, period):
        book = self._books.get(period, [])
        return -sum(mw for _, buy, mw in book if buy), sum(mw for _, buy, mw in book if not buy)

    def clear(self, period, export):
        book = self._books.get(period, [])
        for margin, (price, buy, mw) in enumerate(book):
            sold = [(p, q) for p, bid, q in book[:margin] if not bid]
            bought = [(p, q) for p, bid, q in book[margin + 1 :] if bid]
            rest = export - sum(q for _, q in sold) + sum(q for _, q in bought)
            if rest <= (0 if buy else mw) or margin == len(book) - 1:
                (bought if buy else sold).append((price, abs(rest)))
                welfare = sum(p * q for p, q in bought) - sum(p * q for p, q in sold)
                volumes = (sum(q for _, q in side) for side in (sold, bought))
                return tieline.Clearing(welfare, price, price, *volumes)
        return tieline.Clearing(0, -np.inf, np.inf, 0, 0)


def restated(tables, units):
    """The tables in the first units, for the LP, and in these."""
    orders = tables["orders"]
    places = orders[["period", "zone"]].drop_duplicates()
    backstops = [
        places.assign(side=side, price=BACKSTOP * (1 if side == "sell" else -1), quantity=np.inf)
        for side in units.backstops
    ]
    first = tables | {"orders": pd.concat([orders, *backstops], ignore_index=True)}
    scaled = {
        name: table.assign(**{c: table[c] * units.mw for c in MEGAWATTS if c in table})
        for name, table in first.items()
    }
    scaled["orders"]["price"] = (scaled["orders"].price + units.shift) * units.price
    scaled["orders"]["quantity"] = scaled["orders"].quantity.replace(np.inf, 1e9)
    return first, scaled


def force_flows(tables, seed):
    """Negative capacities on some links, and negative margins on some elements."""
    rng = np.random.default_rng(seed)
    if (links := tables.get("links")) is not None:
        forced = rng.random(len(links)) < 0.2
        links["capacity_forward"] = links.capacity_forward.mask(
            forced, -links.capacity_backward / 4
        )
    if (domain := tables.get("domain")) is not None:
        domain["ram"] = domain.ram.mask(rng.random(len(domain)) < 0.2, -domain.ram / 16)


def clear(folder, method, orders, **options):
    if method == "split":
        return tieline.split(folder, **options)
    if method == "plugged":
        method = "cuts"
        options["markets"] = {zone: Ladder(own) for zone, own in list(orders.groupby("zone"))[::2]}
    return tieline.couple(folder, method=method, runtime="local", **options)


def check(folder, seed, network, method, units, forced=False, tolerance=None):
    zones, tables = random_market(seed, folder, network)
    if forced:
        force_flows(tables, seed)
    first, scaled = restated(tables, units)
    write_market(folder, scaled)
    options = {"tolerance": tolerance} if tolerance else {}
    result = clear(folder, method, scaled["orders"], **options)
    best = [best_welfare(zones, first, period) for period in "ab"]
    if None in best:
        assert result.status == "infeasible", result.message
        return result
    assert result.status == "converged", result.message

    money, volume = units.mw * units.price, tables["orders"].quantity.sum()
    rounding = 1e-9 * volume * (1 + 1e-3 * abs(units.shift)) + 1e-9 * np.abs(best).sum()
    assert result.upper_bound is None or result.upper_bound / money >= sum(best) - rounding
    if tolerance:
        shortfall = best - result.periods.welfare.to_numpy() / money
        assert (shortfall >= -rounding).all()
        assert (shortfall <= tolerance * np.abs(best) + rounding).all()
        return result
    error = {"cuts": 0.05, "plugged": 5e-3}.get(method, 5e-4) * rounding
    assert list(result.periods.welfare / money) == pytest.approx(best, rel=0, abs=error)
    for period in "ab":
        own, valid = result.zones.loc[period], valid_prices(zones, first, period)
        prices = own[["price_low", "price_high", "price"]].to_numpy() / units.price - units.shift
        ranges = np.array([valid[zone] for zone in own.index])
        assert prices[:, :2] == pytest.approx(ranges, rel=1e-11, abs=2e-9)
        assert not ((own.price < own.price_low) | (own.price > own.price_high)).any()
        if network in ("tree", "mesh"):
            bounded = np.isfinite(ranges[:, 0])
            assert prices[bounded, 2] == pytest.approx(ranges[bounded, 0], abs=5e-11)
    return result


DESIGNS = [
    ("split", "tree"),
    *((m, n) for m in ("cuts", "bands", "central", "plugged") for n in ("mesh", "domain")),
    ("cuts", "lines"),
    ("cuts", "both"),
]


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize(("method", "network"), DESIGNS)
def test_the_welfare_and_the_prices_are_the_lps_in_any_units(tmp_path, method, network, units):
    check(tmp_path, 100 + UNITS.index(units), network, method, units)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "network"),
    [("split", "tree"), ("cuts", "both"), ("bands", "mesh"), ("central", "domain")],
)
def test_negative_capacities_force_flows_or_cannot_be_met(tmp_path, method, network, seed):
    check(tmp_path, seed, network, method, UNITS[3 * seed], forced=True)


@pytest.mark.parametrize("units", UNITS, ids=str)
def test_a_tolerance_is_a_proved_share_of_the_welfare_in_any_units(tmp_path, units):
    check(tmp_path, UNITS.index(units), "both", "cuts", units, tolerance=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_same_price_is_taken_from_a_range_in_any_units(tmp_path, seed):
    prices = [
        check(tmp_path, seed, "domain", "cuts", units).zones.price / units.price - units.shift
        for units in (Units(), Units(mw=1e-4, price=1e-6, shift=70))
    ]
    assert list(prices[1]) == pytest.approx(list(prices[0]), abs=1e-12, nan_ok=True)


def test_a_small_order_at_the_price_of_an_outside_market_keeps_the_balance(tmp_path):
    orders = [("A", "sell", 50, 3e-4), ("A", "buy", 90, 1e-4)]
    orders += [("X", "sell", 50, 1e9), ("X", "buy", 50, 1e9)]
    links = {"link": ["L"], "from_zone": "A", "to_zone": "X"}
    tables = {
        "orders": pd.DataFrame(orders, columns=["zone", "side", "price", "quantity"]),
        "links": pd.DataFrame(links | {"capacity_forward": 1, "capacity_backward": 1}),
    }
    write_market(tmp_path, tables)
    assert tieline.split(tmp_path).welfare == pytest.approx(40e-4, rel=1e-12)


def test_bands_that_a_far_off_price_has_narrowed_widen_again(tmp_path):
    assert check(tmp_path, 2035, "both", "bands", Units(backstops=("buy",))).rounds < 200


@pytest.mark.parametrize("mw", [1e-4, 1])
@pytest.mark.parametrize("method", ["split", "cuts", "bands", "central"])
def test_an_outside_market_of_two_unlimited_orders_hides_no_small_trade(tmp_path, method, mw):
    orders = [
        ("A", "sell", 20, 100 * mw),
        ("A", "sell", 90, 50 * mw),
        ("A", "buy", 300, 110.01 * mw),
    ]
    orders += [("X", "sell", 50, 1e9), ("X", "buy", 50, 2e9)]
    links = {"link": ["L"], "from_zone": "A", "to_zone": "X"}
    tables = {
        "orders": pd.DataFrame(orders, columns=["zone", "side", "price", "quantity"]),
        "links": pd.DataFrame(links | {"capacity_forward": 0, "capacity_backward": 10 * mw}),
    }
    write_market(tmp_path, tables)
    result = clear(tmp_path, method, None, verify=True)
    assert result.zones.price.tolist() == [90, 50]
    assert result.welfare == pytest.approx((100 * 280 + 10 * 250 + 0.01 * 210) * mw, rel=1e-14)
