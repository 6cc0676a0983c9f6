"""Host a party (the coordinator or an operator) in this process, or on its own embedded Ray."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from tieline.choices import RuntimeName
from tieline.runtimes.factory_code import modules_of, tieline_modules
from tieline.runtimes.remote.wire import Notify, PartyFactory
from tieline_protocol.errors import InputError


class Host(Protocol):
    def call(self, method: str, *arguments: object) -> Any:
        """Call a method of the party. If its process dies, create the party anew and call again."""


class _LocalHost:
    def __init__(self, party: Any) -> None:
        self._party = party

    def call(self, method: str, *arguments: object) -> Any:
        with threadpool_limits(1):  # As in an actor, so that sums round in the same way.
            return getattr(self._party, method)(*arguments)


@contextmanager
def hosted(
    runtime: RuntimeName, make: Callable[[], PartyFactory], notify: Notify
) -> Iterator[Host]:
    """Host the party. Each restart calls `make` again, which can thus pass on earlier news."""
    if runtime == "local":
        with closing(make()(notify)) as party:
            yield _LocalHost(party)
        return
    from tieline.runtimes.sessions import shared_ray

    with shared_ray(None) as shared:
        if shared.address is not None:
            raise InputError(
                f"This session is on the cluster at {shared.address}, whose members could read "
                "this party's key. Leave the session, or use the local runtime."
            )
        shared.preload(tieline_modules(modules_of(make())))
        shared.connect(workers=1)
        from tieline.runtimes.remote.ray_host import RayHost

        with closing(RayHost(make, notify)) as host:
            yield host
