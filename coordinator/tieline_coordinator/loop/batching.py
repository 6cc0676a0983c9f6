"""Runs several solves in step, so that their requests travel together and share their rounds.

Each subproblem is an ordinary method on `Rounds` of its own. It runs in a thread only so that it can wait
for its replies: one subproblem runs at a time, in a fixed order, so a run is as repeatable as without.
"""

from collections.abc import Callable, Mapping
from threading import Semaphore, Thread
from typing import Generic, TypeVar

from tieline_coordinator.loop.channel import Check
from tieline_coordinator.loop.outcome import Progress, Stop
from tieline_coordinator.loop.rounds import Budget, Rounds
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Refusal, Reply, Request
from tieline_protocol.messages.subproblems import Batch, Batched

T = TypeVar("T")

_WORST_OF = ("primal_residual", "dual_residual", "duality_gap", "search_gap", "rho")
"""The figures that mean something as the largest over the subproblems."""


class SubproblemStopped(Exception):
    def __init__(self, subproblem: int, stop: Stop) -> None:
        self.subproblem, self.stop = subproblem, stop


class _Abandoned(BaseException):
    """Unwinds a subproblem whose run is over."""


class _Subproblem(Generic[T]):
    """It is the `Delivery` of its own rounds."""

    def __init__(self, solve: Callable[[Rounds], T], budget: Budget) -> None:
        self.progress: list[Progress] = []
        self.rounds = Rounds(self, budget, self.progress.append)
        self.requests: Mapping[str, Request] = {}
        self.check: Check = lambda name, reply: None
        self.answers: list[T] = []
        self.error: BaseException | None = None
        self._replies: dict[str, Reply] | None = None
        self._resumed, self._paused = Semaphore(0), Semaphore(0)
        Thread(target=self._run, args=(solve,), daemon=True).start()

    def advance(self, replies: dict[str, Reply]) -> None:
        """Until it has new `requests`, or has ended with none."""
        self._replies, self.requests = replies, {}
        self._resumed.release()
        self._paused.acquire()

    def abandon(self) -> None:
        self._replies = None
        self._resumed.release()

    def deliver(
        self, requests: Mapping[str, Request], check: Check, round_: int
    ) -> dict[str, Reply]:
        self.requests, self.check = requests, check
        self._paused.release()
        return self._wait()

    def _wait(self) -> dict[str, Reply]:
        self._resumed.acquire()
        replies, self._replies = self._replies, None
        if replies is None:
            raise _Abandoned
        return replies

    def _run(self, solve: Callable[[Rounds], T]) -> None:
        try:
            self._wait()
            self.answers.append(solve(self.rounds))
        except BaseException as error:
            self.error = error
        self._paused.release()


def solve_batched(
    rounds: Rounds, solves: Mapping[int, Callable[[Rounds], T]], budget: Budget
) -> dict[int, T]:
    """Each subproblem's answer. Raises `SubproblemStopped` as soon as one of them has none."""
    subproblems, first = (
        {number: _Subproblem(solve, budget) for number, solve in solves.items()},
        rounds.count,
    )
    for subproblem in subproblems.values():
        subproblem.rounds.batched_solves = len(subproblems)
    replies: dict[int, dict[str, Reply]] = {number: {} for number in subproblems}
    try:
        while replies:
            for number, own in replies.items():
                subproblems[number].advance(own)
                if isinstance(error := subproblems[number].error, Stop):
                    raise SubproblemStopped(number, error)
                if error is not None:
                    raise error
            _report(rounds, [subproblems[number] for number in replies])
            waiting = {
                number: subproblems[number] for number in replies if subproblems[number].requests
            }
            while rounds.count < first + max(
                subproblems[number].rounds.count for number in replies
            ):
                rounds.begin_round()
            replies = _exchange(rounds, waiting) if waiting else {}
    finally:
        for subproblem in subproblems.values():
            subproblem.abandon()
    return {number: subproblem.answers[0] for number, subproblem in subproblems.items()}


def _exchange(
    rounds: Rounds, subproblems: Mapping[int, _Subproblem[T]]
) -> dict[int, dict[str, Reply]]:
    by_agent: dict[str, dict[int, Request]] = {}
    for number, subproblem in subproblems.items():
        for name, request in subproblem.requests.items():
            by_agent.setdefault(name, {})[number] = request

    def check(name: str, reply: Reply) -> None:
        if not isinstance(reply, Batched) or len(reply.replies) != len(by_agent[name]):
            raise ProtocolError("it does not give a reply for each period")
        for number, own in zip(by_agent[name], reply.replies, strict=True):
            if not isinstance(own, Refusal):
                subproblems[number].check(name, own)
            elif own.cause in ("protocol", "out_of_step"):
                raise ProtocolError("it refuses the request for one period")

    batches = {name: Batch(tuple(own), tuple(own.values())) for name, own in by_agent.items()}
    replies: dict[int, dict[str, Reply]] = {number: {} for number in subproblems}
    for name, reply in rounds.delivery.deliver(batches, check, rounds.count).items():
        for place, number in enumerate(by_agent[name]):
            replies[number][name] = reply.replies[place] if isinstance(reply, Batched) else reply
    return replies


def _report(rounds: Rounds, subproblems: list[_Subproblem[T]]) -> None:
    worst: dict[str, float] = {}
    for subproblem in subproblems:
        while subproblem.progress:
            progress = subproblem.progress.pop()
            for name, value in zip(progress.names, progress.values, strict=True):
                if name in _WORST_OF:
                    worst[name] = max(value, worst.get(name, value))
    if worst:
        rounds.record(**worst)
