"""Faults in the runs whose driver starts the agents: simulated in one process, and real on Ray."""

import pickle
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import tieline
from faults_plan import COLLECT, COORDINATOR, Plan, Victim, step_of
from helpers.sabotage import RUNS, answer
from tieline.runtimes.interface import AgentGone, Factories, Placement
from tieline.runtimes.sessions import shared_ray
from tieline.runtimes.start import LocalRuntime, started
from tieline_protocol.errors import ProtocolError

Findings = dict[str, Any]
"""All that a run has left which faults must not change, by name."""


class _Aborted(BaseException):
    """The coordinator's simulated death. In this runtime it takes the agents with it."""


class _Simulated(LocalRuntime):
    """Nothing here can die `during` a request. That stands for just after the reply has arrived."""

    def __init__(self, plan: Plan, factories: Factories) -> None:
        super().__init__(factories)
        self._factories = factories
        self._victims = {party: Victim(plan, party) for party in (COORDINATOR, *factories)}

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        with self._coordinating(step_of(next(iter(requests.values())))):
            return {
                zone: self._ask(zone, step_of(request), partial(self.agents[zone].handle, request))
                for zone, request in requests.items()
            }

    def results(self, run: str | None) -> dict[str, Any]:
        def own(zone: str) -> list[Any] | None:
            with suppress(ProtocolError):  # It is fresh. On Ray, too, that makes it gone.
                return [self.agents[zone].results(run)]
            return None

        with self._coordinating(COLLECT):
            given = {zone: self._ask(zone, COLLECT, partial(own, zone)) for zone in self._factories}
        if gone := [zone for zone in given if given[zone] is None]:
            raise AgentGone(*gone)
        return {zone: results for zone, (results,) in given.items()}

    def _ask(self, zone: str, step: str, handle: Callable[[], Any]) -> Any:
        if (fault := self._victims[zone].fault_at(step)) is None:
            return handle()
        reply = None if fault.moment == "before" else handle()
        self._victims[zone].note(fault)
        self.agents[zone] = self._factories[zone]()
        return reply if fault.moment == "during" else None

    @contextmanager
    def _coordinating(self, step: str) -> Iterator[None]:
        fault = self._victims[COORDINATOR].fault_at(step)
        if fault is None or fault.moment != "before":
            yield
        if fault is not None:
            self._victims[COORDINATOR].note(fault)
            raise _Aborted


def run_locally(name: str, case: Path | str, plan: Plan) -> Findings:
    out = plan.folder / "run"
    with patch(
        "tieline.runs.backends.agent_backends.started",
        lambda _, factories: nullcontext(_Simulated(plan, factories)),
    ):
        while True:
            with suppress(_Aborted):
                return _solved(name, case, runtime="local", out=out, resume=out.exists())


class _MortalAgent:
    def __init__(self, make: Callable[[], Any], plan: Plan, zone: str) -> None:
        self._agent, self._victim = make(), Victim(plan, zone)

    def handle(self, request: bytes) -> bytes:
        with self._victim.exposed(self._victim.fault_at(step_of(request))):
            return self._agent.handle(request)

    def results(self, run: str | None) -> object:
        with self._victim.exposed(self._victim.fault_at(COLLECT)):
            return self._agent.results(run)


class _MortalTransport:
    queued_seconds = 0.0

    def __init__(self, transport: Any, plan: Plan) -> None:
        self._transport, self._victim = transport, Victim(plan, COORDINATOR)

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        with self._victim.exposed(self._victim.fault_at(step_of(next(iter(requests.values()))))):
            return self._transport.exchange(requests)


@contextmanager
def ray_session(folder: Path) -> Iterator[Callable[..., Findings]]:
    """Gives what runs a method on it. Its coordinators outlast a run, so they read their plan."""
    from tieline.runtimes import ray_actors

    current = folder / "plan.pickle"

    class CoordinatorActor(ray_actors.CoordinatorActor):
        def run(self, *arguments: Any) -> bytes:
            from tieline.runtimes import ray_actors
            from tieline_coordinator.job import coordinate

            def mortal(job: bytes, storage: Any, transport: Any, report: Any) -> bytes:
                plan = pickle.loads(current.read_bytes())
                return coordinate(job, storage, _MortalTransport(transport, plan), report)

            with patch.object(ray_actors, "coordinate", mortal):
                return super().run(*arguments)

    def run(name: str, case: Path | str, plan: Plan, journal: bool = True) -> Findings:
        def start(placement: Placement, factories: Factories) -> Any:
            mortal = {
                zone: partial(_MortalAgent, own, plan, zone) for zone, own in factories.items()
            }
            return started(placement, mortal)

        current.write_bytes(pickle.dumps(plan))
        with patch("tieline.runs.backends.agent_backends.started", start):
            return _solved(name, case, out=plan.folder / "run" if journal else None)

    with (
        patch("tieline.runtimes.ray_pool.CoordinatorActor", CoordinatorActor),
        shared_ray(None) as shared,
    ):
        shared.preload([__name__, "tieline_agents.home"])
        with tieline.session():
            yield run


def _solved(name: str, case: Path | str, **options: Any) -> Findings:
    command, _, own = RUNS[name]
    with patch("tieline.output.reports.page.write_report"):
        result = getattr(tieline, command)(case, **own, **options)
    findings = {"status": (result.status, result.message), "answer": answer(result)}
    for results in Path(case).glob("zones/*/results"):
        # An agent that has lost its memory writes to a new folder, and the result names the last.
        for folder in sorted(results.glob("run*"))[-1:]:
            findings[f"tables of {results.parent.name}"] = tables_in(folder)
        shutil.rmtree(results)
    return findings


def tables_in(folder: Path) -> dict[str, bytes]:
    """But for an operator's count of its own messages, which rightly grows with each repeat."""
    return {
        path.name: path.read_bytes() for path in folder.glob("*.csv") if path.stem != "disclosed"
    }
