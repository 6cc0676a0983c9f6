"""A synthetic day of Europe's size: order books, blocks of every kind and a flow-based domain."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

FLOOR, CAP = -500.0, 4000.0
"""The prices of orders that take any price."""
_TOTAL_LOAD_MW = 300_000
_SPANS = [(0, 24), (8, 20), (0, 6), (6, 10), (10, 16), (17, 21), (20, 24)]
"""The hours of the usual products: base, peak, night and so on."""


def write_european_day(
    folder: Path | str,
    *,
    zones: int = 30,
    periods: int = 96,
    orders: int = 300_000,
    blocks: int = 2_000,
    rows: int = 120,
    seed: int = 0,
) -> Path:
    """Write the case. `rows` is the domain's in each period, and is even."""
    random = np.random.default_rng(seed)
    hours = (np.arange(periods) + 0.5) * 24 / periods
    size = random.lognormal(0, 0.9, zones)
    size *= _TOTAL_LOAD_MW * zones / 30 / size.sum()
    ptdf, ram = _domain(random, size, periods, rows)
    simple = _orders(random, size, hours, orders)
    whole = _blocks(random, size, hours, blocks)
    whole["price"] = _block_prices(random, whole, _likely_prices(simple, whole, ptdf, ram))
    names = np.array([f"Z{zone + 1:02}" for zone in range(zones)])
    domain = pd.DataFrame(ptdf.reshape(-1, zones), columns=names)
    domain.insert(0, "period", np.repeat(np.arange(periods), rows))
    domain.insert(1, "element", [f"E{row + 1}" for row in range(rows)] * periods)
    domain.insert(2, "ram", ram.ravel())
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    for name, table in (("orders", simple), ("blocks", whole), ("domain", domain)):
        table["period"] += 1
        if "zone" in table:
            table["zone"] = names[table.zone]
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def _domain(random, size, periods, rows):
    """Both directions of the lines of a meshed grid, in which near zones are neighbours."""
    count, lines = len(size), rows // 2
    place = random.random((count, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    tree = list(zip(*sparse.csgraph.minimum_spanning_tree(distance).nonzero(), strict=True))
    near = sorted(zip(*np.triu_indices(count, 1), strict=True), key=distance.__getitem__)
    others = [pair for pair in near if pair not in tree and pair[::-1] not in tree]
    start, end = np.resize(tree + others, (max(lines, count - 1), 2)).T
    incidence = np.eye(count)[start] - np.eye(count)[end]
    weighted = incidence / (0.05 + distance[start, end])[:, None]
    ptdf = (weighted @ np.linalg.pinv(incidence.T @ weighted, hermitian=True, rcond=1e-10))[:lines]
    # Shift keys follow the dispatch, so the factors drift over the day.
    turn = np.sin(2 * np.pi * np.arange(periods) / periods)[:, None, None]
    ptdf = ptdf * (1 + 0.05 * turn * random.normal(size=ptdf.shape))
    capacity = np.tile(300 + 0.12 * np.sqrt(size[start] * size[end])[:lines], 2)
    ram = capacity * random.uniform(0.6, 1.4, rows) * random.uniform(0.9, 1.1, (periods, rows))
    return np.concatenate([ptdf, -ptdf], axis=1).round(5) + 0.0, ram.round(1)


def _orders(random, size, hours, count):
    """In each book: price-taking demand, must-run plant, sun, wind, and many priced steps."""
    zones, periods = len(size), len(hours)
    late = hours[:, None] + random.uniform(-1, 1, zones)

    def bump(centre, width):
        return np.exp(-(((late - centre) / width) ** 2))

    load = size * (0.75 + 0.25 * bump(9, 3) + 0.15 * bump(14, 3) + 0.35 * bump(19, 2.5))
    sun = size * random.uniform(0.05, 0.6, zones) * bump(13, 3.2)
    gusts = 1 + 0.5 * np.sin(late / 4 + random.uniform(0, 2 * np.pi, zones))
    wind = size * random.uniform(0.03, 0.35, zones) * gusts
    fuel = random.uniform(55, 120, zones)

    books = periods * zones
    depth = 8 + random.multinomial(
        count - 8 * books, np.tile(size**0.5, periods) / periods / (size**0.5).sum()
    )
    book = np.repeat(np.arange(books), depth)
    rank = np.arange(count) - np.repeat(depth.cumsum() - depth, depth)
    period, zone = np.divmod(book, zones)
    kind = np.where(rank < 4, rank, np.where(rank % 3 == 0, 4, 5))
    share = random.lognormal(0, 0.7, count)
    share /= np.bincount(6 * book + kind, share)[6 * book + kind]
    every = np.ones((periods, 1))
    volumes = np.array([0.8 * load, 0.15 * size * every, sun, wind, 0.3 * load, 1.0 * size * every])
    merit = random.random(count)
    prices = [
        CAP,
        FLOOR,
        random.uniform(-20, 0, count),
        random.uniform(-10, 5, count),
        fuel[zone] * 2.5 * merit,
        fuel[zone] * (0.1 + 1.4 * merit + 2.5 * merit**8),
    ]
    return pd.DataFrame(
        {
            "period": period,
            "zone": zone,
            "side": np.where(np.isin(kind, (0, 4)), "buy", "sell"),
            "price": np.choose(kind, prices).round(2),
            "quantity": np.maximum(share * volumes[kind, period, zone], 0.1).round(1),
        }
    )


def _blocks(random, size, hours, count):
    """Plain and curtailable blocks, families and exclusive groups. They have no prices yet."""
    rows, number = [], 0
    while number < count:
        kind = random.choice(["plain", "curtailable", "family", "group"], p=[0.6, 0.2, 0.1, 0.1])
        members = min(random.integers(2, 6) if kind in ("family", "group") else 1, count - number)
        zone, first = random.choice(len(size), p=size / size.sum()), number
        side = "sell" if random.random() < 0.8 else "buy"
        for number in range(first, first + members):
            start, end = _SPANS[random.integers(len(_SPANS))]
            if random.random() < 0.5:
                start = random.integers(23)
                end = start + random.integers(1, 9)
            own = np.flatnonzero((hours >= start) & (hours < end))
            own = own if len(own) else [np.abs(hours - start).argmin()]
            profile = 1 + (random.random() < 0.3) * 0.4 * np.sin(hours[own] + random.uniform(0, 7))
            mw = min(random.lognormal(4.2, 0.9), 0.05 * size[zone], 900) * profile
            curtailable = kind == "curtailable" or (members > 1 and random.random() < 0.15)
            is_child = kind == "family" and number > first
            terms = (
                random.choice([0.2, 0.4, 0.5, 0.8]) if curtailable else 1.0,
                f"B{random.integers(first, number) + 1}" if is_child else "",
                f"G{first + 1}" if kind == "group" else "",
            )
            rows += [
                (f"B{number + 1}", zone, side, period, quantity, *terms)
                for period, quantity in zip(own, np.maximum(mw, 0.1).round(1), strict=True)
            ]
        number = first + members
    columns = ["block", "zone", "side", "period", "quantity", "min_ratio", "parent", "group"]
    return pd.DataFrame(rows, columns=columns)


def _likely_prices(orders, blocks, ptdf, ram):
    """By period and zone, were a part of every block accepted."""
    periods, rows, zones = ptdf.shape
    fixed = np.zeros((periods, zones))
    part = np.where(blocks.group == "", 0.5, 0.25) * np.where(blocks.side == "sell", 1, -1)
    np.add.at(fixed, (blocks.period, blocks.zone), part * blocks.quantity)
    prices = np.empty((periods, zones))
    for period, own in orders.groupby("period"):
        sign, count = np.where(own.side == "sell", 1.0, -1.0), len(own)
        sells = sparse.csr_array((sign, (own.zone, np.arange(count))), (zones, count))
        solved = linprog(
            np.r_[sign * own.price, np.zeros(zones)],
            A_ub=sparse.hstack([sparse.csr_array((rows, count)), ptdf[period]]),
            b_ub=ram[period],
            A_eq=sparse.bmat([[sells, -sparse.eye_array(zones)], [None, np.ones((1, zones))]]),
            b_eq=np.r_[-fixed[period], 0],
            bounds=[(0, mw) for mw in own.quantity] + [(None, None)] * zones,
            options={"presolve": False},
        )
        prices[period] = solved.eqlin.marginals[:zones]
    return prices


def _block_prices(random, blocks, prices):
    """Half are within a few units of the money. A child gains more, so may carry its parent."""
    block = pd.factorize(blocks.block)[0]
    money = blocks.quantity * prices[blocks.period, blocks.zone]
    mean = np.bincount(block, money) / np.bincount(block, blocks.quantity)
    gain = random.normal(size=len(mean)) * random.choice([2.0, 25.0], len(mean))
    gain = gain[block] + 3.0 * (blocks.parent != "")
    return (mean[block] + np.where(blocks.side == "sell", -gain, gain)).clip(FLOOR, CAP).round(2)
