"""Where agents and the coordinator run. Only `ray_actors` and `ray_start` know Ray."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

from tieline.choices import RuntimeName
from tieline_agents.agent import Agent
from tieline_coordinator.job import Job
from tieline_coordinator.outcome import Outcome, Progress

Makers = Mapping[str, Callable[[], Agent]]
"""For each operator, what creates its agent. It is called where the agent is to live."""


class Runtime(Protocol):
    """Live agents, which can serve one job after another."""

    def run(self, job: Job, report: Callable[[Progress], None]) -> Outcome: ...

    def results(self) -> dict[str, Any]:
        """Each agent's private results, straight from the agent and past the coordinator."""


@contextmanager
def started(name: RuntimeName, makers: Makers, address: str | None) -> Iterator[Runtime]:
    if name == "local":
        from tieline.runtimes.local import LocalRuntime

        yield LocalRuntime(makers)
        return
    from tieline.runtimes.ray_start import connected

    with connected(address, workers=len(makers) + 1):
        from tieline.runtimes.ray_actors import RayRuntime

        runtime = RayRuntime(makers)
        try:
            yield runtime
        finally:
            runtime.close()
