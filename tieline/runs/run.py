"""A run is one command from start to finish: its case, backend, folder and clock."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from types import TracebackType
from typing import Any, Generic, Self, TypeVar

from tieline.inputs import Source, load
from tieline.inputs.case_digests import CaseDigests
from tieline.output.results.result import Columns, Result
from tieline.output.tables.traffic_table import disclosed_table
from tieline.runs.backends.agent_backends import Backend
from tieline.runs.backends.listening import ListeningBackend, check_listening
from tieline.runs.folder import kept_outcomes
from tieline.runs.folder.run_folder import RunFolder
from tieline.runs.options import Options, checked_settings
from tieline.runtimes.status import announce
from tieline_coordinator.loop.outcome import Answer, Outcome, Progress, Stop
from tieline_protocol.errors import InputError, SolverError, TielineError
from tieline_protocol.messages.link import Ending
from tieline_protocol.method_specs import METHOD_SPECS

R = TypeVar("R", bound=Result)


class Run(Generic[R]):
    def __init__(
        self, kind: type[R], source: Source, method: str, options: Options, **recorded: object
    ) -> None:
        """Read the case and open the run. `recorded` holds the command's own options."""
        self._start, self._kind = time.perf_counter(), kind
        self.command, self.method, self.options = kind._command, method, options
        self.settings = checked_settings(options, self.command)
        self._has_agents = method in METHOD_SPECS and METHOD_SPECS[method].has_agents
        with ExitStack() as stack:
            if self._has_agents and options.get("runtime", "ray") == "ray":
                from tieline.runtimes.sessions import shared_ray

                # The fork server imports the workers' libraries while the case is read.
                stack.enter_context(shared_ray(options.get("address")))
            announce("Reading the case")
            self._open(source, recorded)
            announce("Solving")
            self._stack = stack.pop_all()
        self.backend = self._choose_backend()

    def _open(self, source: Source, recorded: Mapping[str, object]) -> None:
        command, method, options = self.command, self.method, self.options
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
            check_listening(self.case, command, method, self._has_agents)
        self._record = {
            "case": os.fspath(source) if isinstance(source, str | os.PathLike) else self.case.name,
            "method": method,
            **recorded,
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
            self._folder = RunFolder(Path(out), command, self._record, self.case, digests, resume)
            self.notices += self._folder.notices

    def _choose_backend(self) -> Backend:
        """Decide where the agents run. A central method never starts them."""
        common = self.options, self.case.partitioned, self._folder, self.notices, self._stack
        if (address := self.options.get("listen")) is None:
            return Backend(*common)
        return ListeningBackend(*common, address, self.command, self._record)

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

    def finish(self, outcome: Outcome, tables: Mapping[str, Columns], **values: Any) -> R:
        """Build the result, and write it to the run folder if there is one."""
        self._close(outcome.status, outcome.rounds)
        if self._folder is not None and self._folder.resumed:
            self.notices.append(self.backend.resume_notice())
        if outcome.history:
            tables = {**tables, "history": _history_table(outcome.history)}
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
            bytes_exchanged=sum(sent.reply_bytes + sent.request_bytes for sent in outcome.traffic),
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

    def _close(self, ending: Ending, rounds: int) -> None:
        """Stop the agents. After an interrupt this is not called, so remote operators wait on."""
        with self._stack:
            self.backend.end(ending, rounds)

    def _how_to_resume(self) -> str:
        assert self._folder is not None
        return f"{self._folder.path} holds the run so far: add --resume to go on from there."


def directly(solve: Callable[[], Answer | None]) -> Outcome:
    """Call a method that has no rounds, and return its timed outcome."""
    announce("Solving centrally")
    start = time.perf_counter()
    try:
        outcome = Outcome(status="converged", message="", answer=solve())
    except Stop as stop:
        outcome = Outcome.of(stop)
    except SolverError as error:
        outcome = Outcome(status="stalled", message=f"The solver failed: {error}.", answer=None)
    seconds = time.perf_counter() - start
    return replace(outcome, solve_seconds=seconds, critical_path_seconds=seconds)


def _history_table(history: tuple[Progress, ...]) -> Columns:
    rows = [dict(zip(step.names, step.values, strict=True)) for step in history]
    names = dict.fromkeys(name for row in rows for name in row)
    return {
        "round": [step.round for step in history],
        **{name: [row.get(name, float("nan")) for row in rows] for name in names},
    }
