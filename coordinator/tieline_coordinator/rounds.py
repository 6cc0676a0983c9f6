"""The round loop that every method runs on: it counts, checks replies and reports progress."""

import time
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Protocol, TypeVar

import numpy as np

from tieline_coordinator.outcome import Answer, Infeasible, Outcome, Progress, Status, Stop
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Refusal, Reply, Request
from tieline_protocol.text import listed

R = TypeVar("R", bound=Reply)

Shapes = Callable[[str], Mapping[str, tuple[int, ...]]]
"""For an agent, the shape that each array of its reply must have."""


class Transport(Protocol):
    """Carries bytes to the agents. The runtimes implement it."""

    queued_seconds: float
    """Time spent on agents one after another that separate machines would not have spent."""

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Each agent's reply, or None if it died."""


class Rounds:
    def __init__(self, transport: Transport, report: Callable[[Progress], None]) -> None:
        self.count = 0
        self.limit = 0
        self.advice = ""
        """What to try, should the run reach its limit."""
        self._transport = transport
        self._report = report
        self._history: list[Progress] = []
        self._number = 0
        self._answered: dict[str, int] = {}
        self._bytes = 0
        self._started = self._clocks()

    def ask(
        self, requests: Mapping[str, Request], expect: type[R], shapes: Shapes | None = None
    ) -> dict[str, R]:
        """One round: a request to each agent, and its reply."""
        self.begin_round()
        return self.exchange(requests, expect, shapes)

    def begin_round(self) -> None:
        if self.count == 0:
            self._started = self._clocks()
        if self.count >= self.limit:
            raise Stop("round_limit", f"Not converged in {self.count} rounds. {self.advice}")
        self.count += 1

    def exchange(
        self, requests: Mapping[str, Request], expect: type[R], shapes: Shapes | None = None
    ) -> dict[str, R]:
        """An exchange that is no round by itself: set-up, part of a sweep, the last collection."""
        self._number += 1
        sent = {
            name: encode(Envelope(self._number, self._answered.get(name, -1), request))
            for name, request in requests.items()
        }
        replies: dict[str, R] = {}
        refusals: dict[str, Refusal] = {}
        for name, data in self._transport.exchange(sent).items():
            if data is None:
                raise Stop("agent_lost", f"The agent of {name} was lost.")
            self._bytes += len(sent[name]) + len(data)
            try:
                reply = _checked(data, self._number, expect, shapes(name) if shapes else {})
            except ProtocolError as error:
                raise Stop("agent_lost", f"The reply of {name} was rejected: {error}.") from None
            self._answered[name] = self._number
            if isinstance(reply, Refusal):
                refusals[name] = reply
            else:
                replies[name] = reply
        if refusals:
            raise _refused(refusals)
        return replies

    def record(self, **figures: float) -> None:
        """Note the figures of the round just done."""
        values = tuple(np.nan_to_num(list(figures.values()), nan=np.inf, posinf=np.inf).tolist())
        self._history.append(Progress(self.count, tuple(figures), values))
        self._report(self._history[-1])

    def outcome(self, status: Status, message: str, answer: Answer | None) -> Outcome:
        wall, critical = (
            now - then for now, then in zip(self._clocks(), self._started, strict=True)
        )
        return Outcome(
            status, message, answer, self.count, tuple(self._history), self._bytes, wall, critical
        )

    def _clocks(self) -> tuple[float, float]:
        now = time.perf_counter()
        return now, now - self._transport.queued_seconds


def _checked(
    data: bytes, number: int, expect: type[R], shapes: Mapping[str, tuple[int, ...]]
) -> R | Refusal:
    envelope = decode(data, Envelope)
    reply = envelope.message
    if envelope.number != number:
        raise ProtocolError("it answers another request")
    if isinstance(reply, Refusal):
        return reply
    if not isinstance(reply, expect):
        raise ProtocolError(f"it is not a {expect.__name__}")
    for name, shape in shapes.items():
        found = np.shape(attrgetter(name)(reply))
        if len(found) != len(shape) or any(
            n not in (m, -1) for m, n in zip(found, shape, strict=True)
        ):
            raise ProtocolError(f"its {name} has the wrong size")
    return reply


def _refused(refusals: Mapping[str, Refusal]) -> Exception:
    def reasons(*causes: str) -> str:
        named = (f"{name}: {r.reason}" for name, r in refusals.items() if r.cause in causes)
        return (text := listed(named, "; ")) and f"{text}."

    if text := reasons("input"):
        return InputError(text)
    if text := reasons("infeasible"):
        return Infeasible(f"Infeasible in {text}")
    if text := reasons("solver"):
        return Stop("stalled", f"A solver failed in {text} Try another method.")
    return Stop("agent_lost", f"A request was refused by {reasons('protocol', 'out_of_step')}")
