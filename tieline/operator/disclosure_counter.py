"""An operator's own count of what it has disclosed. It cannot rely on the coordinator's."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from tieline_coordinator.loop.outcome import Traffic
from tieline_protocol.codec import encode
from tieline_protocol.messages import admm, blocks, capacity, markets, newton, security, shares
from tieline_protocol.messages.base import Done, Hello, Message, Refusal
from tieline_protocol.messages.link import Briefing, Collect, Declined, Farewell
from tieline_protocol.messages.subproblems import Batch, Batched
from tieline_protocol.messages.zones import Open

_ROUNDS = (
    admm.Propose,
    *(newton.ReportOutline, newton.Start, newton.Advance, newton.Predict, newton.Correct),
    *(markets.Clear, blocks.Select, shares.LineShares, shares.ReportSpare),
    *(security.ReportLostFlows, security.Screen),
    *(capacity.ReducePatterns, capacity.PatternExports, capacity.ReportOutageRows),
)
"""Any other request sets up or collects. It is free once in each subproblem between two rounds."""
_FRAMING = (Hello, Briefing, Collect, Farewell)
_DIRECTIONS_PER_ROUND = 4
"""The most search directions that an honest `Correct` asks for."""

_Kind = tuple[int | None, type[Message]]
"""A subproblem, or None outside a batch, and a type of request."""


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    """The part of a reply that has not been given before, to the same request."""

    digests: frozenset[bytes]
    kinds: frozenset[_Kind]
    """The requests whose reply holds data."""
    bare_kinds: frozenset[_Kind]
    """The requests whose reply only says that they were carried out, or were amiss."""
    rounds: int
    """How many rounds it counts as."""


class DisclosureCounter:
    """Counts rounds. A round gives one point of the zone's cost or welfare curve in each period.

    A reply that is given again, after a restart on either side, costs nothing. A bare yes or no
    tells something too, so of each kind one is free for every round so far, and one more.
    """

    def __init__(self) -> None:
        self.rounds = 0
        self._given: set[bytes] = set()
        self._free_used: set[_Kind] = set()
        self._bare_replies: Counter[_Kind] = Counter()
        self._subproblem_lengths: dict[int, int] = {}
        self._traffic: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0, 0])

    def weigh(self, request: Message, reply: Message) -> Disclosure:
        self._note_spans(request)
        new = {
            digest: (subproblem, asked, given)
            for subproblem, asked, given in _by_subproblem(request, reply)
            if (is_answer(asked, given) or _is_amiss(given))
            and (digest := _digest(subproblem, asked, given)) not in self._given
        }
        with_data = [
            (subproblem, asked) for subproblem, asked, given in new.values() if not _is_bare(given)
        ]
        kinds = frozenset((subproblem, type(asked)) for subproblem, asked in with_data)
        bare_kinds = (
            frozenset((subproblem, type(asked)) for subproblem, asked, _ in new.values()) - kinds
        )
        is_round = (
            any(issubclass(kind, _ROUNDS) for _, kind in kinds)
            or bool(kinds & self._free_used)
            or any(self._bare_replies[kind] > self.rounds for kind in bare_kinds)
        )
        points = Counter(
            period for subproblem, asked in with_data for period in self._points(subproblem, asked)
        )
        return Disclosure(
            digests=frozenset(new),
            kinds=kinds,
            bare_kinds=bare_kinds,
            rounds=is_round + max(points.values(), default=1) - 1,
        )

    def add(self, disclosure: Disclosure) -> None:
        self._given |= disclosure.digests
        if disclosure.rounds:
            self.rounds += disclosure.rounds
            self._free_used.clear()
        self._free_used |= disclosure.kinds
        self._bare_replies.update(disclosure.bare_kinds)

    def _note_spans(self, request: Message) -> None:
        """Keep each subproblem's longest span. Even a batch that is refused may have opened some."""
        for part in request.requests if isinstance(request, Batch) else ():
            if isinstance(part, Open) and (span := part.span) is not None:
                known = self._subproblem_lengths.get(span.start, 1)
                self._subproblem_lengths[span.start] = max(known, len(span.shares))

    def _points(self, subproblem: int | None, request: Message) -> Iterable[int]:
        """The period of each point that the request asks for."""
        if isinstance(request, markets.Clear | blocks.Select):
            return map(int, request.periods.ravel())
        first = subproblem or 0
        periods = range(first, first + self._subproblem_lengths.get(first, 1))
        if isinstance(request, newton.Correct):
            return list(periods) * math.ceil(request.weights.size / _DIRECTIONS_PER_ROUND)
        return periods

    def count_bytes(self, reply: Message, sent: int, received: int) -> None:
        """A batch goes under the kind of its first reply."""
        first = reply.replies[0] if isinstance(reply, Batched) and reply.replies else reply
        own = self._traffic[first.wire_name]
        own[:] = own[0] + 1, own[1] + sent, own[2] + received

    def traffic(self, zone: str) -> tuple[Traffic, ...]:
        return tuple(Traffic(zone, kind, *own) for kind, own in self._traffic.items())

    @property
    def disclosed_anything(self) -> bool:
        return bool(self.rounds or self._free_used)


def _by_subproblem(request: Message, reply: Message) -> list[tuple[int | None, Message, Message]]:
    if isinstance(request, Batch) and isinstance(reply, Batched):
        return list(zip(request.lanes, request.requests, reply.replies, strict=True))
    return [(None, request, reply)]


def is_answer(request: Message, reply: Message) -> bool:
    """Whether the zone's agent carried the request out, even if only to find it infeasible."""
    amiss = isinstance(reply, Refusal) and reply.cause in ("protocol", "out_of_step")
    return not (amiss or isinstance(reply, Declined) or isinstance(request, _FRAMING))


def _is_amiss(reply: Message) -> bool:
    return isinstance(reply, Refusal) and reply.cause == "protocol"


def _is_bare(reply: Message) -> bool:
    return isinstance(reply, Done) or _is_amiss(reply)


def _digest(subproblem: int | None, request: Message, reply: Message) -> bytes:
    digest = hashlib.sha256(str(subproblem).encode())
    digest.update(encode(request))
    digest.update(encode(reply))
    return digest.digest()[:16]
