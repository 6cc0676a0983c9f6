"""Results go to standard output; progress, notices and errors to standard error."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

import typer

import tieline
from tieline.runtimes.status import announcing_to
from tieline_protocol.errors import InputError, TielineError, printable

_EXIT_CODES = {
    "converged": 0,
    "round_limit": 3,
    "stalled": 3,
    "infeasible": 4,
    "agent_lost": 5,
    "undeclared": 1,
}


def print_stderr(text: str) -> None:
    typer.echo(printable(text), err=True)


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        erase_progress = "\x1b[K" if _on_terminal() else ""
        typer.echo(erase_progress + record.getMessage(), err=True)


def _on_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    """Print Tieline's log, such as which operators have joined, even without a terminal."""
    logger, handler = logging.getLogger("tieline"), _StderrHandler()
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


@contextmanager
def errors_as_exit_codes() -> Iterator[None]:
    """Turn errors into exit codes. SIGTERM acts as Ctrl-C, so actors stop and the run is kept."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _log_to_stderr():
            yield
    except TielineError as error:
        print_stderr(f"Error: {error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
    except KeyboardInterrupt as interrupt:
        print_stderr(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
        raise typer.Exit(130) from None


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what libraries print, from Python or from C, to standard error."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def live_progress() -> Iterator[Callable[[int, Mapping[str, float]], None] | None]:
    """Show the current step or round and the elapsed time on one line, if on a terminal."""
    if not _on_terminal():
        yield None
        return
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("ticker.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as ticker:

        def show(text: str) -> None:
            assert ticker.stdin is not None
            with suppress(OSError, ValueError):  # No run should fail for want of its display.
                ticker.stdin.write(" ".join(printable(text).split()).encode() + b"\n")

        def show_round(number: int, figures: Mapping[str, float]) -> None:
            words = (f"{name.replace('_', ' ')} {value:.3g}" for name, value in figures.items())
            show(f"Round {number}: {', '.join(words)}".removesuffix(": "))

        with announcing_to(show):
            yield show_round


def print_json(command: str, start: float, **content: object) -> None:
    """Print the JSON of a command that solves nothing, with the keys that every result has."""
    seconds = time.perf_counter() - start
    shared = {"status": "converged", "method": command, "rounds": 0, "seconds": seconds}
    typer.echo(json.dumps(shared | content, default=str))


def present(result: "tieline.Result", as_json: bool) -> None:
    """Print the result, and exit with the code of its status."""
    for notice in result.notices:
        print_stderr(f"Note: {notice}")
    if as_json:
        if not result.converged:
            print_stderr(result.message)
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        from tieline.output.reports.terminal import print_summary

        print_summary(result)
    raise typer.Exit(_EXIT_CODES[result.status])
