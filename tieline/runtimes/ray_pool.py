"""A pool of idle actors, which a session keeps warm between its calls."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError

from tieline.runtimes.ray_actors import AgentActor, CoordinatorActor

_HEALTH_CHECK_SECONDS = 10.0
"""An idle actor that takes longer than this to answer is replaced."""


@dataclass(frozen=True, kw_only=True)
class ActorSpec:
    """An actor's purpose and place. The pool reuses an actor only for an equal spec."""

    labels: tuple[tuple[str, str], ...]
    """Labels that the actor's node must have."""
    coordinator: bool = False
    zone: str | None = None
    """The only zone whose data the process may ever hold, if labels keep the zones apart."""
    user_code: bool = False
    """True if the actor runs the user's code, which may keep state in its modules or be edited
    before the next call. Such an actor is never reused."""


class ActorPool:
    """A thread-safe pool. An actor serves one run at a time, and ends with the pool."""

    def __init__(self) -> None:
        # No actor reserves a core: zones may outnumber cores, and mostly wait.
        self._agent = ray.remote(num_cpus=0, max_restarts=-1)(AgentActor)
        self._coordinator = ray.remote(num_cpus=0, max_concurrency=2)(CoordinatorActor)
        self._idle: defaultdict[ActorSpec, list[tuple[Any, Any]]] = defaultdict(list)
        """Idle actors, each with the call that empties it."""
        self._lock = threading.Lock()

    def take(self, specs: Sequence[ActorSpec]) -> list[Any]:
        """Return an empty actor for each spec, reusing an idle one if it still answers."""
        with self._lock:
            warm = {k: self._idle[spec].pop(0) for k, spec in enumerate(specs) if self._idle[spec]}
        actors = {k: self._new(spec) for k, spec in enumerate(specs) if k not in warm}
        checks = {k: [cleared, actor.loaded.remote()] for k, (actor, cleared) in warm.items()}
        calls = [call for pair in checks.values() for call in pair]
        ray.wait(calls, num_returns=len(calls), timeout=_HEALTH_CHECK_SECONDS)
        for k, (actor, _) in warm.items():
            try:
                ray.get(checks[k], timeout=0)
                actors[k] = actor
            except RayError:
                ray.kill(actor)
                actors[k] = self._new(specs[k])
        return [actors[k] for k in range(len(specs))]

    def give_back(self, spec: ActorSpec, actor: Any, reusable: bool) -> None:
        """Empty the actor and keep it, or kill it if it cannot be reused."""
        if spec.user_code or not reusable:
            ray.kill(actor)
            return
        with self._lock:
            self._idle[spec].append((actor, actor.clear.remote()))

    def close(self) -> None:
        if not ray.is_initialized():  # After a shutdown, any call would start a stock Ray.
            return
        with self._lock:
            for idle in self._idle.values():
                for actor, _ in idle:
                    ray.kill(actor)
            self._idle.clear()

    def _new(self, spec: ActorSpec) -> Any:
        kind = self._coordinator if spec.coordinator else self._agent
        return kind.options(label_selector=dict(spec.labels) or None).remote()
