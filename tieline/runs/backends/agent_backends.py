"""Run the coordinator's jobs on agents that the driver starts, on Ray or in its own process."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from tieline.inputs.partitioned import Partitioned
from tieline.runs.folder.run_folder import RunFolder
from tieline.runs.options import Options
from tieline.runtimes.interface import AgentGone, Factories, Placement, Runtime
from tieline.runtimes.start import started
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress, Replayed
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_protocol.codec import encode
from tieline_protocol.errors import listed
from tieline_protocol.messages.link import Ending

_MAX_COLLECTIONS = 4
"""Cap on the attempts to collect one zone's results, as for any request."""

JobResult = tuple[Outcome, dict[str, Any]]
"""A job's outcome, and each agent's private results, which come past the coordinator."""


@dataclass(eq=False)
class Backend:
    """The agents of one run, and the jobs that they have served."""

    options: Options
    partitioned: Partitioned | None
    """The partitioned case, whose agents read their operators' folders and write results there."""
    folder: RunFolder | None
    notices: list[str]
    """The run's notices, to which the backend adds."""
    stack: ExitStack
    """The run's exit stack, which stops whatever the backend starts."""

    def __post_init__(self) -> None:
        self._placement = Placement(
            runtime=self.options.get("runtime", "ray"),
            address=self.options.get("address"),
            timeout=self.options.get("timeout"),
            homes=self.partitioned.folders if self.partitioned else {},
        )
        self._runtime: Runtime | None = None
        self._job_numbers: dict[bytes, int] = {}
        self._replayed: dict[JournalPlace | None, Replayed] = {}

    def coordinate(
        self, job: Job, factories: Callable[[], Factories], collect: bool = True
    ) -> JobResult:
        """Run a job. The agents start on first use, and serve every later job too."""
        runtime, storage = self._started(factories), self._storage(job)
        failures: Counter[str] = Counter()
        while max(failures.values(), default=0) < _MAX_COLLECTIONS:
            with ThreadPoolExecutor(1) as meanwhile:
                if storage and self._placement.runtime != "local":  # The driver only waits.
                    for module in ("pandas", "tieline.output.reports.page"):
                        meanwhile.submit(import_module, module)
                outcome = runtime.run(job, storage, self._report)
            self._replayed.setdefault(storage, outcome.replayed)
            if outcome.restored:
                self.notices.append("Agents were brought back into step from the requests so far.")
            settled = outcome.status == "converged" or isinstance(outcome.answer, Coupled)
            if not (settled and collect):
                return outcome, {}
            try:
                results = runtime.results(Path(storage.folder).name if storage else None)
            except AgentGone as gone:
                failures.update(gone.args or job.operators)
            else:
                return outcome, self._received(results)
        message = "The agents were lost each time before they gave their results."
        return replace(outcome, status="agent_lost", message=message, answer=None), {}

    def end(self, ending: Ending, rounds: int) -> None:
        """Tell the operators how the run has ended. Agents that the driver started need no word."""

    def resume_notice(self) -> str:
        """Say how much of the recorded run was replayed."""
        jobs = self._replayed.values()
        recorded = sum(job.recorded for job in jobs)
        if not recorded:
            return "Resumed from the start: there were no recorded rounds to replay."
        followed, unasked = sum(job.followed for job in jobs), sum(job.unasked for job in jobs)
        sentences = [f"Resumed: {unasked} of {recorded} recorded rounds were replayed."]
        if followed > unasked:
            again = followed - unasked
            sentences.append(f"The agents solved {again} again, with the recorded result.")
        if parted := [job for job in jobs if job.parted]:
            where = f"after round {parted[0].followed}" if parted[0].followed else "at the start"
            if len(jobs) > 1:
                where = f"in {len(parted)} of its {len(jobs)} solves"
            sentences.append(
                f"The run parted from its record {where}, and went on from there: the method, "
                "the agents or their rounding have changed."
            )
        if zones := dict.fromkeys(zone for job in jobs for zone in job.reread):
            sentences.append(f"Zone {listed(zones)} now reads a table that the run began without.")
        return " ".join(sentences)

    def _started(self, factories: Callable[[], Factories]) -> Runtime:
        if self._runtime is None:
            self._runtime = self._start(factories())
        return self._runtime

    def _start(self, factories: Factories) -> Runtime:
        return self.stack.enter_context(started(self._placement, factories))

    def _storage(self, job: Job) -> JournalPlace | None:
        if self.folder is None:
            return None
        number = self._job_numbers.setdefault(encode(job), len(self._job_numbers))
        return self.folder.storage(number)

    def _report(self, progress: Progress) -> None:
        if callback := self.options.get("progress"):
            callback(progress.round, dict(zip(progress.names, progress.values, strict=True)))

    def _received(self, results: dict[str, Any]) -> dict[str, Any]:
        """Pass on a whole case's results. A partitioned case's only say where they were written."""
        if self.partitioned is None:
            return results
        if self.folder is not None:
            self.notices.extend(f"Zone {zone} {where}." for zone, where in results.items())
        return {}
