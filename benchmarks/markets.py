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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--month", type=Path, help="a case folder with published_prices.csv")
    month = parser.parse_args().month
    print_header("Case", "Orders", "split, s", "HiGHS, s", "HiGHS / split", "Welfare error")
    for count in (8_000, 80_000, 800_000):
        with tempfile.TemporaryDirectory() as folder:
            compare("16 zones", random_tree(count, folder), with_lp=count <= 80_000)
    if month:
        compare(month.name, case := tieline.load(month), with_lp=True)
        official = pd.read_csv(month / "published_prices.csv", index_col=["period", "zone"]).price
        print()
        print_header("Design", "Official prices met to the cent", "Rounds", "Seconds")
        for result in (tieline.split(case), tieline.couple(case, runtime="local")):
            met = ((result.zones.price - official).abs() < 0.005).sum()
            print_row(
                [result.method, f"{met} of {len(official)}", result.rounds, f"{result.seconds:.1f}"]
            )
    print()
    print_header("share", "Status", "Rounds", "Cost", "Central cost")
    for name in ("case73_ieee_rts", "case588_sdet"):
        r = tieline.share(pglib(name), runtime="local", verify=True)
        print_row(
            [name, r.status, r.rounds, *(f"{c:.2f}" for c in (r.total_cost, r.central_cost) if c)]
        )


if __name__ == "__main__":
    main()
