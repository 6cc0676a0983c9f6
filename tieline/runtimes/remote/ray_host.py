"""A party as an actor, on the driver's node: that is where its keys and its folders are."""

from collections import deque
from collections.abc import Callable
from typing import Any

import ray
from ray.exceptions import RayActorError, RayTaskError
from threadpoolctl import threadpool_limits

from tieline.runtimes.ray_actors import this_node
from tieline.runtimes.ray_roles import drained
from tieline.runtimes.remote.wire import AgentFactory, Tell
from tieline_protocol.errors import TielineError

_POLL_SECONDS = 0.1
_RESTARTS = 5


class PartyActor:
    def __init__(self, make: AgentFactory) -> None:
        self._make, self._party = make, None
        self._news: deque[object] = deque()

    def call(self, method: str, *arguments: object) -> Any:
        if self._party is None:  # An error in a constructor would reach the driver as a death.
            self._party = self._make(self._news.append)
        with threadpool_limits(1):
            return getattr(self._party, method)(*arguments)

    def news(self) -> list[object]:
        return drained(self._news)


class RayHost:
    def __init__(self, make: Callable[[], AgentFactory], hear: Tell) -> None:
        self._make, self._hear = make, hear
        self._actor = self._new_actor()

    def call(self, method: str, *arguments: object) -> Any:
        for _ in range(1 + _RESTARTS):
            try:
                return self._call(method, arguments)
            except RayTaskError as error:
                if isinstance(error.cause, TielineError):
                    raise error.cause from None
                raise
            except RayActorError:
                self.close()
                self._hear("This party's actor has died, and is started again.")
                self._actor = self._new_actor()
        raise TielineError("This party's actor died again and again. It may be short of memory.")

    def close(self) -> None:
        ray.kill(self._actor)

    def _call(self, method: str, arguments: tuple[object, ...]) -> Any:
        call, finished = self._actor.call.remote(method, *arguments), False
        while not finished:
            finished = bool(ray.wait([call], timeout=_POLL_SECONDS)[0])
            for item in ray.get(self._actor.news.remote()):
                self._hear(item)
        return ray.get(call)

    def _new_actor(self) -> Any:
        actor = ray.remote(num_cpus=0, max_concurrency=2, label_selector=this_node())(PartyActor)
        return actor.remote(self._make())
