"""Stochastic ATCs by newton against the number of scenarios, beside central."""

import argparse
import tempfile
from pathlib import Path

import tieline
from common import measure, pglib, print_header, print_row, tieline_json
from tieline_agents.files.grid_tables.grid_writer import write_grid
from windy_cases import rts_gmlc, with_synthetic_wind


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="RTS-GMLC: RTS_GMLC.m, SourceData, timeseries")
    parser.add_argument("--counts", type=int, nargs="+", default=[10, 100, 1000])
    arguments = parser.parse_args()
    grids = [("RTS-GMLC", rts_gmlc(arguments.folder, count)) for count in arguments.counts]
    pegase = tieline.load(pglib("case2869_pegase")).grid
    grids.append(("case2869_pegase", with_synthetic_wind(pegase, 10)))
    print_header(
        *("Case", "Scenarios", "Cost", "Gap to central", "Rounds", "Solve, s", "Process, s"),
        *("Peak MB", "Central process, s"),
    )
    for name, grid in grids:
        with tempfile.TemporaryDirectory() as folder:
            write_grid(grid, Path(folder))
            newton, central = (
                measure(tieline_json("atc", folder, "--method", method, "--runtime", "local"))
                for method in ("newton", "central")
            )
        if {newton["status"], central["status"]} != {"converged"}:
            print_row([name, len(grid.scenarios), newton["status"], central["status"]])
            continue
        print_row(
            [
                name,
                len(grid.scenarios),
                f"{newton['total_cost']:.2f}",
                f"{abs(newton['total_cost'] / central['total_cost'] - 1):.0e}",
                newton["rounds"],
                f"{newton['solve_seconds']:.1f}",
                f"{newton['wall']:.1f}",
                f"{newton['megabytes']:.0f}",
                f"{central['wall']:.1f}",
            ]
        )


if __name__ == "__main__":
    main()
