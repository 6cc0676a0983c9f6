"""Agents and the coordinator as Ray actors. Only bytes pass between them."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayActorError, RayError, RayTaskError

from tieline.runtimes.factory_code import is_foreign, modules_of
from tieline.runtimes.interface import AgentGone, Factories, Placement
from tieline.runtimes.patience import Patience
from tieline.runtimes.ray_pool import ActorPool, Post
from tieline.runtimes.status import announce
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, TielineError
from tieline_protocol.text import listed

ZONE_LABEL = "tieline.zone/"
"""A node that carries this and a zone's folder name as a label, set to true, is the zone's home."""
ROLE_LABEL = "tieline.role"
_POLL_SECONDS = 0.1
_COORDINATOR_RESTARTS = 5


class RayRuntime:
    """It borrows its actors from `pool`, until it is closed."""

    def __init__(self, factories: Factories, placement: Placement, pool: ActorPool) -> None:
        self._pool, self._timeout = pool, placement.timeout
        # Each goes straight to its own actor, at the start and again after any restart.
        self._factories = {name: cloudpickle.dumps(make) for name, make in factories.items()}
        selectors = _selectors(factories, placement.homes)
        self._posts = {
            name: Post.of_agent(name, selectors.get(name, {}), is_foreign(modules_of(make)))
            for name, make in factories.items()
        }
        self._coordinator_post = Post.of_coordinator(this_node())  # Where the run folder is.
        self._coordinator, *agents = pool.take([self._coordinator_post, *self._posts.values()])
        self._agents = dict(zip(factories, agents, strict=True))
        self._loading: dict[str, Any] = {}
        self._started = self._introduced = False
        self._settled = True
        """Whether every job so far has ended in order, so that no actor is still at work."""

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome:
        """A new coordinator picks up from the journal, or without one starts the job again."""
        settled, self._settled = self._settled, False
        for _ in range(_COORDINATOR_RESTARTS):
            try:
                outcome = self._run(job, storage, report)
            except RayTaskError as error:
                if isinstance(error.cause, TielineError):
                    raise error.cause from None
                raise
            except RayActorError:
                ray.kill(self._coordinator)
                (self._coordinator,) = self._pool.take([self._coordinator_post])
                settled = self._introduced = False
            else:
                self._settled = settled and outcome.status != "agent_lost"
                return outcome
        return Outcome(
            status="agent_lost", message="The coordinator was lost again and again.", answer=None
        )

    def results(self, run: str | None) -> dict[str, Any]:
        calls = {name: agent.results.remote(run) for name, agent in self._agents.items()}
        deadline, results = time.monotonic() + Patience(self._timeout).start_up, {}
        for name, call in calls.items():
            with suppress(RayError):
                results[name] = ray.get(call, timeout=max(deadline - time.monotonic(), 0))
        if gone := [name for name in calls if name not in results]:
            raise AgentGone(*gone)
        return results

    def close(self) -> None:
        self._pool.give_back(self._coordinator_post, self._coordinator, self._settled)
        for name, agent in self._agents.items():
            self._pool.give_back(self._posts[name], agent, self._settled)

    def _run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome:
        if not self._started:
            self._start_agents()
            self._started = True
        if not self._introduced:
            ray.get(self._coordinator.load.remote(self._agents, self._timeout))
            self._introduced = True
        call = self._coordinator.run.remote(encode(job), storage)
        finished = False
        while not finished:
            finished = bool(ray.wait([call], timeout=_POLL_SECONDS)[0])
            steps, empty = ray.get(self._coordinator.news.remote())
            for progress in steps:
                report(decode(progress, Progress))
            self._collect_loads(0)
            for name in set(empty) - self._loading.keys():
                announce(f"Restarting the agent of {name}")
                self._load(name)
        return decode(ray.get(call), Outcome)

    def _start_agents(self) -> None:
        """One that dies or hangs meanwhile is left to the coordinator, as it would be later."""
        for name in self._agents:
            self._load(name)
        deadline, count = time.monotonic() + Patience(self._timeout).start_up, len(self._agents)
        while self._loading and (seconds := deadline - time.monotonic()) > 0:
            announce(f"Starting the operators: {count - len(self._loading)} of {count} ready")
            self._collect_loads(seconds)
        announce("Waiting for the first round")

    def _load(self, name: str) -> None:
        self._loading[name] = self._agents[name].load.remote(self._factories[name])

    def _collect_loads(self, seconds: float) -> None:
        """Wait so long for one to end. Raises what a factory raised, as one process would."""
        names = {call: name for name, call in self._loading.items()}
        for call in ray.wait(list(names), timeout=seconds)[0]:
            del self._loading[names[call]]
            try:
                ray.get(call)
            except RayTaskError as error:
                if not isinstance(error.cause, RayError):
                    raise
            except RayError:
                pass  # The coordinator will find the actor empty.


def this_node() -> dict[str, str]:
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
        return dict.fromkeys(names, this_node()) if labelled else {}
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
