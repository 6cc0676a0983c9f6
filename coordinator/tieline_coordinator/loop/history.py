"""Keep the requests that restore one agent's state after a restart. See `Level`."""

from collections import Counter
from dataclasses import dataclass, field, replace

from tieline_protocol.codec import decode
from tieline_protocol.messages.base import Envelope, Level, Request
from tieline_protocol.messages.subproblems import Batch

_UNBATCHED = -1
"""The subproblem number for requests that come in no batch."""


@dataclass
class _Dependencies:
    """The exchanges, by number, that one subproblem's state still depends on."""

    current: dict[int, Level] = field(default_factory=dict)
    kept: set[int] = field(default_factory=set)
    lasting: set[int] = field(default_factory=set)

    def add(self, number: int, request: Request) -> set[int]:
        """Note a request, and return the earlier exchanges that it makes irrelevant."""
        if request.level == Level.STEP and not request.saves_state:
            self.current[number] = request.level
            return set()
        before = self.kept.union(self.current)
        if request.level != Level.STEP:
            self.current = {n: level for n, level in self.current.items() if level < request.level}
        self.current[number] = request.level
        if request.saves_state or request.level == Level.RUN:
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
        """True if another code version recorded the last reply, which the agent has yet to give."""
        self._subproblems: dict[int, _Dependencies] = {}
        self._sent: dict[int, tuple[bytes, bool]] = {}
        self._users: Counter[int] = Counter()

    def add(self, number: int, request: Request, data: bytes, recalled: bool) -> None:
        """Note a request. `recalled` says whether its reply came from the journal."""
        if request.level == Level.RUN:
            self._subproblems, self._sent, self._users = {}, {}, Counter()
        parts = [(_UNBATCHED, request)]
        if isinstance(request, Batch):
            parts = list(zip(request.lanes, request.requests, strict=True))
        self._sent[number] = data, recalled
        self._users[number], self.answered = len(parts), number
        for key, part in parts:
            for superseded in self._subproblems.setdefault(key, _Dependencies()).add(number, part):
                self._users[superseded] -= 1
                if not self._users[superseded]:
                    del self._sent[superseded], self._users[superseded]
            if part.persists and key == _UNBATCHED:
                for dependencies in self._subproblems.values():
                    dependencies.make_lasting()
            elif part.persists:
                self._subproblems[key].make_lasting()

    def requests(self) -> list[tuple[Envelope, bool]]:
        """Return the requests to repeat, each with whether its reply must match the journal."""
        envelopes, after = [], -1
        for number, (data, recalled) in self._sent.items():
            request = decode(data, Envelope).message
            if isinstance(request, Batch) and self._users[number] < len(request.lanes):
                pairs = zip(request.lanes, request.requests, strict=True)
                needed = {key: part for key, part in pairs if number in self._subproblems[key]}
                request = replace(request, lanes=tuple(needed), requests=tuple(needed.values()))
                recalled = False
            envelopes.append((Envelope(number, after, request), recalled))
            after = number
        return envelopes
