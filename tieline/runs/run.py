"""One command from start to finish: its case, its agents, its folder and its clock."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path
from types import TracebackType
from typing import Any, Generic, Self, TypeVar

from tieline.inputs import Source, load
from tieline.inputs.case_digests import CaseDigests
from tieline.output.results.result import Columns, Result
from tieline.output.tables.traffic_table import disclosed_table
from tieline.privacy.declarations import METHODS
from tieline.runs.folder import kept_outcomes
from tieline.runs.folder.resuming import replay_notice
from tieline.runs.folder.run_folder import RunFolder
from tieline.runs.listening import check_listening, listening
from tieline.runs.options import Options, checked_settings
from tieline.runtimes.interface import AgentGone, Factories, Placement, Runtime
from tieline.runtimes.start import head_start, started
from tieline.runtimes.status import announce
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Answer, Outcome, Progress, Replayed, Stop
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_protocol.codec import encode
from tieline_protocol.errors import InputError, SolverError, TielineError
from tieline_protocol.messages.link import Ending

R = TypeVar("R", bound=Result)

_COLLECTIONS = 4
"""Tries at one zone's results, as at any request."""


class Run(Generic[R]):
    def __init__(
        self, kind: type[R], source: Source, method: str, options: Options, **particular: object
    ) -> None:
        """`particular` holds the command's own options, for the record."""
        self._start, self._kind = time.perf_counter(), kind
        self.method, self.options = method, options
        self.settings = checked_settings(options, kind._command)
        with ExitStack() as stack:
            if method in METHODS:
                runtime, address = options.get("runtime", "ray"), options.get("address")
                stack.enter_context(head_start(runtime, address))
            announce("Reading the case")
            self._open(source, particular)
            announce("Solving")
            self._stack = stack.pop_all()

    def _open(self, source: Source, particular: Mapping[str, object]) -> None:
        kind, method, options = self._kind, self.method, self.options
        zones, snapshot = options.get("zones"), options.get("snapshot")
        angle_limits = bool(options.get("angle_limits"))
        periods, horizon = options.get("periods"), options.get("horizon")
        self.case = load(
            source, zones=zones, snapshot=snapshot, periods=periods, angle_limits=angle_limits
        )
        if horizon is not None and self.case.periods is None:
            raise InputError(
                f"horizon needs periods, and {self.case.name} has none. For a PyPSA network, give "
                "periods too."
            )
        self.notices = list(self.case.notices)
        if self.case.partitioned and options.get("verify"):
            raise InputError("verify needs the whole case, and a partitioned one is never joined.")
        if options.get("listen") is not None:
            check_listening(self.case, kind._command, method)
        self._record = {
            "case": os.fspath(source) if isinstance(source, str | os.PathLike) else self.case.name,
            "method": method,
            **particular,
            "zones": None if zones is None else str(zones),
            "snapshot": None if snapshot is None else str(snapshot),
            "periods": None if periods is None else str(periods),
            "horizon": horizon and int(horizon),
            "angle_limits": angle_limits,
            "runtime": options.get("runtime", "ray"),
            **asdict(self.settings),
        }
        self._folder = None
        if (out := options.get("out")) is not None:
            resume = options.get("resume", False)
            digests = CaseDigests.of(self.case, source, zones, snapshot)
            self._folder = RunFolder(
                Path(out), kind._command, self._record, self.case, digests, resume
            )
            self.notices += self._folder.notices
        self._jobs: dict[bytes, int] = {}
        self._replayed: dict[int, Replayed] = {}
        self._outcomes: dict[str, Outcome] = {}
        self._kept: dict[str, Outcome] = {}
        if self._folder is not None and options.get("listen") is not None:
            self._kept = kept_outcomes.kept(self._folder.path)
        self._runtime: Runtime | None = None
        self._dismiss: Callable[[Ending, int], None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if isinstance(error, TielineError):
            self._close("bad_input" if isinstance(error, InputError) else "stalled", 0)
        self._stack.close()
        if self._folder is not None and isinstance(error, InputError):
            self._folder.abandon()
        if self._folder is not None and isinstance(error, KeyboardInterrupt):
            error.add_note(self._how_to_resume())

    def coordinate(
        self, job: Job, factories: Callable[[], Factories], collect: bool = True
    ) -> tuple[Outcome, dict[str, Any]]:
        """Run a job on the agents, which start on first use and serve every later job too.

        With an answer come the agents' own results, unless they keep them at home.
        """
        runtime, data = self._started(factories), encode(job)
        place = self._jobs.setdefault(data, len(self._jobs))
        storage = self._folder.storage(place) if self._folder else None
        if storage is None or self._dismiss is None:
            return self._solve(runtime, job, place, storage, collect)
        key = kept_outcomes.key_of(data, storage)
        outcome = self._kept.get(key) or self._solve(runtime, job, place, storage, collect)[0]
        self._outcomes[key] = outcome
        return outcome, {}

    def _solve(
        self, runtime: Runtime, job: Job, place: int, storage: JournalPlace | None, collect: bool
    ) -> tuple[Outcome, dict[str, Any]]:
        folder, homes = self._folder, self.case.partitioned
        failures: Counter[str] = Counter()
        while max(failures.values(), default=0) < _COLLECTIONS:
            with ThreadPoolExecutor(1) as meanwhile:
                if folder and self.options.get("runtime") != "local":  # The driver only waits.
                    for module in ("pandas", "tieline.output.reports.page"):
                        meanwhile.submit(import_module, module)
                outcome = runtime.run(job, storage, self._report)
            self._replayed.setdefault(place, outcome.replayed)
            if outcome.restored:
                self.notices.append("Agents were brought back into step from the requests so far.")
            settled = outcome.status == "converged" or isinstance(outcome.answer, Coupled)
            if not (settled and collect):
                return outcome, {}
            try:
                results = runtime.results(Path(storage.folder).name if storage else None)
            except AgentGone as gone:
                failures.update(gone.args or job.operators)
                continue
            if homes and folder:
                self.notices += [f"Zone {zone} {where}." for zone, where in results.items()]
            return outcome, {} if homes else results
        message = "The agents were lost each time before they gave their results."
        return replace(outcome, status="agent_lost", message=message, answer=None), {}

    def finish(self, outcome: Outcome, tables: Mapping[str, Columns], **values: Any) -> R:
        """The result, which is also written to the run folder if there is one."""
        self._close(outcome.status, outcome.rounds)
        if self._folder is not None and self._folder.resumed:
            ended = self._kept and not self._replayed
            self.notices.append(
                "Resumed: the run had ended, so the operators were asked nothing more."
                if ended
                else replay_notice(self._replayed.values())
            )
        if outcome.history:
            tables = {**tables, "history": _history(outcome.history)}
        if outcome.traffic:
            tables = {**tables, "disclosed": disclosed_table(outcome.traffic)}
        message = outcome.message
        if self._folder and outcome.traffic and outcome.status == "agent_lost":
            message += f" {self._how_to_resume()}"
        elif self._folder and outcome.traffic and outcome.status == "round_limit":
            message += (
                f" {self._folder.path} holds the run so far. To go on, add --resume and raise the "
                f"limit that stopped it, such as --max-rounds to more than {outcome.rounds}."
            )
        result = self._kind(
            case=self.case.name,
            status=outcome.status,
            method=self.method,
            rounds=outcome.rounds,
            seconds=time.perf_counter() - self._start,
            message=message,
            notices=tuple(dict.fromkeys(self.notices)),
            settings=self._record,
            bytes_exchanged=sum(one.reply_bytes + one.request_bytes for one in outcome.traffic),
            solve_seconds=outcome.solve_seconds,
            critical_path_seconds=outcome.critical_path_seconds,
            _partitioned=self.case.partitioned is not None,
            _tables=tables,
            **values,
        )
        if (folder := self._folder) is not None:
            self._folder, result = None, replace(result, folder=folder.path)
            announce("Writing the report")
            folder.write(result)
            kept_outcomes.discard(folder.path)
        return result

    def _started(self, factories: Callable[[], Factories]) -> Runtime:
        if self._runtime is None:
            options, homes = self.options, self.case.partitioned
            placement = Placement(
                runtime=options.get("runtime", "ray"),
                address=options.get("address"),
                timeout=options.get("timeout"),
                homes=homes.folders if homes else {},
            )
            if (address := options.get("listen")) is None:
                self._runtime = self._stack.enter_context(started(placement, factories()))
            else:
                assert homes is not None
                terms = self._kind._command, self._record
                remote = listening(placement, address, homes, factories(), *terms)
                self._runtime, self._dismiss = remote, remote.dismiss
                self._stack.callback(remote.close)
        return self._runtime

    def _close(self, ending: Ending, rounds: int) -> None:
        """Operators on their own machines hear how the run has ended, unless it is interrupted."""
        dismiss, self._dismiss = self._dismiss, None
        with self._stack:
            if dismiss is not None:
                if ending == "converged" and self._folder is not None:
                    kept_outcomes.keep(self._folder.path, self._outcomes)
                dismiss(ending, rounds)

    def _how_to_resume(self) -> str:
        assert self._folder is not None
        return f"{self._folder.path} holds the run so far: add --resume to go on from there."

    def _report(self, progress: Progress) -> None:
        if callback := self.options.get("progress"):
            callback(progress.round, dict(zip(progress.names, progress.values, strict=True)))


def directly(solve: Callable[[], Answer | None]) -> Outcome:
    """The outcome of a method that has no rounds."""
    announce("Solving centrally")
    start = time.perf_counter()
    try:
        outcome = Outcome(status="converged", message="", answer=solve())
    except Stop as stop:
        outcome = Outcome(status=stop.status, message=str(stop), answer=stop.best)
    except SolverError as error:
        outcome = Outcome(status="stalled", message=f"The solver failed: {error}.", answer=None)
    seconds = time.perf_counter() - start
    return replace(outcome, solve_seconds=seconds, critical_path_seconds=seconds)


def _history(history: tuple[Progress, ...]) -> Columns:
    rows = [dict(zip(step.names, step.values, strict=True)) for step in history]
    names = dict.fromkeys(name for row in rows for name in row)
    return {
        "round": [step.round for step in history],
        **{name: [row.get(name, float("nan")) for row in rows] for name in names},
    }
