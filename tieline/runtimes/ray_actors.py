"""Agents and the coordinator as Ray actors. Only bytes pass between them."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayActorError, RayError, RayTaskError
from threadpoolctl import threadpool_limits

from tieline.runtimes.interface import AgentGone, Makers, Placement
from tieline.runtimes.patience import Patience
from tieline_agents.agent import Agent
from tieline_coordinator.job import Job, coordinate
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, TielineError
from tieline_protocol.text import listed

ZONE_LABEL = "tieline.zone/"
"""A node that carries this and a zone's folder name as a label, set to true, is the zone's home."""
ROLE_LABEL = "tieline.role"
_POLL_SECONDS = 0.1
_RETRY_SECONDS = 0.2
_COORDINATOR_RESTARTS = 5


class AgentActor:
    def __init__(self, maker: bytes) -> None:
        self._agent: Agent = ray.get(cloudpickle.loads(maker))()
        threadpool_limits(1)

    def ready(self) -> bool:
        return True

    def handle(self, request: bytes) -> bytes:
        return self._agent.handle(request)

    def results(self, run: str | None) -> object:
        return self._agent.results(run)


class CoordinatorActor:
    """It is its own transport."""

    queued_seconds = 0.0

    def __init__(self, agents: dict[str, Any], timeout: float | None) -> None:
        self._agents, self._patience = agents, Patience(timeout)
        self._progress: deque[bytes] = deque()
        self._starting = set(agents)
        self._away: set[str] = set()
        threadpool_limits(1)

    def run(self, job: bytes, storage: JournalPlace | None) -> bytes:
        return coordinate(job, storage, self, lambda step: self._progress.append(encode(step)))

    def progress(self) -> list[bytes]:
        return [self._progress.popleft() for _ in range(len(self._progress))]

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        self._await_start_up(requests.keys() & self._starting)
        start = time.monotonic()
        calls = {
            name: self._agents[name].handle.remote(data)
            for name, data in requests.items()
            if name not in self._starting
        }
        replies: dict[str, bytes | None] = dict.fromkeys(requests)
        for name, call in calls.items():
            replies[name] = self._await_reply(name, call, requests[name], start)
        if all(replies.values()):  # Otherwise the time includes a wait in vain.
            taken = time.monotonic() - start
            for name, request in requests.items():
                self._patience.answered(name, request, taken)
        return replies

    def _await_reply(self, name: str, call: Any, request: bytes, start: float) -> bytes | None:
        if not _is_done(call, start + self._patience.seconds(name)):
            self._patience.hung(name, request)
            ray.kill(self._agents[name], no_restart=False)
            self._starting.add(name)
            return None
        try:
            return bytes(ray.get(call))
        except RayActorError:
            self._starting.add(name)
        except RayError:
            pass
        return None

    def _await_start_up(self, names: set[str]) -> None:
        """No reply's clock runs meanwhile. Those who do not come up stay among the starting."""
        start = time.monotonic()
        for name in names:
            # A node that is gone for good should not cost the long wait at every try.
            seconds = (
                self._patience.seconds(name) if name in self._away else self._patience.start_up
            )
            if _comes_up(self._agents[name], start + seconds):
                self._starting.discard(name)
                self._away.discard(name)
            else:
                self._away.add(name)
                ray.kill(self._agents[name], no_restart=False)


def _is_done(call: Any, deadline: float) -> bool:
    return bool(ray.wait([call], timeout=max(deadline - time.monotonic(), 0))[0])


def _comes_up(agent: Any, deadline: float) -> bool:
    deadline = max(deadline, time.monotonic() + _RETRY_SECONDS)
    while _is_done(call := agent.ready.remote(), deadline):
        with suppress(RayError):  # It is restarting, or its node is away.
            return bool(ray.get(call))
        if time.monotonic() > deadline:
            break
        time.sleep(_RETRY_SECONDS)
    return False


class RayRuntime:
    def __init__(self, makers: Makers, placement: Placement) -> None:
        selectors = _selectors(makers, placement.homes)
        # No actor reserves a core: zones may outnumber cores, and mostly wait.
        agent = ray.remote(num_cpus=0, max_restarts=-1)(AgentActor)
        # Ray may drop a large constructor argument, and then cannot restart the actor. A reference
        # that we pickle ourselves keeps its object for as long as the driver is connected. The
        # object stays on the driver's node, and goes only to the actor that fetches it.
        stored = {name: cloudpickle.dumps(ray.put(make)) for name, make in makers.items()}
        self._agents = {
            name: agent.options(label_selector=selectors.get(name)).remote(maker)
            for name, maker in stored.items()
        }
        self._timeout = placement.timeout
        self._coordinator = self._new_coordinator()

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome:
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
        return Outcome(
            status="agent_lost", message="The coordinator was lost again and again.", answer=None
        )

    def results(self, run: str | None) -> dict[str, Any]:
        calls = [agent.results.remote(run) for agent in self._agents.values()]
        try:
            results = ray.get(calls, timeout=Patience(self._timeout).start_up)
        except RayError:
            raise AgentGone from None
        return dict(zip(self._agents, results, strict=True))

    def close(self) -> None:
        for actor in (self._coordinator, *self._agents.values()):
            ray.kill(actor)

    def _run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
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
        actor = ray.remote(num_cpus=0, max_concurrency=2, label_selector=_here())(CoordinatorActor)
        return actor.remote(self._agents, self._timeout)


def _here() -> dict[str, str]:
    return {"ray.io/node-id": ray.get_runtime_context().get_node_id()}


def _selectors(names: Iterable[str], homes: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Where each agent may live. Without an entry, that is anywhere."""
    nodes = ray.nodes()
    labelled = any(
        key == ROLE_LABEL or key.startswith(ZONE_LABEL)
        for node in nodes
        for key in node.get("Labels", {})
    )
    if not homes:
        # These agents carry their tables with them. A label names a folder of a partitioned case,
        # and says nothing of who may see a zone of the same name in this one.
        return dict.fromkeys(names, _here()) if labelled else {}
    if len(nodes) == 1 and not labelled:
        return {}
    # Ray would wait for ever for a label that no node has, so check first.
    labels = {label for node in nodes if node["Alive"] for label in node.get("Labels", {}).items()}
    if missing := [zone for zone in homes if (ZONE_LABEL + homes[zone], "true") not in labels]:
        raise InputError(
            f"The cluster has no node for zone {listed(missing)}. Start one with the label "
            f"{ZONE_LABEL}{homes[missing[0]]}=true, as deploy/worker.sh does."
        )
    return {zone: {ZONE_LABEL + home: "true"} for zone, home in homes.items()}
