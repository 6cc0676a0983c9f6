"""The requests that bring one agent back. See `Level`."""

from collections import Counter
from dataclasses import dataclass, field, replace

from tieline_protocol.codec import decode
from tieline_protocol.messages.base import Envelope, Level, Request
from tieline_protocol.messages.subproblems import Batch

_WHOLE = -1
"""The subproblem of the requests that come in no batch."""


@dataclass
class _Subproblem:
    """By the numbers of its exchanges."""

    current: dict[int, Level] = field(default_factory=dict)
    kept: set[int] = field(default_factory=set)
    lasting: set[int] = field(default_factory=set)

    def add(self, number: int, request: Request) -> set[int]:
        """Returns the exchanges that no longer matter."""
        if request.level == Level.STEP and not request.keeps:
            self.current[number] = request.level
            return set()
        before = self.kept.union(self.current)
        if request.level != Level.STEP:
            self.current = {n: level for n, level in self.current.items() if level < request.level}
        self.current[number] = request.level
        if request.keeps or request.level == Level.RUN:
            self.kept = set(self.current)
        return before.difference(self.kept, self.current, self.lasting)

    def make_lasting(self) -> None:
        self.lasting.update(self.kept, self.current)

    def __contains__(self, number: int) -> bool:
        return number in self.current or number in self.kept or number in self.lasting


class History:
    def __init__(self) -> None:
        self.answered = -1
        self.unconfirmed = False
        """Whether it ends in a reply of another edition, which the agent has yet to give too."""
        self._subproblems: dict[int, _Subproblem] = {}
        self._sent: dict[int, tuple[bytes, bool]] = {}
        self._users: Counter[int] = Counter()

    def add(self, number: int, request: Request, data: bytes, recalled: bool) -> None:
        """`recalled` says whether its reply came from the journal."""
        if request.level == Level.RUN:
            self._subproblems, self._sent, self._users = {}, {}, Counter()
        parts = [(_WHOLE, request)]
        if isinstance(request, Batch):
            parts = list(zip(request.lanes, request.requests, strict=True))
        self._sent[number], self._users[number], self.answered = (
            (data, recalled),
            len(parts),
            number,
        )
        for subproblem, own in parts:
            for superseded in self._subproblems.setdefault(subproblem, _Subproblem()).add(
                number, own
            ):
                self._users[superseded] -= 1
                if not self._users[superseded]:
                    del self._sent[superseded], self._users[superseded]
            if own.lasts:
                for affected in (
                    self._subproblems.values()
                    if subproblem == _WHOLE
                    else [self._subproblems[subproblem]]
                ):
                    affected.make_lasting()

    def requests(self) -> list[tuple[Envelope, bool]]:
        """Each with whether the journal holds a reply that the agent has yet to confirm."""
        envelopes, after = [], -1
        for number, (data, recalled) in self._sent.items():
            request = decode(data, Envelope).message
            if isinstance(request, Batch) and self._users[number] < len(request.lanes):
                pairs = zip(request.lanes, request.requests, strict=True)
                needed = {
                    subproblem: own
                    for subproblem, own in pairs
                    if number in self._subproblems[subproblem]
                }
                request = replace(request, lanes=tuple(needed), requests=tuple(needed.values()))
                recalled = False
            envelopes.append((Envelope(number, after, request), recalled))
            after = number
        return envelopes
