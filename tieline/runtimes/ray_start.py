"""Starting Ray so that it talks to nobody but this machine, or joining a cluster."""

import logging
import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from tieline.runtimes.ray_settings import ALWAYS, EMBEDDED, configured, environment, without_add_ons
from tieline_protocol.errors import InputError, TielineError

_LONGEST_FOLDER = 20
"""Ray puts Unix sockets some 85 characters below its folder, and their paths end at 107."""
_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
"""The dashboard's server, the autoscaler and the forwarding of logs: each a Python process."""


@contextmanager
def connected(address: str | None, workers: int, launcher: Sequence[str] = ()) -> Iterator[None]:
    """Ray, ready for use. One that the caller has started is used as it is, and left running.

    An embedded one starts `workers` processes ahead of need, and any worker through `launcher`.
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
    """Closed to other users, and with a short path."""
    parent = (
        None if len(tempfile.gettempdir()) < _LONGEST_FOLDER - 10 or os.name == "nt" else "/tmp"
    )
    return tempfile.TemporaryDirectory(prefix="tl", dir=parent, ignore_cleanup_errors=True)


def _embed(stack: ExitStack, workers: int, launcher: Sequence[str]) -> None:
    home = stack.enter_context(socket_folder())
    # With a cluster description at hand, Ray does not ask the cloud for one.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {**EMBEDDED, "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    stack.enter_context(configured(settings, loopback=True))
    stack.enter_context(without_add_ons())
    import ray

    stack.callback(ray.shutdown)
    with (
        environment({"HOME": home, "PYTHONUSERBASE": site.getuserbase()}),
        _trimmed(workers, launcher),
    ):
        try:
            ray.init(
                address="local",
                include_dashboard=False,
                log_to_driver=False,
                logging_level=logging.ERROR,
                num_cpus=max(
                    workers, os.cpu_count() or 1
                ),  # Ray ends idle workers beyond this many.
                _temp_dir=home,
            )
        except Exception as error:  # Ray raises a bare one if its node takes over 30 s.
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise TielineError(
                f"The embedded Ray did not start: {cause}. The machine may be overloaded. Try "
                "again, or use the local runtime."
            ) from error


@contextmanager
def _trimmed(workers: int, launcher: Sequence[str]) -> Iterator[None]:
    """What `ray.init` has no arguments for."""
    from ray._private import node, services

    start_process = services.start_ray_process

    def start(command: list[str], *others: Any, **options: Any) -> Any:
        return start_process([edited(word) for word in command], *others, **options)

    def edited(word: str) -> str:
        flag, _, value = word.partition("=")
        if flag == "--num_prestart_python_workers":
            return f"{flag}={workers}"
        if flag == "--python_worker_command" and launcher:
            script = os.path.join(os.path.dirname(node.__file__), "workers", "default_worker.py")
            own, launched = map(subprocess.list2cmdline, ([script], [*launcher, script]))
            return f"{flag}={value.replace(own, launched)}"
        return word

    with ExitStack() as stack:
        stack.enter_context(patch.object(services, "start_ray_process", start))
        for service in _UNUSED_SERVICES:
            stack.enter_context(patch.object(node.Node, service, lambda *_, **__: None))
        yield


def _join(stack: ExitStack, address: str) -> None:
    if address == "local" or "://" in address:
        raise InputError(f"address must be the head's HOST:PORT, or auto, not {address!r}")
    if address != "auto":  # Ray would go on trying for many minutes.
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"No Ray head answers at {address}, as HOST:PORT: {error}") from None
    stack.enter_context(configured(ALWAYS, loopback=False))
    import ray

    stack.callback(ray.shutdown)
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, ValueError, ray.exceptions.RayError) as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
