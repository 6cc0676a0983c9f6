"""Seeded auctions in any units, and the value of their best allocation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from helpers.random_grids import names


@dataclass(frozen=True)
class Auction:
    """An order is a bid whose source or sink is -1. `price` is what it would pay."""

    ptdf: np.ndarray
    ram: np.ndarray
    bids: pd.DataFrame
    lines: pd.DataFrame | None = None
    """The grid behind `ptdf`, which is then written instead of a domain."""

    def restated(self, mw=1.0, price=1.0, added=0.0, unlimited=False):
        """`added` goes on every order's energy price. `unlimited` adds 1e9 MW that nobody wants."""
        bids = self.bids
        if unlimited:
            extra = bids.iloc[[0]].assign(bid="backstop", bidder="nobody", price=-1e6, round=1)
            bids = pd.concat([bids, extra.assign(quantity=1e9 / mw)], ignore_index=True)
        withdrawn = (bids.source < 0).astype(float) - (bids.sink < 0)
        bids = bids.assign(
            price=(bids.price + added * withdrawn) * price, quantity=bids.quantity * mw
        )
        lines = None if self.lines is None else self.lines.assign(capacity=self.lines.capacity * mw)
        return replace(self, ram=self.ram * mw, bids=bids, lines=lines)

    def written(self, folder):
        zones, bids = names("z", self.ptdf.shape[1]), self.bids
        if self.lines is None:
            domain = {"element": names("e", len(self.ram)), "ram": self.ram}
            tables = {"domain": pd.DataFrame(domain | dict(zip(zones, self.ptdf.T, strict=True)))}
        else:
            tables = {"buses": pd.DataFrame({"bus": zones, "zone": zones}), "lines": self.lines}
        if (buy := bids.source < 0).any():
            tables["orders"] = bids[["bidder", "quantity"]].assign(
                order=bids.bid,
                zone=zones[np.maximum(bids.source, bids.sink)],
                side=np.where(buy, "buy", "sell"),
                price=np.where(buy, bids.price, -bids.price),
            )
        else:
            tables["bids"] = bids.assign(source=zones[bids.source], sink=zones[bids.sink])
        folder.mkdir(exist_ok=True)
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv", index=False)
        return folder

    def flows(self):
        """Return the flow per MW, by limit and bid."""
        ptdf = np.pad(self.ptdf, ((0, 0), (0, 1)))
        return ptdf[:, self.bids.source] - ptdf[:, self.bids.sink]

    def best_value(self, netting=True, cap=None):
        """Return the best value of a single round, or None if no allocation fits."""
        bids = self.bids
        rows, limits = self.flows() if netting else self.flows().clip(0), self.ram
        if cap:
            bidder, price = bids.bidder.to_numpy(), bids.price.to_numpy()
            rows = np.vstack([rows, (bidder[:, None] == bidder) & (price[:, None] <= price)])
            limits = np.r_[limits, np.maximum(cap[0] - cap[1] * price, 0)]
        balance = [(bids.source < 0).astype(float) - (bids.sink < 0)]
        bounds = [(0, mw) for mw in bids.quantity]
        solved = linprog(-bids.price, rows, limits, balance, [0], bounds)
        assert solved.status in (0, 2)
        return -solved.fun if solved.success else None


def random_auction(seed, orders=False, negative=False, rounds=1):
    """Odd seeds have tied prices. With `negative`, some margins are below zero, and not every
    auction can relieve them."""
    rng = np.random.default_rng(seed)
    zones, count = int(rng.integers(3, 6)), int(rng.integers(8, 20))
    source = rng.integers(zones, size=count)
    sink = (source + rng.integers(1, zones, count)) % zones
    price = rng.integers(-2, 9, count) if seed % 2 else rng.uniform(-3, 20, count).round(2)
    if orders:
        buy = np.arange(count) % 2 == 0
        source, sink = np.where(buy, -1, source), np.where(buy, sink, -1)
    bids = pd.DataFrame(
        {
            "bid": names("b", count),
            "bidder": rng.choice(names("trader", 4), count),
            "source": source,
            "sink": sink,
            "price": price.astype(float),
            "quantity": 50.0 * rng.integers(1, 8, count),
            "round": rng.integers(1, rounds + 1, count),
        }
    )
    if negative:
        ram = 10.0 * rng.integers(0, 20, int(rng.integers(2, 7)))
        ram[: rng.integers(1, 3)] = -10.0 * rng.integers(1, 9)
        return Auction(rng.uniform(-0.6, 0.6, (len(ram), zones)).round(1), ram, bids)
    start, end = np.r_[np.arange(zones), 0], np.r_[np.arange(1, zones), 0, 2]
    reactance, capacity = rng.uniform(0.05, 0.3, zones + 1), 10.0 * rng.integers(2, 20, zones + 1)
    incidence = np.eye(zones)[start] - np.eye(zones)[end]
    weighted = incidence / reactance[:, None]
    ptdf = weighted @ np.linalg.pinv(incidence.T @ weighted)
    lines = pd.DataFrame(
        {
            "line": names("l", zones + 1),
            "from_bus": names("z", zones)[start],
            "to_bus": names("z", zones)[end],
            "reactance": reactance,
            "capacity": capacity,
        }
    )
    return Auction(np.vstack([ptdf, -ptdf]), np.r_[capacity, capacity], bids, lines)
