"""Starting Ray so that it talks to nobody but this machine, or joining a cluster.

A stock `ray.init()` listens on the LAN, looks up an outside address and asks cloud metadata
services about the machine, even with usage statistics off. Each setting here stops one of those.
"""

import logging
import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from tieline_protocol.errors import InputError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder, private files included.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LONGEST_FOLDER = 20
"""Ray puts Unix sockets some 85 characters below its folder, and their paths end at 107."""


@contextmanager
def connected(address: str | None, workers: int) -> Iterator[None]:
    """Ray, ready for use. One that the caller has started is used as it is, and left running."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    with ExitStack() as stack:
        if address is None:
            _embed(stack, workers)
        else:
            _join(stack, address)
        yield


def _embed(stack: ExitStack, workers: int) -> None:
    parent = (
        None if len(tempfile.gettempdir()) < _LONGEST_FOLDER - 10 or os.name == "nt" else "/tmp"
    )
    home = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="tl", dir=parent, ignore_cleanup_errors=True)
    )
    # With a cluster description at hand, Ray does not ask the cloud for one.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_USE_TLS": "0",
    }
    _configure(stack, settings, loopback=True)
    import ray

    stack.callback(ray.shutdown)
    with patch.dict(os.environ, {"HOME": home, "PYTHONUSERBASE": site.getuserbase()}):
        ray.init(
            address="local",
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
            num_cpus=workers,  # Ray starts this many worker processes ahead of need.
            _temp_dir=home,
        )


def _join(stack: ExitStack, address: str) -> None:
    if address == "local" or "://" in address:
        raise InputError(f"address must be the head's HOST:PORT, or auto, not {address!r}")
    if address != "auto":  # Ray would go on trying for many minutes.
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"No Ray head answers at {address}, as HOST:PORT: {error}") from None
    _configure(stack, {}, loopback=False)
    import ray

    stack.callback(ray.shutdown)
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, ValueError, ray.exceptions.RayError) as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None


def _configure(stack: ExitStack, settings: Mapping[str, str], loopback: bool) -> None:
    """Apply settings until the stack closes, also where Ray has read and kept earlier ones."""
    stack.callback(_reread_settings)
    stack.enter_context(patch.dict(os.environ, {**_ALWAYS, **settings}))
    from ray._private import ray_constants

    stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
    if loopback:
        stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    _reread_settings()


def _reread_settings() -> None:
    from ray import _raylet

    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()
