"""Run the coordinator's jobs on operators who dial in from their own machines (`--listen`)."""

import secrets
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from tieline.inputs.case import Case
from tieline.runs.backends.agent_backends import BackendSetup, JobResult, PartitionedBackend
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


class ListeningBackend(PartitionedBackend):
    """The operators leave once they hear of the end, so the outcomes are saved before that."""

    def __init__(
        self, setup: BackendSetup, address: str, case: Case, command: str, record: Mapping[str, Any]
    ) -> None:
        super().__init__(setup)
        assert case.partitioned is not None
        self._address, self._root = address, case.partitioned.root
        self._purpose = Purpose(
            command=command,
            method=record["method"],
            model=record.get("model") or "dispatch",
            outages=bool(record.get("outages")),
            market=bool(record.get("market")),
            reoffer=bool(record.get("reoffer")),
        )
        self._remote: RemoteRuntime | None = None
        self._saved = kept_outcomes.load(setup.folder.path) if setup.folder else {}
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
            if ending == "converged" and self._setup.folder is not None:
                kept_outcomes.save(self._setup.folder.path, self._outcomes)
            remote.end_run(ending, rounds)

    def resume_notice(self) -> str:
        if self._saved and not self._replayed:
            return "Resumed: the run had ended, so the operators were asked nothing more."
        return super().resume_notice()

    def _start(self, factories: Factories) -> Runtime:
        from tieline.runtimes.remote.keyring import COORDINATOR_FOLDER
        from tieline.runtimes.remote.runtime import RemoteRuntime
        from tieline_agents.home import HomeAgentFactory

        process = secrets.token_hex(16)
        homes = [home for home in factories.values() if isinstance(home, HomeAgentFactory)]
        briefings = {home.zone: home.briefing(self._purpose, process) for home in homes}
        keys = self._root / COORDINATOR_FOLDER
        self._remote = RemoteRuntime(self._setup.placement, self._address, keys, briefings)
        self._setup.stack.callback(self._remote.close)
        return self._remote
