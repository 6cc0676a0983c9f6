"""Agents and the coordinator as Ray actors. Only bytes pass between them."""

import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayActorError, RayError, RayTaskError
from threadpoolctl import threadpool_limits

from tieline.runtimes import AgentGone, Makers, Placement
from tieline_agents.agent import Agent
from tieline_coordinator.job import Job, coordinate
from tieline_coordinator.journal import Storage
from tieline_coordinator.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, TielineError
from tieline_protocol.text import listed

ZONE_LABEL = "tieline.zone/"
"""A node that carries this and a zone's folder name as a label, set to true, is the zone's home."""
_POLL_SECONDS = 0.1
_FIRST_WAIT, _LEAST_WAIT = 180.0, 30.0
_COORDINATOR_RESTARTS = 5


class AgentActor:
    def __init__(self, maker: bytes) -> None:
        self._agent: Agent = ray.get(cloudpickle.loads(maker))()
        threadpool_limits(1)

    def handle(self, request: bytes) -> bytes:
        return self._agent.handle(request)

    def results(self, run: str | None) -> object:
        return self._agent.results(run)


class CoordinatorActor:
    """It is its own transport."""

    queued_seconds = 0.0

    def __init__(self, agents: dict[str, Any], timeout: float | None) -> None:
        self._agents, self._timeout = agents, timeout
        self._progress: deque[bytes] = deque()
        self._slowest: float | None = None
        self._hangs: Counter[str] = Counter()
        threadpool_limits(1)

    def run(self, job: bytes, storage: Storage | None) -> bytes:
        return coordinate(job, storage, self, lambda step: self._progress.append(encode(step)))

    def progress(self) -> list[bytes]:
        return [self._progress.popleft() for _ in range(len(self._progress))]

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        start = time.monotonic()
        calls = {name: self._agents[name].handle.remote(data) for name, data in requests.items()}
        replies = {name: self._await(name, calls[name], requests[name], start) for name in calls}
        if all(replies.values()):
            # The first exchange waits for start-up, which says nothing of how long a solve takes.
            taken = time.monotonic() - start
            self._slowest = 0.0 if self._slowest is None else max(self._slowest, min(taken, 60.0))
        return replies

    def _await(self, name: str, call: Any, request: bytes, start: float) -> bytes | None:
        deadline = start + self._patience(name)
        while ray.wait([call], timeout=max(deadline - time.monotonic(), 0))[0]:
            try:
                return bytes(ray.get(call))
            except RayActorError:
                # It is restarting, or its node is away. A repeated request does no harm.
                if time.monotonic() > deadline:
                    return None
                time.sleep(0.2)
                call = self._agents[name].handle.remote(request)
            except RayError:
                return None
        self._hangs[name] += 1
        ray.kill(self._agents[name], no_restart=False)
        return None

    def _patience(self, name: str) -> float:
        """An agent that was taken for hung may only have been slow, so it gets longer next time."""
        if self._slowest is None:
            return max(self._timeout or 0, _FIRST_WAIT)
        return self._timeout or max(_LEAST_WAIT, 20 * self._slowest) * 2.0 ** self._hangs[name]


class RayRuntime:
    def __init__(self, makers: Makers, placement: Placement) -> None:
        selectors = _selectors(placement.homes)
        # No actor reserves a core: zones may outnumber cores, and mostly wait.
        agent = ray.remote(num_cpus=0, max_restarts=-1)(AgentActor)
        # Ray may drop a large constructor argument, and then cannot restart the actor. A reference
        # that we pickle ourselves keeps its object for as long as the driver is connected.
        stored = {name: cloudpickle.dumps(ray.put(make)) for name, make in makers.items()}
        self._agents = {
            name: agent.options(label_selector=selectors.get(name)).remote(maker)
            for name, maker in stored.items()
        }
        self._timeout = placement.timeout
        self._coordinator = self._new_coordinator()

    def run(self, job: Job, storage: Storage | None, report: Callable[[Progress], None]) -> Outcome:
        """A new coordinator picks up from the journal, or without one starts the job again."""
        for _ in range(_COORDINATOR_RESTARTS):
            try:
                return self._run(job, storage, report)
            except RayTaskError as error:
                if isinstance(error.cause, TielineError):
                    raise error.cause from None
                raise
            except RayActorError:
                ray.kill(self._coordinator)
                self._coordinator = self._new_coordinator()
        return Outcome("agent_lost", "The coordinator was lost again and again.", None)

    def results(self, run: str | None) -> dict[str, Any]:
        calls = [agent.results.remote(run) for agent in self._agents.values()]
        try:
            results = ray.get(calls, timeout=max(self._timeout or 0, _FIRST_WAIT))
        except RayError:
            raise AgentGone from None
        return dict(zip(self._agents, results, strict=True))

    def close(self) -> None:
        for actor in (self._coordinator, *self._agents.values()):
            ray.kill(actor)

    def _run(
        self, job: Job, storage: Storage | None, report: Callable[[Progress], None]
    ) -> Outcome:
        call = self._coordinator.run.remote(encode(job), storage)
        finished = False
        while not finished:
            finished = bool(ray.wait([call], timeout=_POLL_SECONDS)[0])
            for progress in ray.get(self._coordinator.progress.remote()):
                report(decode(progress, Progress))
        return decode(ray.get(call), Outcome)

    def _new_coordinator(self) -> Any:
        """On the driver's node, where the run folder is."""
        here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
        actor = ray.remote(num_cpus=0, max_concurrency=2, label_selector=here)(CoordinatorActor)
        return actor.remote(self._agents, self._timeout)


def _selectors(homes: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Ray would wait for ever for a label that no node has, so check first."""
    nodes = [node.get("Labels", {}) for node in ray.nodes() if node["Alive"]]
    labels = {
        key
        for node in nodes
        for key, value in node.items()
        if key.startswith(ZONE_LABEL) and value == "true"
    }
    if len(ray.nodes()) == 1 and not labels and "tieline.role" not in nodes[0]:
        return {}
    if missing := [zone for zone, home in homes.items() if ZONE_LABEL + home not in labels]:
        raise InputError(
            f"The cluster has no node for zone {listed(missing)}. Start one with the label "
            f"{ZONE_LABEL}{homes[missing[0]]}=true, as deploy/worker.sh does."
        )
    return {zone: {ZONE_LABEL + home: "true"} for zone, home in homes.items()}
