"""The round loop that every method runs on: it counts, checks replies and reports progress."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Final, Protocol, TypeVar

import numpy as np

from tieline_coordinator.loop.channel import Check, ReliableChannel
from tieline_coordinator.loop.outcome import Infeasible, Outcome, Progress, Stop, Traffic
from tieline_protocol.errors import InputError, ProtocolError, listed
from tieline_protocol.messages.base import Refusal, Reply, Request

R = TypeVar("R", bound=Reply)

Shapes = Callable[[str], Mapping[str, tuple[int, ...]]]
"""A function from an agent's name to the shape of each array in its reply. -1 is any size."""


class SolverFailed(Stop):
    """An agent's solver could not answer one request. It may still answer another."""


@dataclass(frozen=True, kw_only=True)
class Budget:
    rounds: int
    advice: str
    """Advice for the user, should the run use all its rounds."""

    def times(self, factor: int) -> "Budget":
        return replace(self, rounds=factor * self.rounds)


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
        """The number of solves, this one included, that share each message."""
        self._report = report

    def ask(
        self, requests: Mapping[str, Request], expect: type[R], shapes: Shapes | None = None
    ) -> dict[str, R]:
        """Run one round: send each agent a request, and return the replies."""
        self.begin_round()
        return self.exchange(requests, expect, shapes)

    def extend(self, rounds: int) -> None:
        """Raise the round limit, once the agents have shown how much there is to do."""
        self.budget = replace(self.budget, rounds=max(rounds, self.budget.rounds))

    def begin_round(self) -> None:
        if self.count >= self.budget.rounds:
            raise Stop("round_limit", f"Not converged in {self.count} rounds. {self.budget.advice}")
        self.count += 1

    def exchange(
        self, requests: Mapping[str, Request], expect: type[R], shapes: Shapes | None = None
    ) -> dict[str, R]:
        """Exchange messages without counting a round, as in set-up or within a sweep."""

        def check(name: str, reply: Reply) -> None:
            if not isinstance(reply, expect):
                raise ProtocolError(f"its reply is not a {expect.wire_name}")
            for field, shape in (shapes(name) if shapes else {}).items():
                actual = np.shape(attrgetter(field)(reply))
                if len(actual) != len(shape) or any(
                    n not in (m, -1) for m, n in zip(actual, shape, strict=True)
                ):
                    raise ProtocolError(f"its {field} has the wrong size")

        replies = self.delivery.deliver(requests, check, self.count)
        if refusals := {name: r for name, r in replies.items() if isinstance(r, Refusal)}:
            raise _refusal_error(refusals)
        return {name: reply for name in requests if isinstance(reply := replies[name], expect)}

    def record(self, **figures: float) -> None:
        """Note the figures of the round just done."""
        values = tuple(np.inf if np.isnan(value) else float(value) for value in figures.values())
        self._report(Progress(self.count, tuple(figures), values))


class TimedRounds(Rounds):
    """The rounds of a whole job, with the clocks and the history that its outcome reports."""

    def __init__(
        self, channel: ReliableChannel, budget: Budget, report: Callable[[Progress], None]
    ) -> None:
        def note_progress(progress: Progress) -> None:
            self._history.append(progress)
            report(progress)

        super().__init__(channel, budget, note_progress)
        self._channel = channel
        self._history: list[Progress] = []
        self._started = self._clocks()

    def begin_round(self) -> None:
        if self.count == 0:
            self._started = self._clocks()
        super().begin_round()

    def measured(self, outcome: Outcome) -> Outcome:
        """Return the outcome with the job's rounds, history, traffic and times."""
        wall, critical = np.subtract(self._clocks(), self._started).tolist()
        traffic = tuple(Traffic(*key, *totals) for key, totals in self._channel.traffic.items())
        return replace(
            outcome,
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


def _refusal_error(refusals: Mapping[str, Refusal]) -> Exception:
    def reasons(cause: str) -> str:
        return listed(
            (f"zone {name}: {r.reason}" for name, r in refusals.items() if r.cause == cause), "; "
        )

    if text := reasons("input"):
        return InputError(f"In {text}.")
    if text := reasons("infeasible"):
        return Infeasible(f"Infeasible in {text}.", conflict=f"It fails in {text}.")
    return SolverFailed("stalled", f"A solver failed in {reasons('solver')}. Try another method.")
