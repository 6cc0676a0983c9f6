"""Block orders by both methods: a real month beside its published decisions, and a European day.

Each run is a whole process, from reading the files to printing the JSON.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from common import measure, print_header, print_row, tieline_json
from european_day import write_european_day

_EFFORT = ("Method", "Status", "Seconds", "Rounds", "Peak MB", "Welfare", "Proved gap")


def solve(case: Path, method: str, flags: list[str], limit: float) -> dict[str, Any]:
    command = tieline_json("couple", case, "--method", method, "--runtime", "local", *flags)
    return measure(command, limit) | {"method": method}


def effort(run: dict[str, Any]) -> list[str]:
    formats = {"wall": ".0f", "rounds": ",", "megabytes": ",.0f", "welfare": ",.2f", "gap": ".1e"}
    figures = (
        "" if run.get(key) is None else format(run[key], how) for key, how in formats.items()
    )
    return [run["method"], run["status"], *figures]


def decisions(run: dict[str, Any], published: pd.Series) -> list[str]:
    """The published acceptances and rejections met, the paradoxical ones met, and ours besides."""
    if not run.get("blocks"):
        return ["", "", ""]
    met = (pd.Series(run["blocks"])[published.index] > 0) == (published == "accepted")
    theirs = set(published.index[published == "paradoxically rejected"])
    ours = set(run["paradoxically_rejected"])
    return [
        f"{met.sum():,} of {len(met):,}",
        f"{len(ours & theirs)} of {len(theirs)}",
        str(len(ours - theirs)),
    ]


def month(folder: Path, methods: list[str], flags: list[str], limit: float) -> None:
    published = pd.read_csv(folder / "published_blocks.csv", dtype=str).set_index("block").status
    print_header(*_EFFORT, "Decisions met", "Paradoxical rejections met", "Others of ours")
    for method in methods:
        run = solve(folder, method, flags, limit)
        print_row([*effort(run), *decisions(run, published)])


def europe(folder: Path, methods: list[str], flags: list[str], limit: float) -> None:
    print_header(*_EFFORT, "Blocks accepted", "Paradoxically rejected")
    for method in methods:
        run = solve(folder, method, flags, limit)
        counts = ["", ""]
        if ratios := run.get("blocks"):
            accepted = sum(ratio > 0 for ratio in ratios.values())
            counts = [f"{accepted:,} of {len(ratios):,}", len(run["paradoxically_rejected"])]
        print_row([*effort(run), *counts])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--month", type=Path, help="a case folder with published_blocks.csv")
    parser.add_argument("--europe", action="store_true", help="clear the synthetic day")
    parser.add_argument("--seed", type=int, default=0, help="of the synthetic day")
    parser.add_argument("--keep", type=Path, help="write the synthetic day to this folder")
    parser.add_argument("--method", choices=["cuts", "central"], help="only this one")
    parser.add_argument("--tolerance", type=float, help="passed to couple")
    parser.add_argument("--time-limit", type=float, help="passed to couple, in seconds")
    arguments = parser.parse_args()
    if not (arguments.month or arguments.europe or arguments.keep):
        parser.error("give --month, --europe or --keep")
    given = {"--tolerance": arguments.tolerance, "--time-limit": arguments.time_limit}
    flags = [f"{flag}={value}" for flag, value in given.items() if value is not None]
    methods = [arguments.method] if arguments.method else ["cuts", "central"]
    limit = 1800 + (arguments.time_limit or 0)
    if arguments.month:
        month(arguments.month, methods, flags, limit)
        print()
    if arguments.europe or arguments.keep:
        with tempfile.TemporaryDirectory() as scratch:
            folder = write_european_day(arguments.keep or scratch, seed=arguments.seed)
            if arguments.europe:
                europe(folder, methods, flags, limit)


if __name__ == "__main__":
    main()
