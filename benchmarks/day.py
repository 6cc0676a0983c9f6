"""A day of a PyPSA network beside PyPSA with HiGHS, as whole processes; and longer spans."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import tieline
from common import measure, peer_json, pglib, print_header, print_row, tieline_json
from tieline_agents.data.grid import Periods, Series
from tieline_agents.files.grid_tables.grid_writer import write_grid


def beside_pypsa(network: Path, options: list[str]) -> None:
    print_header(
        *("Contender", "Cost", "Rounds", "MB sent", "Process, s", "This / PyPSA"),
        *("Critical path, s", "Peak MB"),
    )
    peer = measure(peer_json("pypsa-day", network))
    runs = {"PyPSA, HiGHS": peer}
    for method in ("central", "newton"):
        command = "dispatch", network, "--periods", "0..23", "--method", method, *options
        runs[method] = measure(tieline_json(*command, "--runtime", "local"))
    for name, run in runs.items():
        cost = f"{run['total_cost']:.2f}" if run.get("total_cost") else run["status"]
        rounds = run.get("rounds") or ""
        print_row(
            [
                *(name, cost, rounds, rounds and f"{run['bytes_exchanged'] / 1e6:.0f}"),
                *(f"{run['wall']:.1f}", f"{run['wall'] / peer['wall']:.2f}"),
                *(rounds and f"{run['critical_path_seconds']:.1f}", f"{run['megabytes']:.0f}"),
            ]
        )


def week(network: Path, method: str, options: list[str]) -> None:
    print_header("All periods, --horizon 24", "Status", "Cost", "Rounds", "Process, s", "Peak MB")
    command = "dispatch", network, "--periods", "all", "--horizon", 24, "--method", method
    run = measure(tieline_json(*command, *options, "--runtime", "local"))
    figures = f"{run.get('total_cost') or np.nan:.2f}", run.get("rounds", "")
    print_row([method, run["status"], *figures, f"{run['wall']:.0f}", f"{run['megabytes']:.0f}"])


def unlinked() -> None:
    """Each load follows a daily wave of its own."""
    print_header("Method", "Periods", "Rounds", "Process, s", "Peak MB", "Time ratio", "MB ratio")
    grid = tieline.load(pglib("case73_ieee_rts")).grid
    hours = np.arange(240)[:, np.newaxis]
    shift = np.random.default_rng(0).uniform(-2, 2, (len(hours), len(grid.loads)))
    demand = grid.loads.demand * (0.8 + 0.2 * np.sin((hours + shift) * np.pi / 12))
    periods = Periods(
        ids=np.array([f"h{hour}" for hour in range(len(hours))]),
        hours=np.ones(len(hours)),
        weights=np.ones(len(hours)),
        series={"loads.demand": Series(np.arange(len(grid.loads)), demand)},
    )
    with tempfile.TemporaryDirectory() as folder:
        write_grid(replace(grid, periods=periods), folder)
        for method in ("central", "newton", "admm"):
            command = "dispatch", folder, "--method", method, "--runtime", "local", "--periods"
            runs = {n: measure(tieline_json(*command, f"0..{n - 1}")) for n in (24, 240)}
            for count, run in runs.items():
                rounds = run["rounds"] if run["status"] == "converged" else run["status"]
                ratios = (f"{run[key] / runs[24][key]:.1f}" for key in ("wall", "megabytes"))
                sizes = f"{run['wall']:.1f}", f"{run['megabytes']:.0f}"
                print_row([method, count, rounds, *sizes, *ratios])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, nargs="?", help="a PyPSA .nc file")
    parser.add_argument("--zones", help="as for tieline dispatch")
    parser.add_argument("--week", metavar="METHOD", help="solve all its periods, a day at a time")
    arguments = parser.parse_args()
    options = ["--zones", arguments.zones] if arguments.zones else []
    if arguments.network is None:
        unlinked()
    elif arguments.week:
        week(arguments.network, arguments.week, options)
    else:
        beside_pypsa(arguments.network, options)


if __name__ == "__main__":
    main()
