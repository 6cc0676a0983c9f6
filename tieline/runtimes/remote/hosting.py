"""Host a party (the coordinator or an operator) in this process, or on its own embedded Ray."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from tieline.choices import RuntimeName
from tieline.runtimes.factory_code import modules_of, tieline_modules
from tieline.runtimes.remote.wire import Notify, PartyFactory, call_party
from tieline_protocol.errors import InputError


@contextmanager
def hosted(
    runtime: RuntimeName, make: Callable[[], PartyFactory], notify: Notify
) -> Iterator[Callable[..., Any]]:
    """Host the party, and yield a function that calls one of its methods by name.

    If the party's process dies, it is created anew and called again. Each restart calls `make`
    again, which can thus pass on earlier news.
    """
    if runtime == "local":
        with closing(make()(notify)) as party:
            yield partial(call_party, party)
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
            yield host.call
