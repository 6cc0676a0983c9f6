"""Agents and the coordinator as Ray actors. Only bytes pass between them."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import ray
from ray.exceptions import RayActorError, RayTaskError
from threadpoolctl import threadpool_limits

from tieline.runtimes import Makers
from tieline_agents.agent import Agent
from tieline_coordinator.job import Job, coordinate
from tieline_coordinator.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import TielineError

_POLL_SECONDS = 0.1


class AgentActor:
    def __init__(self, make: Callable[[], Agent]) -> None:
        self._agent = make()
        threadpool_limits(1)

    def handle(self, request: bytes) -> bytes:
        return self._agent.handle(request)

    def results(self) -> object:
        return self._agent.results()


class CoordinatorActor:
    """It is its own transport."""

    queued_seconds = 0.0

    def __init__(self, agents: dict[str, Any]) -> None:
        self._agents = agents
        self._progress: deque[bytes] = deque()
        threadpool_limits(1)

    def run(self, job: bytes) -> bytes:
        return coordinate(job, self, lambda progress: self._progress.append(encode(progress)))

    def progress(self) -> list[bytes]:
        return [self._progress.popleft() for _ in range(len(self._progress))]

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        calls = {name: self._agents[name].handle.remote(data) for name, data in requests.items()}
        replies: dict[str, bytes | None] = {}
        for name, call in calls.items():
            try:
                replies[name] = ray.get(call)
            except RayActorError:
                replies[name] = None
        return replies


class RayRuntime:
    def __init__(self, makers: Makers) -> None:
        # No actor reserves a core: zones may outnumber cores, and mostly wait.
        agent: Any = ray.remote(num_cpus=0)(AgentActor)
        coordinator: Any = ray.remote(num_cpus=0, max_concurrency=2)(CoordinatorActor)
        self.agents = {name: agent.remote(make) for name, make in makers.items()}
        self.coordinator = coordinator.remote(self.agents)

    def run(self, job: Job, report: Callable[[Progress], None]) -> Outcome:
        call = self.coordinator.run.remote(encode(job))
        finished = False
        while not finished:
            finished = bool(ray.wait([call], timeout=_POLL_SECONDS)[0])
            for progress in ray.get(self.coordinator.progress.remote()):
                report(decode(progress, Progress))
        try:
            return decode(ray.get(call), Outcome)
        except RayTaskError as error:
            if isinstance(error.cause, TielineError):
                raise error.cause from None
            raise

    def results(self) -> dict[str, Any]:
        calls = [agent.results.remote() for agent in self.agents.values()]
        return dict(zip(self.agents, ray.get(calls), strict=True))

    def close(self) -> None:
        for actor in (self.coordinator, *self.agents.values()):
            ray.kill(actor)
