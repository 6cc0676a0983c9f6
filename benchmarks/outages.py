"""Dispatch against all single outages: accuracy, and whole processes beside PyPSA with HiGHS."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import tieline
from common import measure, peer_json, pglib, print_header, print_row, reference_costs, tieline_json
from tieline_agents.files.grid_tables.grid_writer import write_grid

_RAISE = 1.1
_FOUND_ZONES = 4
"""For a case that has only one."""


def with_overloads(names: list[str], methods: list[str], costs: dict[str, float]) -> None:
    print_header("Case", "Outages", "Method", "Rounds", "Cost error", "Process, s", "Peak MB")
    for name in names:
        command = "dispatch", pglib(name), "--outages", "all", "--overload-cost", 1000
        for method in methods:
            run = measure(tieline_json(*command, "--method", method, "--runtime", "local"))
            error = "" if run["status"] == "converged" else run["status"]
            if not error and name in costs:
                error = f"{abs(run['total_cost'] / costs[name] - 1):.0e}"
            sizes = f"{run['wall']:.1f}", f"{run['megabytes']:.0f}"
            print_row([name, run.get("outages"), method, run.get("rounds") or "", error, *sizes])


def made_secure(name: str) -> tuple[tieline.Case, float]:
    """With all line limits raised by tenths until it is. As in PyPSA, they hold after outages."""
    case, factor = tieline.load(pglib(name)), 1.0
    if len(case.grid.zones) == 1:
        case = tieline.load(case, zones=_FOUND_ZONES)
    while factor < 100:
        capacity = factor * case.grid.lines.capacity
        lines = replace(case.grid.lines, capacity=capacity, emergency_capacity=capacity)
        raised = replace(case, optional_grid=replace(case.grid, lines=lines))
        if tieline.dispatch(raised, method="central", outages="all").converged:
            return raised, factor
        factor *= _RAISE
    raise SystemExit(f"No line limits make {name} secure.")


def beside_pypsa(names: list[str], limit: float) -> None:
    print_header(
        *("Case", "Limits times", "Contender", "Cost", "Rounds", "Process, s", "PyPSA / this"),
        "Peak MB",
    )
    for name in names:
        case, factor = made_secure(name)
        with tempfile.TemporaryDirectory() as folder:
            write_grid(case.grid, Path(folder))
            command = "dispatch", folder, "--outages", "all", "--runtime", "local", "--method"
            runs = {"PyPSA, HiGHS": measure(peer_json("pypsa-outages", folder), limit)}
            runs |= {m: measure(tieline_json(*command, m), limit) for m in ("central", "newton")}
        peer = runs["PyPSA, HiGHS"]
        for who, run in runs.items():
            solved, at_least = run["status"] == "converged", ">" * (peer["status"] != "converged")
            print_row(
                [
                    *(name, f"{factor:.2f}", who),
                    f"{run['total_cost']:.2f}" if solved else run["status"],
                    *(run.get("rounds") or "", f"{run['wall']:.1f}"),
                    f"{at_least}{peer['wall'] / run['wall']:.1f}" if solved else "",
                    f"{run['megabytes']:.0f}",
                ]
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="PGLib names; by default those of --costs")
    parser.add_argument(
        "--costs", type=Path, help="case,total_cost rows, at an overload cost of 1000"
    )
    parser.add_argument("--methods", nargs="+", default=["central", "newton", "admm"])
    parser.add_argument("--pypsa", action="store_true", help="allow no overload, beside PyPSA")
    parser.add_argument("--limit", type=float, default=600, help="seconds for each contender")
    arguments = parser.parse_args()
    costs = reference_costs(arguments.costs) if arguments.costs else {}
    if arguments.pypsa:
        beside_pypsa(arguments.cases, arguments.limit)
    else:
        with_overloads(arguments.cases or list(costs), arguments.methods, costs)


if __name__ == "__main__":
    main()
