"""Keep one Ray and its warm actors for as long as a session or a call needs them.

A process can hold only one Ray, so calls that overlap in threads share it, in a session or not.
"""

import atexit
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

from tieline.runtimes.fork_server import ForkServer
from tieline.runtimes.ray_internals import can_fork
from tieline.runtimes.ray_start import EMBEDDED_SETTINGS, connected, is_running, socket_folder
from tieline.runtimes.status import announce
from tieline_protocol.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.runtimes.ray_pool import ActorPool

_WORKER_MODULES = ("ray", "tieline.runtimes.ray_internals", "tieline.runtimes.ray_actors")


@contextmanager
def session(*, address: str | None = None) -> Iterator[None]:
    """Keep one Ray and its warm workers for all the calls inside the block, from any thread.

    With `address`, as HOST:PORT, that is a cluster, and the calls need not name it again. A
    session inside another is part of it.
    """
    with shared_ray(address, is_session=True) as shared:
        shared.connect(workers=0)
        yield


class SharedRay:
    """This process's Ray. Until `connect`, at most the fork server runs, which is quick to end."""

    def __init__(self, address: str | None) -> None:
        self.address = address
        self.users = self.sessions = 0
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._fork_server: ForkServer | None = None
        self._pool: ActorPool | None = None
        if address is None and not is_running() and can_fork():
            folder = self._stack.enter_context(socket_folder())
            self._fork_server = ForkServer(folder, EMBEDDED_SETTINGS)
            self._stack.callback(self._fork_server.close)
        self.preload(_WORKER_MODULES)
        atexit.register(self.close)  # A notebook may enter a session and never leave it.

    def preload(self, modules: Iterable[str]) -> None:
        if self._fork_server is not None:
            self._fork_server.preload(modules)

    def connect(self, workers: int) -> "ActorPool":
        """Start or join Ray on the first call. `workers` is the number that the first run needs."""
        with self._lock:
            if self._pool is None:
                announce("Starting Ray" if self.address is None else f"Joining {self.address}")
                if self._fork_server is None:
                    ray = connected(self.address, workers)
                else:  # A fork is quick, and workers started ahead would only delay Ray's start.
                    ray = connected(None, 0, self._fork_server.launcher)
                on_main = threading.current_thread() is threading.main_thread()
                self._stack.enter_context(ray if on_main else _in_own_thread(ray))
                from tieline.runtimes.ray_pool import ActorPool

                self._pool = ActorPool()
                self._stack.callback(self._pool.close)
            elif not is_running():
                raise TielineError("Ray was shut down inside the session. Start a new session.")
            return self._pool

    def close(self) -> None:
        atexit.unregister(self.close)
        self._stack.close()


_lock = threading.RLock()
_shared: SharedRay | None = None


@contextmanager
def shared_ray(address: str | None, is_session: bool = False) -> Iterator[SharedRay]:
    """Share this process's Ray. The first caller creates it, and the last to leave closes it."""
    global _shared
    with _lock:
        shared = _shared = _shared or SharedRay(address)
        if address != shared.address and not (address is None and shared.sessions):
            raise InputError(
                f"This process is using {_describe(shared.address)}, and cannot also use "
                f"{_describe(address)}. End the session or the call that uses it first."
            )
        shared.users += 1
        shared.sessions += is_session
    try:
        yield shared
    finally:
        with _lock:
            shared.users -= 1
            shared.sessions -= is_session
            if not shared.users:
                _shared = None
                shared.close()


def _describe(address: str | None) -> str:
    return "an embedded Ray" if address is None else f"the Ray cluster at {address}"


@contextmanager
def _in_own_thread(ray: AbstractContextManager[None]) -> Iterator[None]:
    """Hold Ray in a dedicated thread: Linux kills its processes when the starting thread ends."""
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
