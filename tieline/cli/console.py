"""Results go to standard output; progress, notices and errors to standard error."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from tieline.runtimes.status import announcing_to
from tieline_protocol.errors import InputError, TielineError
from tieline_protocol.text import printable

if TYPE_CHECKING:
    from tieline.output.results.result import Result

_EXIT_CODES = {
    "converged": 0,
    "round_limit": 3,
    "stalled": 3,
    "infeasible": 4,
    "agent_lost": 5,
    "undeclared": 1,
}


def tell(text: str) -> None:
    typer.echo(printable(text), err=True)


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        erase_progress = "\x1b[K" * _on_terminal()
        typer.echo(erase_progress + record.getMessage(), err=True)


def _on_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def _news_on_stderr() -> Iterator[None]:
    """Who has joined a run and who is waited for, also where no terminal shows progress."""
    logger, handler = logging.getLogger("tieline"), _Teller()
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
    """Being told to terminate is treated as Ctrl-C, so that actors are stopped and the run kept."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _news_on_stderr():
            yield
    except TielineError as error:
        tell(f"Error: {error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
    except KeyboardInterrupt as interrupt:
        tell(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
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
    """On a terminal, one line shows what is announced, the latest round, and the time so far."""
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


def present(result: "Result", as_json: bool) -> None:
    for notice in result.notices:
        tell(f"Note: {notice}")
    if as_json:
        if not result.converged:
            tell(result.message)
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        from tieline.output.reports.terminal import print_summary

        print_summary(result)
    raise typer.Exit(_EXIT_CODES[result.status])
