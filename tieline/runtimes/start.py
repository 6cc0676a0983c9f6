"""Starts the runtime that the user chose. Ray is imported only if it is that one."""

from collections.abc import Iterator
from contextlib import contextmanager

from tieline.runtimes.factory_code import modules_of, own
from tieline.runtimes.interface import Factories, Placement, Runtime
from tieline.runtimes.local import LocalRuntime


@contextmanager
def head_start(runtime: str, address: str | None) -> Iterator[None]:
    """Have the workers' libraries load while the caller reads its case. Leaving ends that."""
    if runtime != "ray":
        yield
        return
    from tieline.runtimes.sessions import shared_ray

    with shared_ray(address):
        yield


@contextmanager
def started(placement: Placement, factories: Factories) -> Iterator[Runtime]:
    if placement.runtime == "local":
        yield LocalRuntime(factories)
        return
    from tieline.runtimes.sessions import shared_ray

    with shared_ray(placement.address) as shared:
        shared.preload(own(modules_of(dict(factories))))
        pool = shared.connect(workers=len(factories) + 1)
        from tieline.runtimes.ray_actors import RayRuntime

        runtime = RayRuntime(factories, placement, pool)
        try:
            yield runtime
        finally:
            runtime.close()
