"""Where a party's end of the connections lives: in this process, or in an actor of its own Ray."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from tieline.choices import RuntimeName
from tieline.runtimes.factory_code import modules_of, own
from tieline.runtimes.remote.wire import AgentFactory, Tell
from tieline_protocol.errors import InputError


class Host(Protocol):
    def call(self, method: str, *arguments: object) -> Any:
        """Of the party. One whose process dies is made anew, and called again."""


class _Here:
    def __init__(self, party: Any) -> None:
        self._party = party

    def call(self, method: str, *arguments: object) -> Any:
        with threadpool_limits(1):  # As in an actor, so that sums round in the same way.
            return getattr(self._party, method)(*arguments)


@contextmanager
def hosted(runtime: RuntimeName, make: Callable[[], AgentFactory], hear: Tell) -> Iterator[Host]:
    """`make` is asked again at each restart, so that it can pass on what the driver has heard."""
    if runtime == "local":
        with closing(make()(hear)) as party:
            yield _Here(party)
        return
    from tieline.runtimes.sessions import shared_ray

    with shared_ray(None) as shared:
        if shared.address is not None:
            raise InputError(
                f"This session is on the cluster at {shared.address}, whose members could read "
                "this party's key. Leave the session, or use the local runtime."
            )
        shared.preload(own(modules_of(make())))
        shared.connect(workers=1)
        from tieline.runtimes.remote.ray_host import RayHost

        with closing(RayHost(make, hear)) as host:
            yield host
