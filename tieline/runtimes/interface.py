"""What every runtime offers, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from tieline.choices import RuntimeName
from tieline_agents.agent import Agent
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress

Factories = Mapping[str, Callable[[], Agent]]
"""For each operator, what creates its agent. It is called where the agent is to live."""


class AgentGone(Exception):
    """Names the agents that have lost their results. Running the job again restores them."""


@dataclass(frozen=True, kw_only=True)
class Placement:
    runtime: RuntimeName
    address: str | None
    timeout: float | None
    """Seconds to wait for an agent. None lets it follow the slowest reply so far."""
    homes: Mapping[str, str]
    """For a partitioned case, the label of each operator's node."""


class Runtime(Protocol):
    """Live agents, which can serve one job after another."""

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome: ...

    def results(self, run: str | None) -> dict[str, Any]:
        """Straight from each agent, and past the coordinator."""
