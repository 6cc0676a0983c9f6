"""Faults in a run over gRPC, whose parties are processes that run the `tieline` command.

Each is forked from this process, which has the libraries loaded and must never start gRPC or Ray.
"""

import multiprocessing
import os
import pickle
import signal
import socket
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil

import tieline
from faults_driven import Findings, tables_in
from faults_plan import COLLECT, COORDINATOR, FAREWELL, WRITE, Plan, Victim, step_of
from helpers.sabotage import RUNS, answer
from tieline import cli
from tieline.operator.party import Operator, OperatorSetup
from tieline.runs.folder.run_folder import write_result
from tieline.runtimes.remote.listener import Listener
from tieline.runtimes.remote.wire import Notify
from tieline.runtimes.sessions import shared_ray

_TIMEOUT = 180
"""Seconds for which a party waits for another, and so what a lost run may cost."""
_LONGEST_RUN = 900


class _MortalListener(Listener):
    def __init__(self, plan: Plan, tell: Notify, **options: Any) -> None:
        super().__init__(tell, **options)
        self._victim = Victim(plan, COORDINATOR)

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        with self._victim.exposed(self._victim.fault_at(step_of(next(iter(requests.values()))))):
            return super().exchange(requests)

    def collect(self) -> Any:
        with self._victim.exposed(self._victim.fault_at(COLLECT)):
            return super().collect()

    def end_run(self, *arguments: Any) -> None:
        with self._victim.exposed(self._victim.fault_at(FAREWELL)):
            super().end_run(*arguments)


class _MortalOperator(Operator):
    def __init__(self, plan: Plan, zone: str, setup: OperatorSetup, tell: Notify) -> None:
        super().__init__(setup, tell)
        self._victim, self._port = Victim(plan, zone), int(setup.address.rpartition(":")[2])

    def handle(self, request: bytes) -> bytes:
        fault = self._victim.fault_at(step_of(request))
        with self._victim.exposed(fault):
            reply = super().handle(request)
        if fault is not None and _drop_connection(self._port):
            self._victim.note(fault)
        return reply


def _drop_connection(port: int) -> bool:
    """This process's own, from under gRPC. Returns whether there was one."""
    for connection in psutil.Process().net_connections("tcp"):
        if connection.status == psutil.CONN_ESTABLISHED and connection.raddr.port == port:
            with suppress(OSError), socket.socket(fileno=os.dup(connection.fd)) as end:
                end.shutdown(socket.SHUT_RDWR)
                return True
    return False


def _be_party(party: str, words: list[str], plan: Plan, runtime: str) -> None:
    def write(*arguments: Any) -> None:
        if runtime == "local":  # Otherwise this is the driver, and no actor.
            victim = Victim(plan, party)
            if (fault := victim.fault_at(WRITE)) and fault.kind == "kill":
                with victim.exposed(fault):
                    pass
        write_result(*arguments)

    def keep_answer(result: Any, *_: Any) -> None:
        (plan.folder / f"{party}.answer").write_bytes(pickle.dumps(answer(result)))

    log = os.open(plan.folder / f"{party}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(log, stream)
    sys.argv = ["tieline", *words, "--runtime", runtime, "--timeout", str(_TIMEOUT), "--json"]
    with ExitStack() as stack:
        for target, stand_in in {
            "tieline.runtimes.remote.runtime.Listener": partial(_MortalListener, plan),
            f"{tieline.operate.__module__}.Operator": partial(_MortalOperator, plan, party),
            "tieline.runs.folder.run_folder.write_result": write,
            f"{tieline.operate.__module__}.write_result": write,
            "tieline.output.reports.page.write_report": keep_answer,
        }.items():
            stack.enter_context(patch(target, stand_in))
        if runtime == "ray":
            stack.enter_context(shared_ray(None)).preload([__name__])
        cli.main()


def run_parties(name: str, case: Path, plan: Plan, on_ray: int = 0) -> Findings:
    """The first `on_ray` parties, from the coordinator on, each have a Ray of their own."""
    command, _, options = RUNS[name]
    homes = {home.name: home for home in sorted((case / "zones").iterdir())}
    with _reserved_address() as address:
        commands = {COORDINATOR: [command, case, *_flags(options), "--listen", address]}
        commands |= {z: ["operate", home, "--coordinator", address] for z, home in homes.items()}
        codes = _supervise(
            {p: [*map(str, words), "--out", str(plan.folder / p)] for p, words in commands.items()},
            plan,
            list(commands)[:on_ray],
        )
    if any(codes.values()):
        return {"status": ("exit codes", codes)}
    findings: Findings = {"status": ("converged", "")}
    for party in commands:
        values, tables = pickle.loads((plan.folder / f"{party}.answer").read_bytes())
        if party != COORDINATOR:  # It counts what it has repeated, too.
            del values["bytes_exchanged"], values["tables"]["disclosed"], tables["disclosed"]
            del values["folder"]
        findings[f"answer of {party}"] = values, tables
        findings[f"tables of {party}"] = tables_in(plan.folder / party)
        if not (audit := tieline.audit(plan.folder / party)).converged:
            findings["status"] = f"audit of {party}", audit.message
    return findings


def _supervise(commands: Mapping[str, list[str]], plan: Plan, on_ray: list[str]) -> dict[str, Any]:
    """Starts again whoever is killed. Returns the exit codes, up to the first that is not 0."""

    def start(party: str, *more: str) -> Any:
        arguments = party, [*commands[party], *more], plan, "ray" if party in on_ray else "local"
        process = multiprocessing.get_context("fork").Process(target=_be_party, args=arguments)
        process.start()
        return process

    running, codes = {party: start(party) for party in commands}, {}
    deadline = time.monotonic() + _LONGEST_RUN
    try:
        while running and not any(codes.values()):
            if time.monotonic() > deadline:
                return codes | dict.fromkeys(running, "still running")
            wait([process.sentinel for process in running.values()], timeout=1)
            for party, process in list(running.items()):
                if (code := process.exitcode) == -signal.SIGKILL:
                    running[party] = start(party, *["--resume"] * (party == COORDINATOR))
                elif code is not None:
                    codes[party] = code
                    del running[party]
        return codes
    finally:
        for process in running.values():
            process.terminate()  # So that it ends its own Ray.
            process.join(_TIMEOUT)
            process.kill()


@contextmanager
def _reserved_address() -> Iterator[str]:
    """While the coordinator is dead, nobody else must be given its port."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


def _flags(options: Mapping[str, object]) -> list[str]:
    return [
        f"--{name.replace('_', '-')}" + f"={value}" * (value is not True)
        for name, value in options.items()
    ]
