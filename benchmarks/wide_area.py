"""`--listen` and `operate` in network namespaces, without and with delay. It needs root."""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import psutil

import tieline
from common import pglib, print_header, print_row
from tieline_coordinator.loop import transcript

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from helpers.namespaces import COORDINATOR, Star, obstacle

RUNS = [
    ("atc", "atc9", "admm"),
    ("atc", "atc9", "gauss-seidel"),
    ("dispatch", "case2869_pegase", "admm"),
    ("dispatch", "case2869_pegase", "newton"),
    ("dispatch", "case9241_pegase", "newton"),
]
LIMIT_SECONDS = 600
PROBE = """
import socket, statistics, sys, time
times = []
for _ in range(9):
    with socket.socket() as probe:
        start = time.perf_counter()
        probe.connect_ex((sys.argv[1], 1))
        times.append(time.perf_counter() - start)
print(statistics.median(times))
"""
"""A closed port answers after one round trip."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    seconds: float
    """From the first round to the last."""
    round_trip: float
    """Seconds, as measured on the first link."""


@contextmanager
def delayed_star(case: Path, round_trip: float) -> Iterator[Star]:
    with tempfile.TemporaryDirectory() as root, closing(Star(Path(root), case)) as star:
        devices = [device for zone in star.zones for device in star.devices(zone)]
        script = Path(__file__).with_name("delay_line.py")
        line = star.networks[COORDINATOR].command(sys.executable, script, round_trip / 2, *devices)
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as carrier:
            if not (carrier.stdout and carrier.stdout.readline()):
                sys.exit("This benchmark needs tun devices.")
            for zone in star.zones:
                star.plug_in(zone)
            yield star


def schedule(star: Star, policy: int, levels: tuple[int, int]) -> None:
    """`levels` are for the coordinator and the operators. New threads inherit them."""
    for party, machine in star.machines.items():
        level = os.sched_param(levels[party != COORDINATOR])
        with suppress(psutil.NoSuchProcess, ProcessLookupError):
            first = psutil.Process(machine.pid)
            for process in (first, *first.children(recursive=True)):
                for thread in process.threads():
                    os.sched_setscheduler(thread.id, policy, level)


@contextmanager
def ahead_of_other_work(star: Star) -> Iterator[None]:
    """This process and the coordinator come first, or the operators' reports hold them up."""
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(2))
    try:
        schedule(star, os.SCHED_RR, (2, 1))
        yield
    finally:
        schedule(star, os.SCHED_OTHER, (0, 0))
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def await_joining(star: Star, count: int) -> None:
    deadline = time.monotonic() + LIMIT_SECONDS
    while star.log(COORDINATOR).count("has joined") < count:
        for party, machine in star.machines.items():
            if machine.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"The run has not begun. {party}: {star.log(party)}")
        time.sleep(0.1)


def timed(
    command: str, case: Path, round_trip: float, expected: tieline.Result, priority: bool
) -> Timing:
    with delayed_star(case, round_trip) as star:
        first, *others = star.zones
        probe = shlex.join([sys.executable, "-S", "-c", PROBE, star.ends(first)[0]])
        measured = float(star.networks[first].run(probe))
        star.coordinate(command, "--method", expected.method, "--runtime", "local")
        for zone in others:
            star.operate(zone, "--runtime", "local")
        if priority:  # Most of the start-up is over by then, so other work is held up only briefly.
            await_joining(star, len(others))
        star.operate(first, "--runtime", "local")
        # The operators are not waited for: all that they have left to do is to draw reports.
        with ahead_of_other_work(star) if priority else nullcontext():
            if star.machines[COORDINATOR].wait(LIMIT_SECONDS):
                sys.exit(star.log(COORDINATOR))
        result = json.loads(star.output(COORDINATOR))
    if (result["rounds"], result["total_cost"]) != (expected.rounds, expected.total_cost):
        sys.exit(f"{expected.method} differs from its run in one process: {result}")
    return Timing(seconds=result["solve_seconds"], round_trip=measured)


def count_exchanges(run: Path) -> int:
    """From the first round on. In each, the coordinator asks some zones and waits for them all."""
    with (run / transcript.FILE).open("rb") as file:
        return sum(frame.round > 0 for frame, _ in transcript.read_frames(file))


def compare(
    command: str, name: str, method: str, round_trip: float, repeats: int, priority: bool
) -> None:
    with tempfile.TemporaryDirectory() as folder:
        case, run = Path(folder, "case"), Path(folder, "run")
        zones = tieline.partition(pglib(name) if "case" in name else name, out=case, keys=True)
        with patch("tieline.output.reports.page.write_report"):  # Only the transcript is read.
            expected = getattr(tieline, command)(case, method=method, runtime="local", out=run)
        exchanges = count_exchanges(run)
        pairs = [
            [timed(command, case, delay, expected, priority) for delay in (0.0, round_trip)]
            for _ in range(repeats)
        ]
    near, far = (min(own, key=lambda one: one.seconds) for own in zip(*pairs, strict=True))
    print_row(
        [
            *(f"{command} {name}", method, len(zones), expected.rounds, exchanges),
            f"{expected.bytes_exchanged / 1e6:.2f}",
            f"{1000 * near.round_trip:.1f}, {1000 * far.round_trip:.1f}",
            f"{near.seconds:.2f}",
            f"{far.seconds:.2f}",
            f"{1000 * (far.seconds - near.seconds) / exchanges:.0f}",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--round-trip", type=float, default=30, help="in ms, half of it each way")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest run is shown")
    parser.add_argument("--priority", action="store_true", help="for rounds on a busy machine")
    parser.add_argument("--run", nargs=3, action="append", metavar=("COMMAND", "CASE", "METHOD"))
    arguments = parser.parse_args()
    if not (arguments.round_trip >= 0 and arguments.repeats > 0):
        parser.error("--round-trip must not be negative, and --repeats must be at least 1")
    if reason := obstacle():
        sys.exit(f"This benchmark {reason}.")
    print(f"Load average at the start: {os.getloadavg()[0]:.1f}\n")
    print_header(
        *("Run", "Method", "Zones", "Rounds", "Exchanges", "MB", "Round trips, ms"),
        *("No delay, s", "With delay, s", "Added per exchange, ms"),
    )
    for command, name, method in arguments.run or RUNS:
        compare(
            command,
            name,
            method,
            arguments.round_trip / 1000,
            arguments.repeats,
            arguments.priority,
        )


if __name__ == "__main__":
    main()
