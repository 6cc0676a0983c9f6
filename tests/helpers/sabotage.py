"""Every distributed method on a small case, and agents that kill processes at chosen requests."""

import os
import signal
import sys
import time
from pathlib import Path

import psutil

from helpers.case_files import PERIODS

RUNS = {
    "admm": ("atc", "atc9", {}),
    "newton": ("atc", "atc9", {"method": "newton"}),
    "gauss-seidel": ("dispatch", "atc9", {"method": "gauss-seidel"}),
    "exchange": ("dispatch", "atc9", {"method": "exchange"}),
    "admm branching": ("atc", "atc6", {"model": "sequential"}),
    "newton branching": ("atc", "atc6", {"model": "sequential", "method": "newton"}),
    "nonconvex admm": (
        "atc",
        "atc6",
        {"model": "sequential", "method": "gauss-seidel", "rho": 0.05},
    ),
    "cuts": ("couple", "dmc3", {}),
    "blocks": ("couple", "blocks3", {}),
    "bands": ("couple", "dmc3", {"method": "bands"}),
    "shares": ("share", "overlapping15", {"reoffer": True}),
    "linked periods": ("dispatch", PERIODS / "linked", {"method": "newton"}),
    "unlinked periods": ("atc", PERIODS / "unlinked", {}),
    "outages": ("dispatch", "atc9", {"outages": "all", "overload_cost": 100}),
    "outages over periods": (
        "dispatch",
        PERIODS / "linked",
        {"method": "newton", "outages": "all", "overload_cost": 100},
    ),
    "redispatch": ("redispatch", PERIODS / "unlinked", {"method": "newton", "overload_cost": 100}),
    "capacity": ("capacity", PERIODS / "linked", {}),
    "rolling horizon": ("dispatch", PERIODS / "linked", {"horizon": 2}),
}


def solve(name, **options):
    import tieline

    command, case, settings = RUNS[name]
    return getattr(tieline, command)(case, **settings, **options)


def answer(result):
    """All of a result that a fault must leave as it is."""
    varying = ("seconds", "solve_seconds", "critical_path_seconds", "notices")
    tables = {name: frame.to_csv() for name, frame in result.tables.items()}
    return {key: value for key, value in result.to_dict().items() if key not in varying}, tables


class Saboteur:
    """Stands in for an agent's factory, and then for the agent.

    `plan` maps the count of a request to "kill", "hang" or "coordinator". Each happens once: a
    file in `marks` remembers it through restarts. Its key "restart" gives the seconds that a
    restart takes, and "slow" those that every request for an outline takes.
    """

    def __init__(self, factory, plan, marks):
        self._factory, self._plan, self._marks = factory, plan, marks

    def __call__(self):
        if Path(f"{self._marks}.count").exists():
            time.sleep(self._plan.get("restart", 0))
        self._agent = self._factory()
        return self

    def results(self, run):
        return self._agent.results(run)

    def handle(self, request):
        with Path(f"{self._marks}.count").open("ab") as counter:
            counter.write(b".")
            count = counter.tell()
        if fault := self._plan.get(count):
            victim = _coordinator() if fault == "coordinator" else os.getpid()
            Path(f"{self._marks}.{count}.{fault}").touch()
            os.kill(victim, signal.SIGSTOP if fault == "hang" else signal.SIGKILL)
        if b"ReportOutline" in request:
            time.sleep(self._plan.get("slow", 0))
        return self._agent.handle(request)


def _coordinator():
    """Among the workers of this agent's own Ray node."""
    workers = psutil.Process().parent().children()
    return next(
        p.pid
        for p in workers
        if p.status() != "zombie" and "CoordinatorActor" in " ".join(p.cmdline())
    )


def sabotaged(started, plans, folder):
    """`started`, with the nth plan given to the nth agent."""

    def start(placement, factories):
        from ray import cloudpickle

        cloudpickle.register_pickle_by_value(sys.modules[__name__])
        numbered = enumerate(factories.items())
        return started(
            placement,
            {
                name: Saboteur(factory, plans.get(k, {}), folder / str(k))
                for k, (name, factory) in numbered
            },
        )

    return start
