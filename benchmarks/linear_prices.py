"""The rounds and the accuracy of cuts on books with linear prices, beside central."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tieline
from common import print_header, print_row
from markets import random_tree


def compare(count: int, linear: float, folder: str) -> None:
    random_tree(count, folder)
    orders, random = pd.read_csv(path := Path(folder, "orders.csv")), np.random.default_rng(1)
    span = random.uniform(0, 10, count).round(2) * (random.random(count) < linear)
    orders["price_end"] = (orders.price + np.where(orders.side == "sell", span, -span)).round(2)
    orders.to_csv(path, index=False)
    case, results, seconds = tieline.load(folder), [], []
    for method in ("cuts", "central"):
        start = time.process_time()
        results.append(tieline.couple(case, method=method, runtime="local"))
        seconds.append(f"{time.process_time() - start:.1f}")
    cuts, central = results
    errors = (
        (cuts.zones.price - central.zones.price).abs().max(),
        (cuts.orders.accepted - central.orders.accepted).abs().max(),
        abs(cuts.welfare / central.welfare - 1),
    )
    print_row([f"{count:,}", f"{linear:.0%}", cuts.rounds, *seconds, *(f"{e:.0e}" for e in errors)])


def main() -> None:
    times = "cuts, CPU s", "central, CPU s"
    print_header("Orders", "Linear", "Rounds", *times, "Price error", "MW error", "Welfare error")
    for count in (800, 8_000):
        for linear in (0, 0.1, 1):
            with tempfile.TemporaryDirectory() as folder:
                compare(count, linear, folder)


if __name__ == "__main__":
    main()
