"""Run the agents and the coordinator as Ray actors. Only bytes pass between them."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayActorError, RayError, RayTaskError

from tieline.runtimes.factory_code import modules_of, runs_user_code
from tieline.runtimes.interface import AgentGone, Factories, Placement
from tieline.runtimes.ray_pool import ActorPool, ActorSpec
from tieline.runtimes.status import announce
from tieline.runtimes.timeouts import Timeouts
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, TielineError, listed

ZONE_LABEL = "tieline.zone/"
"""Prefix of the node label `tieline.zone/FOLDER=true`, which marks the node that hosts a zone."""
ROLE_LABEL = "tieline.role"
_POLL_SECONDS = 0.1
_MAX_RESTARTS = 5


class RayRuntime:
    """A runtime that borrows its actors from `pool` until it is closed."""

    def __init__(self, factories: Factories, placement: Placement, pool: ActorPool) -> None:
        self._pool, self._timeout = pool, placement.timeout
        self._start_up_seconds = Timeouts(placement.timeout).start_up
        # Each factory goes straight to its actor, at the start and again after any restart.
        self._factories = {name: cloudpickle.dumps(make) for name, make in factories.items()}
        selectors = _selectors(factories, placement.homes)
        self._specs = {
            name: ActorSpec(
                labels=tuple(selectors.get(name, {}).items()),
                zone=name if selectors else None,
                user_code=runs_user_code(modules_of(make)),
            )
            for name, make in factories.items()
        }
        # The coordinator writes to the run folder, which is on this node.
        self._coordinator_spec = ActorSpec(coordinator=True, labels=tuple(this_node().items()))
        self._coordinator, *agents = pool.take([self._coordinator_spec, *self._specs.values()])
        self._agents = dict(zip(factories, agents, strict=True))
        self._loading: dict[str, Any] = {}
        self._agents_started = self._coordinator_loaded = False
        self._reusable = True
        """True while every job has ended in order, so that no actor can still be at work."""

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome:
        """Run the job. A restarted coordinator resumes from the journal, or else starts again."""
        reusable, first_coordinator = self._reusable, self._coordinator
        self._reusable = False  # It stays so if the job is interrupted.
        submit, poll = partial(self._submit, job, storage), partial(self._poll, report)
        try:
            outcome = decode(supervise(submit, poll, self._restart), Outcome)
        except RayActorError:
            message = "The coordinator was lost again and again."
            return Outcome(status="agent_lost", message=message, answer=None)
        if self._coordinator is first_coordinator and outcome.status != "agent_lost":
            self._reusable = reusable
        return outcome

    def results(self, run: str | None) -> dict[str, Any]:
        calls = {name: agent.results.remote(run) for name, agent in self._agents.items()}
        deadline, results = time.monotonic() + self._start_up_seconds, {}
        for name, call in calls.items():
            with suppress(RayError):
                results[name] = ray.get(call, timeout=max(deadline - time.monotonic(), 0))
        if gone := [name for name in calls if name not in results]:
            raise AgentGone(*gone)
        return results

    def close(self) -> None:
        self._pool.give_back(self._coordinator_spec, self._coordinator, self._reusable)
        for name, agent in self._agents.items():
            self._pool.give_back(self._specs[name], agent, self._reusable)

    def _submit(self, job: Job, storage: JournalPlace | None) -> Any:
        if not self._agents_started:
            self._start_agents()
            self._agents_started = True
        if not self._coordinator_loaded:
            ray.get(self._coordinator.load.remote(self._agents, self._timeout))
            self._coordinator_loaded = True
        return self._coordinator.run.remote(encode(job), storage)

    def _poll(self, report: Callable[[Progress], None]) -> None:
        """Report the latest rounds, and load the agent again into each restarted actor."""
        steps, empty = ray.get(self._coordinator.news.remote())
        for progress in steps:
            report(decode(progress, Progress))
        self._collect_loads(0)
        for name in set(empty) - self._loading.keys():
            announce(f"Restarting the agent of {name}")
            self._load(name)

    def _restart(self) -> None:
        self._coordinator_loaded = False
        ray.kill(self._coordinator)
        (self._coordinator,) = self._pool.take([self._coordinator_spec])

    def _start_agents(self) -> None:
        """Load every agent. The coordinator deals with one that dies or hangs meanwhile."""
        for name in self._agents:
            self._load(name)
        deadline, total = time.monotonic() + self._start_up_seconds, len(self._agents)
        while self._loading and (seconds := deadline - time.monotonic()) > 0:
            announce(f"Starting the operators: {total - len(self._loading)} of {total} ready")
            self._collect_loads(seconds)
        announce("Waiting for the first round")

    def _load(self, name: str) -> None:
        # A worker that Ray has started lacks the folders that the user has added to `sys.path`.
        path = list(map(os.path.abspath, sys.path)) if self._specs[name].user_code else []
        self._loading[name] = self._agents[name].load.remote(self._factories[name], path)

    def _collect_loads(self, seconds: float) -> None:
        """Wait up to `seconds` for one load to end, and raise any error of its factory."""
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


def supervise(
    start: Callable[[], Any], poll: Callable[[], None], restart: Callable[[], None]
) -> Any:
    """Return the result of the remote call that `start` makes, or raise its error.

    `poll` runs during the call and once after it. If the actor dies, `restart` must replace it.
    Raise `RayActorError` if it dies after every restart.
    """
    for restarts in count():
        try:
            call, finished = start(), False
            while not finished:
                finished = bool(ray.wait([call], timeout=_POLL_SECONDS)[0])
                poll()
            return ray.get(call)
        except RayTaskError as error:
            if isinstance(error.cause, TielineError):
                raise error.cause from None
            raise
        except RayActorError:
            if restarts == _MAX_RESTARTS:
                raise
            restart()


def this_node() -> dict[str, str]:
    """Return the label selector that pins an actor to the caller's node."""
    return {"ray.io/node-id": ray.get_runtime_context().get_node_id()}


def _selectors(names: Iterable[str], homes: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Return each agent's label selector, or nothing if the agents may run on any node."""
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
