"""Price branching beside the central MILP: on RTS-GMLC, and on seeded random cases."""

import argparse
import sys
from pathlib import Path

import tieline
from common import print_header, print_row
from windy_cases import rts_gmlc


def on_rts_gmlc(folder: Path, gap: float) -> None:
    case = tieline.Case("RTS-GMLC", rts_gmlc(folder, 10))
    print_header("Method", "Status", "Cost", "Lower bound", "Gap", "Nodes", "Rounds", "Seconds")
    for method in ("central", "newton"):
        r = tieline.atc(case, model="sequential", method=method, gap=gap, runtime="local")
        figures = (
            [f"{r.total_cost:.2f}", f"{r.lower_bound:.2f}", f"{r.gap:.0e}"] if r.converged else []
        )
        print_row([method, r.status, *figures, r.nodes, r.rounds, f"{r.seconds:.0f}"])


def on_random_cases(count: int, method: str) -> None:
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from helpers.random_grids import random_case

    worst, differing, infeasible, nodes = 0.0, [], 0, []
    for seed in range(count):
        case = random_case(seed, size=3, scenarios=3)
        central, kkt, private = (
            tieline.atc(case, model="sequential", runtime="local", **how)
            for how in (
                {"method": "central"},
                {"method": "central", "formulation": "kkt"},
                {"method": method},
            )
        )
        agree = central.status == kkt.status == private.status
        if agree and central.converged:
            costs = kkt.total_cost, private.total_cost, private.checked_cost or 0.0
            error = max(abs(cost / central.total_cost - 1) for cost in costs)
            relaxed = tieline.atc(case, method="central").total_cost
            agree, worst = error < 1e-4 and relaxed <= central.total_cost + 1e-3, max(worst, error)
            nodes.append(private.nodes)
        infeasible += central.status == "infeasible"
        if not agree:
            differing.append(seed)
    print(
        f"{method}: {count - len(differing)} of {count} agree ({infeasible} infeasible). "
        f"Largest cost error {worst:.0e}, most nodes {max(nodes, default=0)}. "
        f"Seeds that differ: {differing}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rts-gmlc", type=Path, help="the RTS-GMLC folder")
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--random", type=int, default=100, help="how many random cases")
    parser.add_argument("--method", default="newton", help="at the nodes of the random cases")
    arguments = parser.parse_args()
    if arguments.rts_gmlc:
        on_rts_gmlc(arguments.rts_gmlc, arguments.gap)
    if arguments.random:
        on_random_cases(arguments.random, arguments.method)


if __name__ == "__main__":
    main()
