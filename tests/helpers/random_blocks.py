"""Seeded random order books with blocks, and what they are checked against.

    book = random_book(seed)
    result = tieline.couple(book.write(tmp_path))
    assert result.welfare == pytest.approx(best_selection(book).welfare, abs=1e-7 * book.worth)
    assert broken_rules(book, result) == []

None of this uses Tieline.
"""

import numpy as np
import pandas as pd

from helpers.block_oracle import Book, best_selection
from helpers.block_rules import broken_rules

__all__ = ["KINDS", "NETWORKS", "Book", "best_selection", "broken_rules", "random_book"]

KINDS = ("plain", "min_ratio", "parents", "groups", "mixed")
NETWORKS = ("links", "domain", "both")


def random_book(seed, *, kind=None, network=None, linear=False, timed=False, mw=1.0, money=1.0):
    """The seed picks the `kind` and the `network` unless they are given.

    With `linear`, some orders have a `price_end`. `mw` and `money` multiply quantities and prices.
    With `timed`, the periods have unequal lengths. A third of the books have round numbers, which
    give ties and ranges of prices. The kind `curtailable` has many families and groups in part.
    """
    rng = np.random.default_rng(seed)
    kind, network = kind or KINDS[seed % 5], network or NETWORKS[seed % 3]
    zones = [f"Z{k}" for k in range(rng.choice([1, 2, 3, 4], p=[0.1, 0.3, 0.3, 0.3]))]
    periods = [f"t{k}" for k in range(rng.integers(1, 5))]
    is_round = rng.random() < 1 / 3

    def draw(low, high):
        value = rng.uniform(low, high)
        return 10.0 * round(value / 10) if is_round else round(value, 2)

    level = rng.choice([50, 50, 50, 0])  # Around 0, half the prices are negative.
    tables = {
        "orders": _orders(rng, draw, zones, periods, level),
        "blocks": _blocks(rng, draw, zones, periods, level, kind),
        **_network(rng, draw, zones, periods, network),
    }
    if linear:
        orders = tables["orders"]
        rise = np.array([draw(6, 40) if rng.random() < 0.5 else np.nan for _ in orders.index])
        orders["price_end"] = orders.price + np.where(orders.side == "sell", rise, -rise)
    if timed:
        hours = rng.choice([0.25, 0.25, 0.5, 1, 3], len(periods))
        tables["lengths"] = pd.DataFrame({"period": periods, "hours": hours})
    for table in tables.values():
        for name in table.columns:
            if name in ("quantity", "capacity_forward", "capacity_backward", "ram"):
                table[name] *= mw
            elif name in ("price", "price_end"):
                table[name] *= money
    return Book(**tables)


def _orders(rng, draw, zones, periods, level):
    """A zone may be thin, have one side, or have no simple orders. The first has both sides."""
    rows = []
    for zone in zones:
        depths = [(5, 5), (4, 4), (3, 3), (2, 2), (1, 1), (3, 0), (0, 3), (0, 0)]
        depth = depths[rng.integers(5 if zone == zones[0] else 8)]
        for period in periods:
            middle = level + rng.uniform(-10, 10)
            for side, count, shift in zip(("buy", "sell"), depth, (10, -10), strict=True):
                rows += [
                    (period, zone, side, draw(middle + shift - 40, middle + shift + 40), size)
                    for size in [draw(6, 50) for _ in range(count)]
                ]
    return pd.DataFrame(rows, columns=["period", "zone", "side", "price", "quantity"])


def _blocks(rng, draw, zones, periods, level, kind):
    """Near the money, and large enough to move the price."""
    blocks, rows = [], []
    for number in range(rng.integers(2, 8)):
        block = {
            "block": f"b{number}",
            "zone": rng.choice(zones),
            "side": rng.choice(["sell", "buy"]),
            "min_ratio": 1.0,
            "parent": "",
            "group": "",
        }
        has = {
            name: rng.random() < {name: 0.7, "mixed": 0.4, "curtailable": 0.6}.get(kind, 0)
            for name in ("min_ratio", "parents", "groups")
        }
        if kind == "curtailable":
            block["min_ratio"] = rng.choice([0, 0.1, 0.2, 0.3, 0.3, 0.5, 0.7, 1])
        elif has["min_ratio"]:
            block["min_ratio"] = rng.choice([0, 0.2, 0.5, 0.5, 0.8])
        gain = rng.uniform(-8, 20)
        if has["parents"] and blocks:
            parent = blocks[rng.choice([-1, rng.integers(len(blocks))])]
            block |= {"parent": parent["block"], "zone": parent["zone"]}
            block["side"] = parent["side"] if rng.random() < 0.8 else block["side"]
            gain += 10  # So that some carry their parents.
        if has["groups"]:
            if blocks and not block["parent"] and rng.random() < 0.7:
                block["zone"] = blocks[-1]["zone"]
            block["group"] = f"{block['zone']}-g{rng.choice([1, 1, 1, 2])}"
        price = level + (gain if block["side"] == "buy" else -gain)
        blocks.append(block | {"price": draw(price, price)})
    for block in blocks:
        covered = np.sort(rng.choice(periods, rng.integers(1, len(periods) + 1), replace=False))
        size, is_flat = draw(6, 45), rng.random() < 0.5
        rows += [
            block | {"period": t, "quantity": size if is_flat else draw(6, 45)} for t in covered
        ]
    return pd.DataFrame(rows)


def _network(rng, draw, zones, periods, network):
    """Beside a domain, links carry all the trade, add to it, or reach a zone outside it."""
    if len(zones) == 1:
        return {}
    pairs = [(zones[rng.integers(k)], zones[k]) for k in range(1, len(zones))]
    inside, tables = zones, {}
    role = rng.choice(["limit", "extra", "outside"]) if network == "both" else "limit"
    if role != "limit" and len(zones) > 2:
        pairs, inside = pairs[-1:], zones if role == "extra" else zones[:-1]
    elif len(zones) > 2 and rng.random() < 0.6:
        pairs.append(tuple(rng.choice(zones, 2, replace=False)))
    if network != "domain":
        tables["links"] = pd.DataFrame(
            [
                (period, f"L{k}", *pair, draw(0, 50), draw(0, 50))
                for period in periods
                for k, pair in enumerate(pairs)
            ],
            columns=[
                "period",
                "link",
                "from_zone",
                "to_zone",
                "capacity_forward",
                "capacity_backward",
            ],
        )
    if network != "links":
        tables["domain"] = pd.DataFrame(
            [
                (period, f"E{k}", draw(2, 30), *rng.uniform(-1, 1, len(inside)).round(2))
                for period in periods
                for k in range(rng.integers(2, 6))
            ],
            columns=["period", "element", "ram", *inside],
        )
    return tables
