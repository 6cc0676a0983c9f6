"""The day of docs/first-study.md: python examples/first_study.py [FOLDER] [--pictures DIR]

Each step leaves its tables and its report.html in a folder of its own, within FOLDER.
"""

import argparse
import shutil
from pathlib import Path

import tieline

PICTURES = {
    "outages": "secure/outage_flows",
    "domain": "capacity/slice",
    "prices": "flow-based/prices",
    "moves": "flow-based/moves_by_period",
    "costs": "flow-based/costs",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, default=Path("runs", "first-study"))
parser.add_argument("--pictures", type=Path, help="where to copy the pictures of the manual")
arguments = parser.parse_args()
out = arguments.folder


def answered(result):
    if not result.converged:
        raise SystemExit(result.message)
    return result


intact = answered(tieline.dispatch("day15", method="central"))
secure = answered(tieline.dispatch("day15", method="central", outages="all", out=out / "secure"))
print(f"Nodal optimum: {intact.total_cost:,.0f}, and with outages {secure.total_cost:,.0f}")

capacity = answered(tieline.capacity("day15", runtime="local", out=out / "capacity"))
print(f"\nATCs at h19, MW:\n{capacity.atcs.loc['h19'].round()}\n")

for name, market in (("flow-based", out / "capacity"), ("atc", out / "capacity" / "atcs")):
    day = answered(tieline.redispatch("day15", market=market, method="central", out=out / name))
    print(
        f"{name}: market {day.market_cost:,.0f} + redispatch {day.redispatch_cost:,.0f}"
        f" = {day.total_cost:,.0f}, {day.total_cost / day.nodal_cost - 1:.1%} above the optimum"
    )

tieline.partition("day15", out=out / "parts")
hour = tieline.redispatch(
    out / "parts", market=out / "capacity", periods="h19", runtime="local", out=out / "private"
)
print(f"\nh19, with each grid at home: {answered(hour).total_cost:,.0f} in {hour.rounds} rounds")
print(answered(tieline.audit(out / "private", case="day15")).zone_errors)

if arguments.pictures:
    arguments.pictures.mkdir(parents=True, exist_ok=True)
    for name, source in PICTURES.items():
        shutil.copyfile(out / f"{source}.svg", arguments.pictures / f"{name}.svg")
