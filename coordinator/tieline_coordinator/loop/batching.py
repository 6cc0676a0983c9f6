"""Run several subproblems in step, so that their requests travel together and share rounds.

Each subproblem is an ordinary solve on `Rounds` of its own. It has a thread only so that it can
wait for its replies. One thread runs at a time, in a fixed order, so a run stays repeatable.
"""

from collections.abc import Callable, Mapping
from functools import partial
from threading import Semaphore, Thread
from typing import Generic, TypeVar

from tieline_coordinator.loop.channel import Check
from tieline_coordinator.loop.outcome import Progress, Stop
from tieline_coordinator.loop.rounds import Budget, Rounds
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Refusal, Reply, Request
from tieline_protocol.messages.subproblems import Batch, BatchReply

T = TypeVar("T")

_WORST_OF = ("primal_residual", "dual_residual", "duality_gap", "search_gap", "rho")
"""The progress figures that are reported as the largest over the subproblems."""


class SubproblemStopped(Exception):
    def __init__(self, subproblem: int, stop: Stop) -> None:
        self.subproblem, self.stop = subproblem, stop


class _Abandoned(BaseException):
    """Unwind the thread of a subproblem whose run is over."""


class _Subproblem(Generic[T]):
    """A solve in a thread. As the `Delivery` of its rounds, it pauses at every exchange."""

    def __init__(self, solve: Callable[[Rounds], T], budget: Budget) -> None:
        self.progress: list[Progress] = []
        self.rounds = Rounds(self, budget, self.progress.append)
        self.requests: Mapping[str, Request] = {}
        self.check: Check = lambda name, reply: None
        self.answer: T
        self.error: BaseException | None = None
        self._replies: dict[str, Reply] | None = None
        self._resumed, self._paused = Semaphore(0), Semaphore(0)
        Thread(target=self._run, args=(solve,), daemon=True).start()

    def advance(self, replies: dict[str, Reply]) -> None:
        """Run the solve until it has new `requests`, or has ended with none."""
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
            self.answer = solve(self.rounds)
        except BaseException as error:
            self.error = error
        self._paused.release()


def solve_batched(
    rounds: Rounds, solves: Mapping[int, Callable[[Rounds], T]], budget: Budget
) -> dict[int, T]:
    """Return each subproblem's answer. Raise `SubproblemStopped` as soon as one has none."""
    subproblems = {number: _Subproblem(solve, budget) for number, solve in solves.items()}
    for subproblem in subproblems.values():
        subproblem.rounds.batched_solves = len(subproblems)
    first_round = rounds.count
    replies: dict[int, dict[str, Reply]] = {number: {} for number in subproblems}
    try:
        while replies:
            running = {number: subproblems[number] for number in replies}
            for number, subproblem in running.items():
                subproblem.advance(replies[number])
                if isinstance(subproblem.error, Stop):
                    raise SubproblemStopped(number, subproblem.error)
                if subproblem.error is not None:
                    raise subproblem.error
            _report_worst(rounds, running)
            while rounds.count < first_round + max(s.rounds.count for s in running.values()):
                rounds.begin_round()
            if not (batches := _batches(running)):
                break
            check = partial(_check_batch, running, batches)
            replies = _unbatched(batches, rounds.delivery.deliver(batches, check, rounds.count))
    finally:
        for subproblem in subproblems.values():
            subproblem.abandon()
    return {number: subproblem.answer for number, subproblem in subproblems.items()}


def _batches(subproblems: Mapping[int, _Subproblem[T]]) -> dict[str, Batch]:
    by_agent: dict[str, dict[int, Request]] = {}
    for number, subproblem in subproblems.items():
        for name, request in subproblem.requests.items():
            by_agent.setdefault(name, {})[number] = request
    return {name: Batch(tuple(parts), tuple(parts.values())) for name, parts in by_agent.items()}


def _check_batch(
    subproblems: Mapping[int, _Subproblem[T]], batches: Mapping[str, Batch], name: str, reply: Reply
) -> None:
    if not isinstance(reply, BatchReply) or len(reply.replies) != len(batches[name].lanes):
        raise ProtocolError("it does not give a reply for each period")
    for number, part in zip(batches[name].lanes, reply.replies, strict=True):
        if not isinstance(part, Refusal):
            subproblems[number].check(name, part)
        elif part.cause in ("protocol", "out_of_step"):
            raise ProtocolError("it refuses the request for one period")


def _unbatched(
    batches: Mapping[str, Batch], replies: Mapping[str, Reply]
) -> dict[int, dict[str, Reply]]:
    """Sort the replies by subproblem. The refusal of a whole batch goes to each of its parts."""
    parts: dict[int, dict[str, Reply]] = {}
    for name, reply in replies.items():
        for place, number in enumerate(batches[name].lanes):
            part = reply.replies[place] if isinstance(reply, BatchReply) else reply
            parts.setdefault(number, {})[name] = part
    return dict(sorted(parts.items()))


def _report_worst(rounds: Rounds, subproblems: Mapping[int, _Subproblem[T]]) -> None:
    worst: dict[str, float] = {}
    for subproblem in subproblems.values():
        while subproblem.progress:
            progress = subproblem.progress.pop()
            for name, value in zip(progress.names, progress.values, strict=True):
                if name in _WORST_OF:
                    worst[name] = max(value, worst.get(name, value))
    if worst:
        rounds.record(**worst)
