"""One Ray and its warm actors, for as long as a session or a call needs them.

A process can hold only one Ray, so calls that overlap in threads share it, in a session or not.
"""

import atexit
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

from tieline.runtimes.fork_server import CAN_FORK, ForkServer
from tieline.runtimes.ray_settings import EMBEDDED
from tieline.runtimes.ray_start import connected, is_running, socket_folder
from tieline.runtimes.status import announce
from tieline_protocol.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.runtimes.ray_pool import ActorPool

_EVERY_WORKER = ("ray", "tieline.runtimes.ray_settings", "tieline.runtimes.ray_roles")


@contextmanager
def session(*, address: str | None = None) -> Iterator[None]:
    """Keep one Ray and its warm workers for all the calls inside the block, from any thread.

    With `address`, as HOST:PORT, that is a cluster, and the calls need not name it again. A
    session inside another is part of it.
    """
    with shared_ray(address, lends_address=True) as shared:
        shared.connect(workers=0)
        yield


class SharedRay:
    """Until `connect`, only the fork server runs, and that can be ended at once."""

    def __init__(self, address: str | None) -> None:
        self.address = address
        self.users = self.sessions = 0
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._forks: ForkServer | None = None
        self._pool: ActorPool | None = None
        if CAN_FORK and address is None and not is_running():
            self._forks = ForkServer(self._stack.enter_context(socket_folder()), EMBEDDED)
            self._stack.callback(self._forks.close)
        self.preload(_EVERY_WORKER)
        atexit.register(self.close)  # A notebook may enter a session and never leave it.

    def preload(self, modules: Iterable[str]) -> None:
        if self._forks is not None:
            self._forks.preload(modules)

    def connect(self, workers: int) -> "ActorPool":
        """`workers` is how many the first run needs."""
        with self._lock:
            if self._pool is None:
                announce("Starting Ray" if self.address is None else f"Joining {self.address}")
                if self._forks is None:
                    ray = connected(self.address, workers)
                else:  # A fork is quick, and Ray would hold up its start for those made ahead.
                    ray = connected(None, 0, self._forks.launcher)
                on_main = threading.current_thread() is threading.main_thread()
                self._stack.enter_context(ray if on_main else _in_own_thread(ray))
                from tieline.runtimes.ray_pool import ActorPool

                self._pool = ActorPool()
                self._stack.callback(self._end_actors)
            elif not is_running():
                raise TielineError("Ray was shut down inside the session. Start a new session.")
            return self._pool

    def close(self) -> None:
        atexit.unregister(self.close)
        self._stack.close()

    def _end_actors(self) -> None:
        assert self._pool is not None
        if is_running():  # The caller may have shut Ray down, and a call would start a stock one.
            self._pool.close()


_lock = threading.RLock()
_shared: SharedRay | None = None


@contextmanager
def shared_ray(address: str | None, lends_address: bool = False) -> Iterator[SharedRay]:
    """The first to enter sets it up, and the last to leave ends it."""
    global _shared
    with _lock:
        shared = _shared = _shared or SharedRay(address)
        if address != shared.address and not (address is None and shared.sessions):
            raise InputError(
                f"This process is using {_named(shared.address)}, and cannot also use "
                f"{_named(address)}. End the session or the call that uses it first."
            )
        shared.users += 1
        shared.sessions += lends_address
    try:
        yield shared
    finally:
        with _lock:
            shared.users -= 1
            shared.sessions -= lends_address
            if not shared.users:
                _shared = None
                shared.close()


def _named(address: str | None) -> str:
    return "an embedded Ray" if address is None else f"the Ray cluster at {address}"


@contextmanager
def _in_own_thread(ray: AbstractContextManager[None]) -> Iterator[None]:
    """Linux ends Ray's processes with the thread that started them, which others may outlast."""
    entered: Future[None] = Future()
    released = threading.Event()

    def hold() -> None:
        try:
            with ray:
                entered.set_result(None)
                released.wait()
        except BaseException as error:
            if entered.done():
                raise
            entered.set_exception(error)

    holder = threading.Thread(target=hold, daemon=True)
    holder.start()
    try:
        yield entered.result()
    finally:
        released.set()
        holder.join()
