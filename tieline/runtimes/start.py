"""Start the runtime that the user chose. The local one, which is here, does not import Ray."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from tieline.runtimes.factory_code import modules_of, tieline_modules
from tieline.runtimes.interface import Factories, Placement, Runtime
from tieline_coordinator.job import Job, coordinate
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode


class LocalRuntime:
    """A runtime that is also the coordinator's transport, and calls the agents in turn."""

    def __init__(self, factories: Factories) -> None:
        self.agents = {name: make() for name, make in factories.items()}
        self.queued_seconds = 0.0

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome:
        with threadpool_limits(1):  # As in an actor, so that sums round in the same way.
            return decode(coordinate(encode(job), storage, self, report), Outcome)

    def results(self, run: str | None) -> dict[str, Any]:
        return {name: agent.results(run) for name, agent in self.agents.items()}

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        replies: dict[str, bytes | None] = {}
        seconds = []
        for name, request in requests.items():
            start = time.perf_counter()
            replies[name] = self.agents[name].handle(request)
            seconds.append(time.perf_counter() - start)
        self.queued_seconds += sum(seconds) - max(seconds, default=0.0)
        return replies


@contextmanager
def started(placement: Placement, factories: Factories) -> Iterator[Runtime]:
    if placement.runtime == "local":
        yield LocalRuntime(factories)
        return
    from tieline.runtimes.sessions import shared_ray

    with shared_ray(placement.address) as shared:
        shared.preload(tieline_modules(modules_of(dict(factories))))
        pool = shared.connect(workers=len(factories) + 1)
        from tieline.runtimes.ray_runtime import RayRuntime

        with closing(RayRuntime(factories, placement, pool)) as runtime:
            yield runtime
