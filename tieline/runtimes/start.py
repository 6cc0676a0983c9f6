"""Start the runtime that the user chose. The local runtime does not import Ray."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext

from tieline.runtimes.factory_code import modules_of, tieline_modules
from tieline.runtimes.interface import Factories, Placement, Runtime
from tieline.runtimes.local import LocalRuntime


def head_start(runtime: str, address: str | None) -> AbstractContextManager[object]:
    """Let the fork server import the workers' libraries while the caller reads its case."""
    if runtime != "ray":
        return nullcontext()
    from tieline.runtimes.sessions import shared_ray

    return shared_ray(address)


@contextmanager
def started(placement: Placement, factories: Factories) -> Iterator[Runtime]:
    if placement.runtime == "local":
        yield LocalRuntime(factories)
        return
    from tieline.runtimes.sessions import shared_ray

    with shared_ray(placement.address) as shared:
        shared.preload(tieline_modules(modules_of(dict(factories))))
        pool = shared.connect(workers=len(factories) + 1)
        from tieline.runtimes.ray_runtime import RayRuntime

        with closing(RayRuntime(factories, placement, pool)) as runtime:
            yield runtime
