"""The round loop that every method runs on: it counts, checks replies and reports progress."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Final, Protocol, TypeVar

import numpy as np

from tieline_coordinator.loop.channel import Check, ReliableChannel
from tieline_coordinator.loop.outcome import (
    Answer,
    Infeasible,
    Outcome,
    Progress,
    Status,
    Stop,
    Traffic,
)
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Refusal, Reply, Request
from tieline_protocol.text import listed

R = TypeVar("R", bound=Reply)

Shapes = Callable[[str], Mapping[str, tuple[int, ...]]]
"""For an agent, the shape that each array of its reply must have. -1 stands for any size."""


class SolverFailed(Stop):
    """An agent's solver could not answer one request. It may still answer another."""


@dataclass(frozen=True, kw_only=True)
class Budget:
    rounds: int
    advice: str
    """What to try, should the run use them all."""


class Delivery(Protocol):
    def deliver(
        self, requests: Mapping[str, Request], check: Check, round_: int
    ) -> dict[str, Reply]: ...


class Rounds:
    def __init__(
        self, delivery: Delivery, budget: Budget, report: Callable[[Progress], None]
    ) -> None:
        self.count = 0
        self.budget = budget
        self.delivery: Final = delivery
        self.batched_solves = 1
        """How many solves, this one included, share each message."""
        self._report = report

    def ask(
        self, requests: Mapping[str, Request], expect: type[R], shapes: Shapes | None = None
    ) -> dict[str, R]:
        """One round: a request to each agent, and its reply."""
        self.begin_round()
        return self.exchange(requests, expect, shapes)

    def extend(self, rounds: int) -> None:
        """For a method that learns only from the agents how much there is to do."""
        self.budget = replace(self.budget, rounds=max(rounds, self.budget.rounds))

    def begin_round(self) -> None:
        if self.count >= self.budget.rounds:
            raise Stop("round_limit", f"Not converged in {self.count} rounds. {self.budget.advice}")
        self.count += 1

    def exchange(
        self, requests: Mapping[str, Request], expect: type[R], shapes: Shapes | None = None
    ) -> dict[str, R]:
        """An exchange that is no round by itself: set-up, part of a sweep, the last collection."""

        def check(name: str, reply: Reply) -> None:
            if not isinstance(reply, expect):
                raise ProtocolError(f"its reply is not a {expect.__name__}")
            for field, shape in (shapes(name) if shapes else {}).items():
                found = np.shape(attrgetter(field)(reply))
                if len(found) != len(shape) or any(
                    n not in (m, -1) for m, n in zip(found, shape, strict=True)
                ):
                    raise ProtocolError(f"its {field} has the wrong size")

        replies = self.delivery.deliver(requests, check, self.count)
        if refusals := {name: own for name, own in replies.items() if isinstance(own, Refusal)}:
            raise _refused(refusals)
        return {name: own for name in requests if isinstance(own := replies[name], expect)}

    def record(self, **figures: float) -> None:
        """Note the figures of the round just done."""
        values = tuple(np.inf if np.isnan(value) else float(value) for value in figures.values())
        self._report(Progress(self.count, tuple(figures), values))


class TimedRounds(Rounds):
    """Those of a whole job, which end in its outcome."""

    def __init__(
        self, channel: ReliableChannel, budget: Budget, report: Callable[[Progress], None]
    ) -> None:
        def noted(progress: Progress) -> None:
            self._history.append(progress)
            report(progress)

        super().__init__(channel, budget, noted)
        self._channel = channel
        self._history: list[Progress] = []
        self._started = self._clocks()

    def begin_round(self) -> None:
        if self.count == 0:
            self._started = self._clocks()
        super().begin_round()

    def outcome(self, status: Status, message: str, answer: Answer | None) -> Outcome:
        wall, critical = np.subtract(self._clocks(), self._started).tolist()
        traffic = tuple(Traffic(*key, *tally) for key, tally in self._channel.traffic.items())
        return Outcome(
            status,
            message,
            answer,
            rounds=self.count,
            history=tuple(self._history),
            traffic=traffic,
            solve_seconds=wall,
            critical_path_seconds=critical,
            restored=self._channel.restored,
        )

    def _clocks(self) -> tuple[float, float]:
        now = time.perf_counter()
        return now, now - self._channel.transport.queued_seconds


def _refused(refusals: Mapping[str, Refusal]) -> Exception:
    def reasons(cause: str) -> str:
        return listed(
            (f"zone {name}: {r.reason}" for name, r in refusals.items() if r.cause == cause), "; "
        )

    if text := reasons("input"):
        return InputError(f"In {text}.")
    if text := reasons("infeasible"):
        return Infeasible(f"Infeasible in {text}.")
    return SolverFailed("stalled", f"A solver failed in {reasons('solver')}. Try another method.")
