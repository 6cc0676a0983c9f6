"""Our cold start beside bare Ray with as many trivial actors, and a warm call beside a cold one."""

import argparse
import compileall
import json
import statistics
import subprocess
import sys
import time
from importlib import import_module

from common import print_header, print_row, tieline_json

JOBS = {
    3: ("atc", "atc9"),
    24: ("dispatch", "rts24", "--zones", 24, "--method", "newton"),
}
BARE_RAY = """
from tieline.runtimes.ray_start import connected

class Trivial:
    def ready(self):
        {work}

with connected(None, workers={count}):
    import ray

    kind = ray.remote(num_cpus=0)(Trivial)
    actors = [kind.remote() for _ in range({count})]
    ray.get([actor.ready.remote() for actor in actors])
print("{{}}")
"""
CALLS = """
import json, time
from tieline import atc, session

def timed():
    start = time.perf_counter()
    assert atc("atc9").converged
    return time.perf_counter() - start

cold = timed()
with session():
    _, second = timed(), timed()
print(json.dumps({"cold": cold, "second": second}))
"""


def timed(command: list[str]) -> dict[str, float]:
    """The JSON that a process prints, and its time from start to exit."""
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True)
    return json.loads(done.stdout.splitlines()[-1]) | {"wall": time.perf_counter() - start}


def cold_starts(repeats: int) -> None:
    print_header(
        "Zones",
        "Tieline, s",
        "Less the solve, s",
        "Ray with SciPy, s",
        "Ratio",
        "Ray with nothing, s",
        "Ratio",
    )
    for zones, job in JOBS.items():
        peers = [
            [sys.executable, "-c", BARE_RAY.format(count=zones + 1, work=work)]
            for work in ("import scipy", "pass")
        ]
        rows = []
        for _ in range(repeats):  # In turn, so that a change in the machine's load hits all.
            ours = timed(tieline_json(*job))
            start_up = ours["wall"] - ours["solve_seconds"]
            rows.append([ours["wall"], start_up, *(timed(peer)["wall"] for peer in peers)])
        whole, start_up, *bare = map(statistics.median, zip(*rows, strict=True))
        beside = [cell for peer in bare for cell in (f"{peer:.1f}", f"{start_up / peer:.2f}")]
        print_row([zones, f"{whole:.1f}", f"{start_up:.1f}", *beside])


def warm_calls(repeats: int) -> None:
    runs = [timed([sys.executable, "-c", CALLS]) for _ in range(repeats)]
    cold, second = (statistics.median(run[key] for run in runs) for key in ("cold", "second"))
    print_header('Cold `atc("atc9")`, s', "Second in a session, s", "Times faster")
    print_row([f"{cold:.2f}", f"{second:.2f}", f"{cold / second:.1f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of each timed run")
    repeats = parser.parse_args().repeats
    for part in ("", "_agents", "_coordinator", "_numerics", "_protocol"):
        # As pip does when it installs them, and has done for Ray.
        compileall.compile_dir(import_module(f"tieline{part}").__path__[0], quiet=1)
    cold_starts(repeats)
    print()
    warm_calls(repeats)


if __name__ == "__main__":
    main()
