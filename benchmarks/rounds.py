"""Rounds and accuracy of one method, with its defaults, on PGLib cases."""

import argparse
import re
from pathlib import Path

import tieline
from common import pglib, pglib_names, print_header, print_row, reference_costs

ADMM_CASES = (
    "case24_ieee_rts case39_epri case73_ieee_rts case179_goc case240_pserc case300_ieee "
    "case588_sdet case2000_goc rts24"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="PGLib names, or bundled cases (stochastic model)")
    parser.add_argument("--method", default="admm")
    parser.add_argument("--costs", type=Path, help="case,total_cost rows; default: solve centrally")
    parser.add_argument("--all", action="store_true", help="every PGLib case with several zones")
    parser.add_argument(
        "--skip", nargs="*", default=[], help="leave out names that start like this"
    )
    parser.add_argument("--buses", type=int, default=10**9, help="leave out larger cases")
    arguments = parser.parse_args()
    costs = reference_costs(arguments.costs) if arguments.costs else {}
    print_header("Case", "Zones", "Rounds", "Cost error", "Overload, MW", "Solve, s")
    names = pglib_names() if arguments.all else arguments.cases or ADMM_CASES.split()
    for name in (name for name in names if not name.startswith(tuple(arguments.skip))):
        if (size := re.match(r"case(\d+)", name)) and int(size[1]) > arguments.buses:
            continue
        bundled = name in tieline.cases()
        case = tieline.load(name if bundled else pglib(name))
        if len(case.grid.zones) == 1:
            continue
        solve = tieline.atc if bundled else tieline.dispatch
        result = solve(case, method=arguments.method, runtime="local", verify=name not in costs)
        reference = costs.get(name, result.central_cost)
        accuracy = [result.status, ""]
        if result.total_cost is not None and reference is not None:
            error = abs(result.total_cost / reference - 1)
            accuracy = [f"{error:.0e}", f"{result.max_overload_mw:.3f}"]
        print_row(
            [name, len(case.grid.zones), result.rounds, *accuracy, f"{result.solve_seconds:.1f}"]
        )


if __name__ == "__main__":
    main()
