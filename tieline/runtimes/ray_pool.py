"""The actors that wait, empty, for a session's next call."""

import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import ray
from ray.exceptions import RayError

from tieline.runtimes.ray_roles import AgentActor, CoordinatorActor

_ROLL_CALL_SECONDS = 10.0
"""An idle actor that takes longer to answer is replaced."""


@dataclass(frozen=True, kw_only=True)
class Post:
    """What an actor is for. It never serves at another."""

    coordinates: bool
    labels: tuple[tuple[str, str], ...]
    """Those that its node must have."""
    zone: str | None = None
    """Where labels say who may see what, the one zone whose data its process ever holds."""
    foreign: bool = False
    """It runs the caller's own code, which may keep state in its modules, or be edited before the
    next call. So its actor is new, and serves once."""

    @classmethod
    def of_agent(cls, zone: str, labels: Mapping[str, str], foreign: bool) -> Self:
        own = zone if labels else None
        return cls(coordinates=False, labels=tuple(labels.items()), zone=own, foreign=foreign)

    @classmethod
    def of_coordinator(cls, labels: Mapping[str, str]) -> Self:
        return cls(coordinates=True, labels=tuple(labels.items()))


class ActorPool:
    """Any thread may use it. An actor serves one run at a time, and ends with the pool."""

    def __init__(self) -> None:
        # No actor reserves a core: zones may outnumber cores, and mostly wait.
        self._agent = ray.remote(num_cpus=0, max_restarts=-1)(AgentActor)
        self._coordinator = ray.remote(num_cpus=0, max_concurrency=2)(CoordinatorActor)
        self._idle: defaultdict[Post, list[tuple[Any, Any]]] = defaultdict(list)
        """Each actor, with the call that empties it."""
        self._lock = threading.Lock()

    def take(self, posts: Sequence[Post]) -> list[Any]:
        """An empty actor for each: a warm one if there is one that still answers."""
        with self._lock:
            warm = {k: self._idle[p].pop(0) for k, p in enumerate(posts) if self._idle[p]}
        actors = {k: self._new(post) for k, post in enumerate(posts) if k not in warm}
        checks = {k: [cleared, actor.loaded.remote()] for k, (actor, cleared) in warm.items()}
        calls = [call for pair in checks.values() for call in pair]
        ray.wait(calls, num_returns=len(calls), timeout=_ROLL_CALL_SECONDS)
        for k, (actor, _) in warm.items():
            try:
                ray.get(checks[k], timeout=0)
                actors[k] = actor
            except RayError:
                ray.kill(actor)
                actors[k] = self._new(posts[k])
        return [actors[k] for k in range(len(posts))]

    def give_back(self, post: Post, actor: Any, settled: bool) -> None:
        """Unless its run has `settled`, the actor may still be at work, and is ended."""
        if post.foreign or not settled:
            ray.kill(actor)
            return
        with self._lock:
            self._idle[post].append((actor, actor.clear.remote()))

    def close(self) -> None:
        with self._lock:
            for idle in self._idle.values():
                for actor, _ in idle:
                    ray.kill(actor)
            self._idle.clear()

    def _new(self, post: Post) -> Any:
        kind = self._coordinator if post.coordinates else self._agent
        return kind.options(label_selector=dict(post.labels) or None).remote()
