"""Ray's settings, which it takes from the environment.

A stock `ray.init()` listens on the LAN, looks up an outside address and asks cloud metadata
services about the machine, even with usage statistics off.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from unittest.mock import patch

from tieline.runtimes.patience import START_UP_SECONDS

ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder, private files included.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
EMBEDDED = {
    **ALWAYS,
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On any system, this keeps Ray on loopback.
    "RAY_AUTH_MODE": "token",
    "RAY_USE_TLS": "0",
    # By default this is the number of cores. Ray starts no more workers at a time, and warns once
    # there are some four times as many. Here a worker for each zone is meant.
    "RAY_worker_maximum_startup_concurrency": "1000",
    "RAY_worker_register_timeout_seconds": f"{START_UP_SECONDS:.0f}",
    # These feed the dashboard.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")


@contextmanager
def configured(settings: Mapping[str, str], loopback: bool) -> Iterator[None]:
    """Apply settings for a while, also where Ray has read and kept earlier ones."""
    with ExitStack() as stack:
        stack.callback(reread_settings)
        stack.enter_context(environment(settings))
        from ray._private import ray_constants

        stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        if loopback:
            stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        reread_settings()
        yield


@contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Only these and Ray's own are put back. Others that the caller sets during a session stay."""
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


def without_add_ons() -> AbstractContextManager[object]:
    """Where pydantic and Arrow are installed, Ray imports them into every process, in case it has
    to send their objects. That is most of what a forked worker's start would cost."""
    return patch("ray.util.serialization_addons.apply", lambda _: None)


def reread_settings() -> None:
    from ray import _raylet

    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()
