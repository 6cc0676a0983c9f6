"""The interface that every runtime implements, and a runtime's inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from tieline.choices import RuntimeName
from tieline_agents.agent import Agent
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress

Factories = Mapping[str, Callable[[], Agent]]
"""Each operator's agent factory, which is called in the process that hosts the agent."""


class AgentGone(Exception):
    """The named agents have lost their results. Running the job again restores them."""


@dataclass(frozen=True, kw_only=True)
class Placement:
    runtime: RuntimeName
    address: str | None
    timeout: float | None
    """Seconds to wait for an agent. With None, the wait follows the slowest reply so far."""
    homes: Mapping[str, str]
    """Each zone's folder name, which labels its node. Empty unless the case is partitioned."""


class Runtime(Protocol):
    """Live agents, which can serve one job after another."""

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome: ...

    def results(self, run: str | None) -> dict[str, Any]:
        """Fetch each agent's results directly, so that the coordinator does not see them."""
