"""One command from start to finish: its case, its agents, its folder and its clock."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar

from tieline.inputs import Case, load
from tieline.results.base import Columns, Result
from tieline.run_folder import RunFolder
from tieline.runtimes import Makers, Runtime, started
from tieline.studies.options import Options, Source, checked_settings
from tieline_coordinator.job import Job
from tieline_coordinator.outcome import Answer, Outcome, Progress, Stop

R = TypeVar("R", bound=Result)


class Run:
    def __init__(self, source: Source, method: str, options: Options, **particular: object) -> None:
        """`particular` holds the command's own options, for the record."""
        self._start = time.perf_counter()
        self.method, self.options = method, options
        self.settings = checked_settings(options)
        self.case = load(source, zones=options.get("zones"))
        self.notices = list(self.case.notices)
        zones = options.get("zones")
        self._record = {
            "case": source.name if isinstance(source, Case) else str(source),
            "method": method,
            **particular,
            "zones": None if zones is None else str(zones),
            "runtime": options.get("runtime", "ray"),
            **asdict(self.settings),
        }
        out = options.get("out")
        self._folder = None if out is None else RunFolder(Path(out))
        self._stack = ExitStack()
        self._runtime: Runtime | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._stack.close()

    def coordinate(self, job: Job, makers: Callable[[], Makers]) -> Outcome:
        """Run a job on the agents. They start on first use, and serve every later job too."""
        if self._runtime is None:
            name, address = self.options.get("runtime", "ray"), self.options.get("address")
            self._runtime = self._stack.enter_context(started(name, makers(), address))
        return self._runtime.run(job, self._report)

    def private_results(self) -> dict[str, Any]:
        assert self._runtime is not None
        return self._runtime.results()

    def finish(
        self, kind: type[R], outcome: Outcome, tables: Mapping[str, Columns], **values: Any
    ) -> R:
        """The result, which is also written to the run folder if there is one."""
        self._stack.close()
        if outcome.history:
            tables = {**tables, "history": _history(outcome.history)}
        result = kind(
            case=self.case.name,
            status=outcome.status,
            method=self.method,
            rounds=outcome.rounds,
            seconds=time.perf_counter() - self._start,
            message=outcome.message,
            notices=tuple(dict.fromkeys(self.notices)),
            settings=self._record,
            bytes_exchanged=outcome.bytes_exchanged,
            solve_seconds=outcome.solve_seconds,
            critical_path_seconds=outcome.critical_path_seconds,
            _tables=tables,
            **values,
        )
        if self._folder is not None:
            result = replace(result, folder=self._folder.path)
            self._folder.write(result)
        return result

    def _report(self, progress: Progress) -> None:
        if callback := self.options.get("progress"):
            callback(progress.round, dict(zip(progress.names, progress.values, strict=True)))


def directly(solve: Callable[[], Answer | None]) -> Outcome:
    """The outcome of a method that has no rounds."""
    start = time.perf_counter()
    try:
        outcome = Outcome("converged", "", solve())
    except Stop as stop:
        outcome = Outcome(stop.status, str(stop), stop.best)
    seconds = time.perf_counter() - start
    return replace(outcome, solve_seconds=seconds, critical_path_seconds=seconds)


def _history(history: tuple[Progress, ...]) -> Columns:
    rows = [dict(zip(step.names, step.values, strict=True)) for step in history]
    names = dict.fromkeys(name for row in rows for name in row)
    return {
        "round": [step.round for step in history],
        **{name: [row.get(name, float("nan")) for row in rows] for name in names},
    }
