"""Market splitting beside the same welfare LP on HiGHS, and a real month by split and couple.

Times are for clearing and building the result, from orders that have been read.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import tieline
from common import pglib, print_header, print_row
from tieline.central.splitting import split_market

HALF_CENT = 0.005
HALF_LOT_MW = 0.05
"""The month's orders are in tenths of a MW, so its volumes are known to no better than this."""


def timed(task: Callable[[], float], repeats: int = 1) -> tuple[float, float]:
    """The welfare, and the median seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        welfare = task()
        times.append(time.perf_counter() - start)
    return welfare, float(np.median(times))


def welfare_lps(case: tieline.Case) -> float:
    """One LP for each period, with a variable for each order."""
    orders, network = case.order_case.orders, case.order_case.network
    links, zones, total = network.links, len(network.zones), 0.0
    order = np.argsort(orders.period, kind="stable")
    for period, rows in enumerate(np.split(order, np.bincount(orders.period).cumsum()[:-1])):
        sign = np.where(orders.buy[rows], -1.0, 1.0)
        sells = sparse.csr_array(
            (sign, (orders.zone[rows], np.arange(len(rows)))), (zones, len(rows))
        )
        total -= linprog(
            np.r_[sign * orders.price[rows], np.zeros(len(links.names))],
            A_eq=sparse.hstack([sells, -links.incidence(zones)]),
            b_eq=np.zeros(zones),
            bounds=np.column_stack(
                [
                    np.r_[0 * sign, -links.backward[period]],
                    np.r_[orders.quantity[rows], links.forward[period]],
                ]
            ),
        ).fun
    return total


def random_tree(count: int, folder: str) -> tieline.Case:
    """Sixteen zones of different price levels, with links tight enough to split them."""
    random = np.random.default_rng(0)
    zone = random.integers(16, size=count)
    orders = {
        "zone": zone,
        "side": random.choice(["buy", "sell"], count),
        "price": (random.uniform(0, 100, count) + random.uniform(0, 40, 16)[zone]).round(2),
        "quantity": random.uniform(1, 50, count).round(1),
    }
    links = {
        "link": range(15),
        "from_zone": [random.integers(k) for k in range(1, 16)],
        "to_zone": range(1, 16),
    }
    links |= {
        f"capacity_{way}": count * random.uniform(0.02, 0.1, 15) for way in ("forward", "backward")
    }
    for name, table in (("orders", orders), ("links", links)):
        pd.DataFrame(table).to_csv(Path(folder, f"{name}.csv"), index=False)
    return tieline.load(folder)


def compare(name: str, case: tieline.Case, with_lp: bool) -> None:
    count = len(case.order_case.orders)
    ours, seconds = timed(lambda: tieline.split(case).welfare, 5)
    peer = ["", "", ""]
    if with_lp:
        theirs, slow = timed(lambda: welfare_lps(case))
        peer = [f"{slow:.1f}", f"{slow / seconds:.0f}", f"{abs(ours / theirs - 1):.0e}"]
    print_row([name, f"{count:,}", f"{seconds:.3f}", *peer])


def widened_ranges(case: tieline.Case, mw: float) -> pd.DataFrame:
    """Each zone's lowest price with this much more supply, and its highest with more demand."""
    orders, network = case.order_case.orders, case.order_case.network
    count, beyond = len(network.periods), 2 * np.abs(orders.price).max()
    ends = np.zeros((2, count, len(network.zones)))
    for buy, zone in np.ndindex(2, len(network.zones)):
        more = orders.take(np.r_[np.arange(len(orders)), np.zeros(count, np.int64)])
        more.period[-count:], more.zone[-count:], more.buy[-count:] = range(count), zone, buy
        more.price[-count:], more.quantity[-count:] = beyond if buy else -beyond, mw
        ends[buy, :, zone] = split_market(more, network).answer.price_ranges[buy, :, zone]
    index = pd.MultiIndex.from_product([network.periods, network.zones])
    return pd.DataFrame({"price_low": ends[0].ravel(), "price_high": ends[1].ravel()}, index)


def official_prices(case: tieline.Case, published: Path) -> None:
    """A price is determined where its valid range is narrower than the published cent."""
    official = pd.read_csv(published, index_col=["period", "zone"]).price
    widened = widened_ranges(case, HALF_LOT_MW).loc[official.index]
    columns = "Determined prices met", "Others within range", "All met", "Mean error"
    print_header("Design", "Volumes", *columns, "Rounds", "Seconds")
    for result in (tieline.split(case), tieline.couple(case, runtime="local")):
        zones = result.zones.loc[official.index]
        error = (zones.price - official).abs()
        for volumes, ranges in (("exact", zones), (f"±{HALF_LOT_MW} MW", widened)):
            low, high, met = ranges.price_low, ranges.price_high, error < HALF_CENT
            determined = high - low < HALF_CENT
            within = official.between(low - HALF_CENT, high + HALF_CENT)
            counts = (met[determined], within[~determined], met)
            shares = (f"{own.sum():,} of {len(own):,}" for own in counts)
            effort = result.rounds, f"{result.seconds:.1f}"
            print_row([result.method, volumes, *shares, f"{error.mean():.2f}", *effort])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--month", type=Path, help="a case folder of real orders")
    parser.add_argument(
        "--prices", type=Path, help="its official prices; by default its published_prices.csv"
    )
    arguments = parser.parse_args()
    month = arguments.month
    print_header("Case", "Orders", "split, s", "HiGHS, s", "HiGHS / split", "Welfare error")
    for count in (8_000, 80_000, 800_000):
        with tempfile.TemporaryDirectory() as folder:
            compare("16 zones", random_tree(count, folder), with_lp=count <= 80_000)
    if month:
        compare(month.name, case := tieline.load(month), with_lp=True)
        print()
        official_prices(case, arguments.prices or month / "published_prices.csv")
    print()
    print_header("share", "Status", "Rounds", "Cost", "Central cost")
    for name in ("case73_ieee_rts", "case588_sdet"):
        r = tieline.share(pglib(name), runtime="local", verify=True)
        print_row(
            [name, r.status, r.rounds, *(f"{c:.2f}" for c in (r.total_cost, r.central_cost) if c)]
        )


if __name__ == "__main__":
    main()
