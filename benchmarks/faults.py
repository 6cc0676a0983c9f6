"""Kills zones and coordinators at seeded requests, on every runtime, and times the journal.

It exits with 1 if a run is lost: if it does not converge, or differs from the undisturbed one.
"""

import argparse
import multiprocessing
import random
import shutil
import statistics
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

import tieline
from common import measure, pglib, print_header, print_row, tieline_json
from faults_driven import Findings, ray_session, run_locally
from faults_parties import run_parties
from faults_plan import COORDINATOR, Plan, Strike, drawn
from helpers.sabotage import RUNS

SHARES = {"local": 0.45, "ray": 0.15, "listen": 0.4, "own-ray": 0.0}
"""Of the kills. Whatever its share, each method goes on until both kinds of party were killed."""
_ON_OWN_RAY = ("admm", "cuts", "outages over periods")
"""Only a few, since the coordinator and one operator start a Ray for every run."""
_STAGES = ("set-up", "rounds", "recovery", "collection", "ending")


@dataclass(frozen=True, kw_only=True)
class Series:
    """Runs of one method on one runtime."""

    runtime: str
    name: str
    partitioned: bool
    kills: float
    """At least so many."""
    seed: int
    root: Path


@dataclass
class Score:
    runs: int = 0
    lost: int = 0
    strikes: list[Strike] = field(default_factory=list)

    def __add__(self, other: "Score") -> "Score":
        return Score(self.runs + other.runs, self.lost + other.lost, self.strikes + other.strikes)

    @property
    def kills(self) -> list[Strike]:
        return [strike for strike in self.strikes if strike.kind == "kill"]

    @property
    def coordinators(self) -> int:
        return sum(kill.party == COORDINATOR for kill in self.kills)


Runner = Callable[[str, Path | str, Plan], Findings]


def disturb(series: Series, run: Runner, undisturbed: Runner | None = None) -> Score:
    title = f"{series.runtime}, {series.name}" + ", partitioned" * series.partitioned
    chance, root = random.Random(f"{series.seed} {title}"), series.root / title
    (calm := Plan(folder=root / "undisturbed")).folder.mkdir(parents=True)
    case = RUNS[series.name][1]
    if series.partitioned:
        tieline.partition(case, out=(case := root / "case"), keys=True)
    expected = (undisturbed or run)(series.name, case, calm)
    if expected["status"][0] != "converged":
        raise RuntimeError(f"{title} fails undisturbed: {expected['status']}")
    score, drops = Score(), series.runtime in ("listen", "own-ray")
    while not (len(score.kills) >= series.kills and 0 < score.coordinators < len(score.kills)):
        plan = drawn(chance, root / f"run {score.runs}", calm.logged_steps(), drops)
        plan.folder.mkdir()
        try:
            found = run(series.name, case, plan)
        except Exception:
            found = {"status": traceback.format_exc()}
        score += Score(1, found != expected, plan.strikes())
        if score.lost:
            differing = [key for key in expected | found if found.get(key) != expected.get(key)]
            why = found["status"] if "status" in differing else f"{', '.join(differing)} differ"
            print(f"Lost {plan.folder}: {why}", file=sys.stderr, flush=True)
            break  # It may have ended before any kill, and so may every further one.
        shutil.rmtree(plan.folder)
    print(f"{title}: {len(score.kills)} kills", file=sys.stderr, flush=True)
    return score


def load_libraries(folder: Path) -> None:
    """Most are imported on first use, which every fork would otherwise repeat."""
    for name in ("newton", "blocks", "shares", "capacity"):
        tieline.partition(RUNS[name][1], out=folder / name / "case", keys=True)
        run_locally(name, folder / name / "case", Plan(folder=folder / name))
        tieline.audit(folder / name / "run")


def kill_at_random(arguments: argparse.Namespace, root: Path) -> dict[str, Score]:
    def series(runtime: str, names: list[str], forms: tuple[bool, ...]) -> list[Series]:
        kills = arguments.kills * SHARES[runtime] / len(RUNS) / len(forms)
        return [
            Series(runtime=runtime, name=name, partitioned=form, kills=kills, seed=seed, root=root)
            for name in names
            for form in forms
            if runtime in arguments.runtimes and name in arguments.methods
        ]

    scores: dict[str, list[Score]] = {runtime: [] for runtime in SHARES}
    names, seed = list(RUNS), arguments.seed
    load_libraries(root / "warm-up")
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("fork")) as pool:
        listening = pool.map(partial(disturb, run=run_parties), series("listen", names, (True,)))
        scores["local"] = [disturb(s, run_locally) for s in series("local", names, (False, True))]
        scores["listen"] = list(listening)
    for one in series("own-ray", list(_ON_OWN_RAY), (True,)):
        scores["own-ray"].append(disturb(one, partial(run_parties, on_ray=2), run_parties))
    if on_ray := series("ray", names[::2], (False,)) + series("ray", names[1::2], (True,)):
        with redirect_stdout(sys.stderr), ray_session(root) as run:  # Ray reports each death.
            for one in on_ray:
                # Without a run folder, a new coordinator starts again.
                journal = one.partitioned or names.index(one.name) % 4 > 0
                scores["ray"].append(disturb(one, partial(run, journal=journal), run_locally))
    return {runtime: sum(own, Score()) for runtime, own in scores.items() if own}


def print_scores(scores: dict[str, Score]) -> None:
    total = sum(scores.values(), Score())
    print_header("Runtime", "Runs", "Zones killed", "Coordinators killed", "Drops", "Runs lost")
    for runtime, score in (scores | {"all": total}).items():
        zones, drops = len(score.kills) - score.coordinators, len(score.strikes) - len(score.kills)
        print_row([runtime, score.runs, zones, score.coordinators, drops, score.lost])
    print()
    print_header("Kills in", *_STAGES, "all")
    for runtime, score in (scores | {"all": total}).items():
        stages = Counter(kill.stage for kill in score.kills)
        print_row([runtime, *(stages[stage] for stage in _STAGES), len(score.kills)])
    print()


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
    add = parser.add_argument
    add("--kills", type=int, default=1000, help="at least this many, if nothing is left out")
    add("--seed", type=int, default=0)
    add("--runtimes", nargs="+", choices=SHARES, default=list(SHARES))
    add("--methods", nargs="+", choices=RUNS, default=list(RUNS))
    add("--jobs", type=int, default=8, help="runs over gRPC at a time; they mostly wait")
    add("--repeats", type=int, default=3, help="of each timed run")
    arguments = parser.parse_args()
    if arguments.kills:
        root = Path(tempfile.mkdtemp(prefix="faults"))
        scores = kill_at_random(arguments, root)
        print_scores(scores)
        if any(score.lost for score in scores.values()):
            sys.exit(f"Runs were lost. Their folders and logs are in {root}.")
        shutil.rmtree(root)
    if arguments.repeats:
        time_the_journal(arguments.repeats)


if __name__ == "__main__":
    main()
