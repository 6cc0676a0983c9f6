"""Overlapping markets on seeded congested grids, against an LP of the same offers."""

import argparse
import sys
from pathlib import Path

import numpy as np

import tieline
from common import print_header, print_row


def compare(name: str, cases: list[tuple[tieline.Case, float | None]]) -> None:
    """Each case comes with its least cost, or None if no schedule fits."""
    gaps, rounds, searched, proved = [], [], 0, 0
    for case, optimum in cases:
        result = tieline.share(case, runtime="local")
        if optimum is None:
            proved += result.status == "infeasible"
        elif result.total_cost is not None:
            gaps.append(result.total_cost / optimum - 1)
            rounds.append(result.rounds)
            searched += any("combined injections" in notice for notice in result.notices)
    feasible = sum(optimum is not None for _, optimum in cases)
    print_row(
        [
            name,
            f"{len(gaps)} of {feasible}",
            searched,
            f"{proved} of {len(cases) - feasible}",
            ", ".join(f"{gap:z.1%}" for gap in np.percentile(gaps, [0, 50, 90, 100])),
            f"{np.median(rounds):.0f}, {max(rounds)}",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60, help="grids of each kind")
    seeds = range(parser.parse_args().count)
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from helpers.random_sharing import barely_feasible, cheapest, tight_case

    print_header(
        "Grids",
        "Feasible, and solved",
        "By the search",
        "Infeasible, and proved so",
        "Gap to central: least, median, 90th percentile, most",
        "Rounds: median, most",
    )
    margins = (1e-2, 1e-3, 1e-5, -1e-3)
    for name, cases in {
        "Congested": [tight_case(seed) for seed in seeds],
        "At the edge": [barely_feasible(seed, margins[seed % 4]) for seed in seeds],
    }.items():
        compare(name, [(case, cheapest(case)) for case in cases])


if __name__ == "__main__":
    main()
