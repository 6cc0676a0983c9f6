"""Kills zone actors and coordinators on Ray at seeded random requests, and times the journal."""

import argparse
import random
import statistics
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from common import measure, pglib, print_header, print_row, tieline_json
from tieline.runtimes.ray_start import connected
from tieline.runtimes.start import started


def kill_at_random(least: int) -> None:
    from sabotage import RUNS, answer, sabotaged, solve

    chance = random.Random(0)
    print_header("Method", "Runs", "Zones killed", "Coordinators killed", "Runs that differ")
    with connected(None, workers=4):
        for name in RUNS:
            expected = solve(name, runtime="local")
            runs, marks, differing = 0, [], 0
            while len(marks) < least / len(RUNS):
                plans: dict[int, dict[int, str]] = {0: {}, 1: {}}
                for zone, fault in ((0, "kill"), (1, "kill"), (0, "coordinator")) * 2:
                    plans[zone][chance.randint(2, expected.rounds + 2)] = fault
                with tempfile.TemporaryDirectory() as folder:
                    with patch("tieline.runs.run.started", sabotaged(started, plans, Path(folder))):
                        result = solve(name, out=Path(folder, "run"))
                    marks += [mark.suffix for mark in Path(folder).glob("?.*.*")]
                runs, differing = runs + 1, differing + (answer(result) != answer(expected))
            print_row([name, runs, marks.count(".kill"), marks.count(".coordinator"), differing])


def time_the_journal(repeats: int) -> None:
    print_header("case588_sdet", "Time", "Plain, s", "With --out, s", "Ratio")
    for runtime in ("local", "ray"):
        command = ("dispatch", pglib("case588_sdet"), "--runtime", runtime)
        pairs = []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as folder:
                pairs.append(
                    [measure(tieline_json(*command, *out)) for out in ((), ("--out", folder))]
                )
        for key, title in (
            ("solve_seconds", "the rounds"),
            ("wall", "the process, report included"),
        ):
            plain, kept = (statistics.median(pair[k][key] for pair in pairs) for k in (0, 1))
            print_row([runtime, title, f"{plain:.1f}", f"{kept:.1f}", f"{kept / plain:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="at least this many in all")
    parser.add_argument("--repeats", type=int, default=3, help="of each timed run")
    arguments = parser.parse_args()
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    if arguments.kills:
        kill_at_random(arguments.kills)
    if arguments.repeats:
        time_the_journal(arguments.repeats)


if __name__ == "__main__":
    main()
