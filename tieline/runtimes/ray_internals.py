"""Every call into Ray's private API and every patch of it, with the releases that they fit.

A stock `ray.init()` listens on the LAN, looks up an outside address and asks cloud metadata
services about the machine, even with usage statistics off. No public option prevents that.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from importlib import metadata
from typing import Any
from unittest.mock import patch

from tieline_protocol.errors import InputError

LOOPBACK_RELEASES = ("2.55", "2.56", "2.57", "2.58", "2.59", "2.60", "2.61")
"""Releases that strace has shown to stay on loopback. docs/cluster.md says how to add one."""
FORK_RELEASES = ("2.61",)
"""Releases on which the fork server is tested. It hangs on 2.55 and on 2.60."""
_UV_FLAG = "ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV"
_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
"""The dashboard's server (which queries cloud metadata), the autoscaler and the log forwarder."""


def can_fork() -> bool:
    """Return whether the fork server may start the workers. This does not import Ray.

    Windows has no fork, and macOS's system libraries do not survive one.
    """
    try:
        return sys.platform == "linux" and _release(metadata.version("ray")) in FORK_RELEASES
    except metadata.PackageNotFoundError:
        return False


def patch_for_embedding(
    stack: ExitStack, folder: str, workers: int, launcher: Sequence[str]
) -> Callable[..., object]:
    """Keep Ray on loopback until the stack closes, or raise `InputError` if that is not assured.

    Return a `ray.init` that keeps its files in `folder`, starts `workers` processes ahead of need,
    and starts every worker through `launcher`.
    """
    import ray

    if _release(ray.__version__) not in LOOPBACK_RELEASES:
        tested = f"{LOOPBACK_RELEASES[0]} to {LOOPBACK_RELEASES[-1]}"
        raise _refusal(ray.__version__, f"that is tested only with Ray {tested}")
    try:
        reload_settings()
        # Ray reads these two flags when it is imported, which the caller may have done already.
        stack.enter_context(patch(_UV_FLAG, False))
        stack.enter_context(patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
        stack.enter_context(without_add_ons())
        stack.enter_context(_with_worker_options(workers, launcher))
        for service in _UNUSED_SERVICES:
            stack.enter_context(patch(f"ray._private.node.Node.{service}", lambda *_, **__: None))
    except (ImportError, AttributeError) as error:
        raise _refusal(ray.__version__, f"this build lacks a hook for that ({error})") from None
    return partial(ray.init, address="local", _temp_dir=folder)


def patch_for_joining(stack: ExitStack) -> None:
    """Make Ray follow the environment where its hooks allow. Any release may join a cluster."""
    try_reload_settings()
    with suppress(ImportError, AttributeError):
        stack.enter_context(patch(_UV_FLAG, False))


def reload_settings() -> None:
    """Make Ray's core read its settings and its token from the environment again."""
    from ray import _raylet

    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()


def try_reload_settings() -> None:
    with suppress(ImportError, AttributeError):
        reload_settings()


def without_add_ons() -> AbstractContextManager[object]:
    """Stop Ray from importing pydantic and Arrow, which is most of a forked worker's start-up."""
    return patch("ray.util.serialization_addons.apply", lambda _: None)


def _with_worker_options(workers: int, launcher: Sequence[str]) -> AbstractContextManager[object]:
    """Edit the raylet's command line, since `ray.init` has no arguments for these options."""
    from ray._private import services

    start_process = services.start_ray_process
    script = os.path.join(os.path.dirname(services.__file__), "workers", "default_worker.py")

    def start(command: list[str], *arguments: Any, **options: Any) -> Any:
        return start_process([edited(word) for word in command], *arguments, **options)

    def edited(word: str) -> str:
        flag, _, value = word.partition("=")
        if flag == "--num_prestart_python_workers":
            return f"{flag}={workers}"
        if flag == "--python_worker_command" and launcher:
            plain, launched = map(subprocess.list2cmdline, ([script], [*launcher, script]))
            return f"{flag}={value.replace(plain, launched)}"
        return word

    return patch.object(services, "start_ray_process", start)


def _release(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _refusal(version: str, cause: str) -> InputError:
    return InputError(
        f"Tieline will not start Ray {version}. It must keep an embedded Ray from contacting other "
        f"machines, and {cause}. Give --runtime local, join a cluster with --address, or install "
        f"a tested release: pip install 'ray=={LOOPBACK_RELEASES[-1]}.*'"
    )
