"""Starts the runtime that the user chose. Ray is imported only if it is that one."""

from collections.abc import Iterator
from contextlib import contextmanager

from tieline.runtimes.interface import Makers, Placement, Runtime
from tieline.runtimes.local import LocalRuntime


@contextmanager
def started(placement: Placement, makers: Makers) -> Iterator[Runtime]:
    if placement.runtime == "local":
        yield LocalRuntime(makers)
        return
    from tieline.runtimes.ray_start import connected

    with connected(placement.address, workers=len(makers) + 1):
        from tieline.runtimes.ray_actors import RayRuntime

        runtime = RayRuntime(makers, placement)
        try:
            yield runtime
        finally:
            runtime.close()
