"""Run the coordinator's jobs on operators who dial in from their own machines (`--listen`)."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tieline.inputs.case import Case
from tieline.runs.backends.agent_backends import Backend, JobResult
from tieline.runs.folder import kept_outcomes
from tieline.runtimes.interface import Factories, Runtime
from tieline_coordinator.job import Job
from tieline_coordinator.loop.outcome import Outcome
from tieline_protocol.codec import encode
from tieline_protocol.errors import InputError
from tieline_protocol.messages.link import Ending, Purpose

if TYPE_CHECKING:  # It brings gRPC.
    from tieline.runtimes.remote.runtime import RemoteRuntime


def check_listening(case: Case, command: str, method: str, has_agents: bool) -> None:
    if not has_agents:
        raise InputError(f"listen waits for operators, and {command} by {method} has none.")
    if case.partitioned is None:
        raise InputError(
            f"listen needs a partitioned case, and {case.name} is whole. For a trial, write one "
            "with `tieline partition CASE --out DIR --keys`."
        )


@dataclass(eq=False)
class ListeningBackend(Backend):
    """The operators leave once they hear of the end, so the outcomes are saved before that."""

    address: str
    command: str
    record: Mapping[str, Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._remote: RemoteRuntime | None = None
        self._saved = kept_outcomes.load(self.folder.path) if self.folder else {}
        self._outcomes: dict[str, Outcome] = {}

    def coordinate(
        self, job: Job, factories: Callable[[], Factories], collect: bool = True
    ) -> JobResult:
        if (storage := self._storage(job)) is None:
            return super().coordinate(job, factories, collect)
        self._started(factories)  # Operators who still wait must hear of the end.
        key = kept_outcomes.key_of(encode(job), storage)
        self._outcomes[key] = self._saved.get(key) or super().coordinate(job, factories, collect)[0]
        return self._outcomes[key], {}

    def end(self, ending: Ending, rounds: int) -> None:
        remote, self._remote = self._remote, None
        if remote is not None:
            if ending == "converged" and self.folder is not None:
                kept_outcomes.save(self.folder.path, self._outcomes)
            remote.end_run(ending, rounds)

    def resume_notice(self) -> str:
        if self._saved and not self._replayed:
            return "Resumed: the run had ended, so the operators were asked nothing more."
        return super().resume_notice()

    def _start(self, factories: Factories) -> Runtime:
        from tieline.runtimes.remote.keyring import COORDINATOR_FOLDER
        from tieline.runtimes.remote.runtime import RemoteRuntime
        from tieline_agents.home import HomeAgentFactory

        assert self.partitioned is not None
        purpose = Purpose(
            command=self.command,
            method=self.record["method"],
            model=self.record.get("model") or "dispatch",
            outages=bool(self.record.get("outages")),
            market=bool(self.record.get("market")),
            reoffer=bool(self.record.get("reoffer")),
        )
        process = secrets.token_hex(16)
        homes = [home for home in factories.values() if isinstance(home, HomeAgentFactory)]
        briefings = {home.zone: home.briefing(purpose, process) for home in homes}
        keys = self.partitioned.root / COORDINATOR_FOLDER
        self._remote = RemoteRuntime(self._placement, self.address, keys, briefings, self.stack)
        return self._remote
