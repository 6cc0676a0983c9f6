"""The actors of the agents and the coordinator. Each can be emptied, and serve another run."""

import gc
import pickle
import sys
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError
from threadpoolctl import threadpool_limits

from tieline.runtimes.timeouts import Timeouts
from tieline_agents.agent import Agent
from tieline_coordinator.job import coordinate
from tieline_coordinator.loop.journal import JournalPlace
from tieline_protocol.codec import encode
from tieline_protocol.errors import ProtocolError

_RETRY_SECONDS = 0.2


class AgentActor:
    """The actor starts empty, also when Ray restarts it, and gets its agent from the driver."""

    def __init__(self) -> None:
        self._agent: Agent | None = None

    def load(self, factory: bytes, import_path: list[str]) -> None:
        if self._agent is None:
            sys.path += import_path
            self._agent = pickle.loads(factory)()
            threadpool_limits(1)

    def loaded(self) -> bool:
        return self._agent is not None

    def clear(self) -> None:
        self._agent = None
        gc.collect()

    def handle(self, request: bytes) -> bytes:
        return self._loaded_agent().handle(request)

    def results(self, run: str | None) -> object:
        return self._loaded_agent().results(run)

    def _loaded_agent(self) -> Agent:
        if self._agent is None:
            raise ProtocolError("the actor has no agent")
        return self._agent


class CoordinatorActor:
    """One thread runs the job, while another answers the driver's `news`."""

    def __init__(self) -> None:
        self._transport: _Transport | None = None
        self._progress: deque[bytes] = deque()
        threadpool_limits(1)

    def load(self, agents: dict[str, Any], timeout: float | None) -> None:
        self._transport = _Transport(agents, timeout)

    def loaded(self) -> bool:
        return self._transport is not None

    def clear(self) -> None:
        self._transport = None
        self._progress.clear()
        gc.collect()

    def run(self, job: bytes, storage: JournalPlace | None) -> bytes:
        assert self._transport is not None
        return coordinate(
            job, storage, self._transport, lambda step: self._progress.append(encode(step))
        )

    def news(self) -> tuple[list[bytes], list[str]]:
        """Return the progress since the last call, and the agents whose actors were found empty."""
        assert self._transport is not None
        return drain(self._progress), drain(self._transport.empty)


def drain(queue: deque[Any]) -> list[Any]:
    return [queue.popleft() for _ in range(len(queue))]


class _Transport:
    queued_seconds = 0.0

    def __init__(self, agents: dict[str, Any], timeout: float | None) -> None:
        self._agents, self._timeouts = agents, Timeouts(timeout)
        self._starting = set(agents)
        self._away: set[str] = set()
        self.empty: deque[str] = deque()
        """Agents that the driver must load again, as their data may not pass the coordinator."""

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        self._await_start_up(requests.keys() & self._starting)
        start = time.monotonic()
        calls = {
            name: self._agents[name].handle.remote(data)
            for name, data in requests.items()
            if name not in self._starting
        }
        replies: dict[str, bytes | None] = dict.fromkeys(requests)
        for name, call in calls.items():
            replies[name] = self._await_reply(name, call, requests[name], start)
        if all(replies.values()):  # Otherwise the time includes a wait in vain.
            elapsed = time.monotonic() - start
            for name, request in requests.items():
                self._timeouts.answered(name, request, elapsed)
        return replies

    def _await_reply(self, name: str, call: Any, request: bytes, start: float) -> bytes | None:
        if _is_done(call, start + self._timeouts.seconds(name)):
            with suppress(RayError):  # It has died, or has been restarted and is empty.
                return bytes(ray.get(call))
        else:
            self._timeouts.hung(name, request)
            ray.kill(self._agents[name], no_restart=False)
        self._starting.add(name)
        return None

    def _await_start_up(self, names: set[str]) -> None:
        """Wait for these agents to be loaded. The wait counts against no reply's timeout."""
        start, timeouts = time.monotonic(), self._timeouts
        for name in names:
            # A node that is gone for good should not cost the long wait at every try.
            seconds = timeouts.seconds(name) if name in self._away else timeouts.start_up
            if self._comes_up(name, start + seconds):
                self._starting.discard(name)
                self._away.discard(name)
            else:
                self._away.add(name)
                ray.kill(self._agents[name], no_restart=False)

    def _comes_up(self, name: str, deadline: float) -> bool:
        deadline = max(deadline, time.monotonic() + _RETRY_SECONDS)
        while _is_done(call := self._agents[name].loaded.remote(), deadline):
            with suppress(RayError):  # It is restarting, or its node is away.
                if ray.get(call):
                    return True
                self.empty.append(name)
            if time.monotonic() > deadline:
                break
            time.sleep(_RETRY_SECONDS)
        return False


def _is_done(call: Any, deadline: float) -> bool:
    return bool(ray.wait([call], timeout=max(deadline - time.monotonic(), 0))[0])
