"""Run the agents and the coordinator in this process, with the same messages as on Ray."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from tieline.runtimes.interface import Factories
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
