"""Host a party in a Ray actor on the driver's node, where its keys and its folders are."""

from collections import deque
from collections.abc import Callable
from typing import Any

import ray
from ray.exceptions import RayActorError

from tieline.runtimes.ray_actors import drain
from tieline.runtimes.ray_runtime import supervise, this_node
from tieline.runtimes.remote.wire import Notify, PartyFactory, call_party
from tieline_protocol.errors import TielineError


class PartyActor:
    def __init__(self, make: PartyFactory) -> None:
        self._make, self._party = make, None
        self._news: deque[object] = deque()

    def call(self, method: str, *arguments: object) -> Any:
        if self._party is None:  # An error in a constructor would reach the driver as a death.
            self._party = self._make(self._news.append)
        return call_party(self._party, method, *arguments)

    def news(self) -> list[object]:
        return drain(self._news)


class RayHost:
    def __init__(self, make: Callable[[], PartyFactory], notify: Notify) -> None:
        self._make, self._notify = make, notify
        self._actor = self._new_actor()

    def call(self, method: str, *arguments: object) -> Any:
        try:
            return supervise(
                lambda: self._actor.call.remote(method, *arguments), self._poll, self._restart
            )
        except RayActorError:
            message = "This party's actor died again and again. It may be short of memory."
            raise TielineError(message) from None

    def close(self) -> None:
        ray.kill(self._actor)

    def _poll(self) -> None:
        for news in ray.get(self._actor.news.remote()):
            self._notify(news)

    def _restart(self) -> None:
        self.close()
        self._notify("This party's actor has died, and is started again.")
        self._actor = self._new_actor()

    def _new_actor(self) -> Any:
        actor = ray.remote(num_cpus=0, max_concurrency=2, label_selector=this_node())(PartyActor)
        return actor.remote(self._make())
