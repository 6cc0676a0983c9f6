"""Start an embedded Ray that talks only to this machine, or join a cluster."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tieline.runtimes import ray_internals
from tieline.runtimes.timeouts import START_UP_SECONDS
from tieline_protocol.errors import InputError, TielineError

_COMMON_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder, private files included.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # Ray 2.55 prints a tip about GPUs otherwise.
}
EMBEDDED_SETTINGS = {
    **_COMMON_SETTINGS,
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On any system, this keeps Ray on loopback.
    "RAY_AUTH_MODE": "token",
    "RAY_USE_TLS": "0",
    # By default this is the number of cores. Ray starts no more workers at a time, and warns once
    # there are some four times as many. But each zone needs a worker.
    "RAY_worker_maximum_startup_concurrency": "1000",
    "RAY_worker_register_timeout_seconds": f"{START_UP_SECONDS:.0f}",
    # Only the dashboard uses these.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_QUIET = {"log_to_driver": False, "logging_level": logging.ERROR}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
_MAX_TEMP_PATH = 9
"""Longest usable path of the folder for temporary files, in characters. Ray puts Unix sockets some
95 characters below it, and a socket's path can have at most 107."""


@contextmanager
def connected(address: str | None, workers: int, launcher: Sequence[str] = ()) -> Iterator[None]:
    """Keep Ray ready for use. A Ray that the caller has started is used, and left running.

    An embedded Ray starts `workers` processes ahead of need, and every worker through `launcher`.
    """
    if is_running():
        yield
        return
    on_terminate = signal.getsignal(signal.SIGTERM)
    with ExitStack() as stack:
        if address is None:
            _embed(stack, workers, launcher)
        else:
            _join(stack, address)
        if callable(on_terminate) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray has replaced it.
        yield


def is_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def socket_folder() -> "tempfile.TemporaryDirectory[str]":
    """Make a temporary folder with a short path, closed to other users."""
    parent = None if len(tempfile.gettempdir()) <= _MAX_TEMP_PATH or os.name == "nt" else "/tmp"
    return tempfile.TemporaryDirectory(prefix="tl", dir=parent, ignore_cleanup_errors=True)


def _embed(stack: ExitStack, workers: int, launcher: Sequence[str]) -> None:
    home = stack.enter_context(socket_folder())
    # With a cluster description at hand, Ray does not ask the cloud for one.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {**EMBEDDED_SETTINGS, "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    stack.callback(ray_internals.try_reload_settings)  # Runs once the environment is restored.
    stack.enter_context(_environment(settings))
    init = ray_internals.patch_for_embedding(stack, home, workers, launcher)
    import ray

    stack.callback(ray.shutdown)
    cpus = max(workers, os.cpu_count() or 1)  # Ray ends idle workers beyond this many.
    with _environment({"HOME": home, "PYTHONUSERBASE": site.getuserbase()}):
        try:
            init(num_cpus=cpus, include_dashboard=False, **_QUIET)
        except Exception as error:  # Ray raises a bare one if its node takes over 30 s.
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise TielineError(
                f"The embedded Ray did not start: {cause}. The machine may be overloaded. Try "
                "again, or use the local runtime."
            ) from error


def _join(stack: ExitStack, address: str) -> None:
    if address == "local" or "://" in address:
        raise InputError(f"address must be the head's HOST:PORT, or auto, not {address!r}")
    if address != "auto":  # Ray would go on trying for many minutes.
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"No Ray head answers at {address}, as HOST:PORT: {error}") from None
    stack.callback(ray_internals.try_reload_settings)
    stack.enter_context(_environment(_COMMON_SETTINGS))
    ray_internals.patch_for_joining(stack)
    import ray

    stack.callback(ray.shutdown)
    try:
        ray.init(address=address, **_QUIET)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        cause = str(error).strip().partition("\n")[0]
        if cause.startswith("Version mismatch"):  # The versions are on the following lines.
            cause = " ".join(str(error).split())
        raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Set these variables for a while. Others that the caller sets during a session are kept."""
    before = {name: os.environ.get(name) for name in (*settings, *_SET_BY_RAY)}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
