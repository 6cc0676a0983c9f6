"""An operator's own count of what it has disclosed. It cannot rely on the coordinator's."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from tieline.privacy.declarations import by_subproblem
from tieline_coordinator.loop.outcome import Traffic
from tieline_protocol.codec import encode
from tieline_protocol.messages import blocks, markets, newton
from tieline_protocol.messages.base import Done, Hello, Message, Refusal, Request
from tieline_protocol.messages.link import Briefing, Declined, EndRun, StoreResults
from tieline_protocol.messages.subproblems import Batch, BatchReply
from tieline_protocol.messages.zones import Open

_FRAMING = (Hello, Briefing, StoreResults, EndRun)
_DIRECTIONS_PER_ROUND = 4
"""The most search directions that an honest `Correct` asks for."""

_Kind = tuple[int | None, type[Message]]
"""A subproblem, or None outside a batch, and a type of request."""


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    """The part of a reply that has not been given before, to the same request."""

    digests: frozenset[bytes]
    kinds: frozenset[_Kind]
    """The kinds of request whose reply holds data."""
    bare_kinds: frozenset[_Kind]
    """The kinds of request whose reply is a bare `Done`, or a protocol error."""
    rounds: int
    """The number of rounds that the reply counts as."""


class DisclosureCounter:
    """Counts rounds. A round reveals one point of the zone's cost or welfare curve in each period.

    A reply that is repeated, after a restart on either side, is free. A bare yes or no reveals
    something too, so each kind of request gets only one free per round so far, plus one.
    """

    def __init__(self) -> None:
        self.rounds = 0
        self._disclosed: set[bytes] = set()
        self._free_used: set[_Kind] = set()
        self._bare_replies: Counter[_Kind] = Counter()
        self._subproblem_lengths: dict[int, int] = {}
        self._traffic: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def measure(self, request: Message, reply: Message) -> Disclosure:
        """Return what the reply would disclose. It counts only once it is passed to `add`."""
        self._note_spans(request)
        new = {
            digest: (subproblem, subrequest, subreply)
            for subproblem, subrequest, subreply in by_subproblem(request, reply)
            if (is_answer(subrequest, subreply) or _is_protocol_error(subreply))
            and (digest := _digest(subproblem, subrequest, subreply)) not in self._disclosed
        }
        with_data = [
            (subproblem, subrequest)
            for subproblem, subrequest, subreply in new.values()
            if not (isinstance(subreply, Done) or _is_protocol_error(subreply))
        ]
        kinds = frozenset((subproblem, type(subrequest)) for subproblem, subrequest in with_data)
        all_kinds = {(subproblem, type(subrequest)) for subproblem, subrequest, _ in new.values()}
        bare_kinds = frozenset(all_kinds - kinds)
        is_round = (
            any(issubclass(kind, Request) and kind.is_round for _, kind in kinds)
            or bool(kinds & self._free_used)
            or any(self._bare_replies[kind] > self.rounds for kind in bare_kinds)
        )
        points = Counter(period for part in with_data for period in self._points(*part))
        return Disclosure(
            digests=frozenset(new),
            kinds=kinds,
            bare_kinds=bare_kinds,
            rounds=is_round + max(points.values(), default=1) - 1,
        )

    def add(self, disclosure: Disclosure) -> None:
        self._disclosed |= disclosure.digests
        if disclosure.rounds:
            self.rounds += disclosure.rounds
            self._free_used.clear()
        self._free_used |= disclosure.kinds
        self._bare_replies.update(disclosure.bare_kinds)

    def _note_spans(self, request: Message) -> None:
        """Keep each subproblem's longest span. Even a refused batch may have opened some."""
        for part in request.requests if isinstance(request, Batch) else ():
            if isinstance(part, Open) and (span := part.span) is not None:
                known = self._subproblem_lengths.get(span.start, 1)
                self._subproblem_lengths[span.start] = max(known, len(span.shares))

    def _points(self, subproblem: int | None, request: Message) -> Iterable[int]:
        """Return the period of each curve point that the request asks for."""
        if isinstance(request, markets.Clear | blocks.Select):
            return map(int, request.periods.ravel())
        first = subproblem or 0
        periods = range(first, first + self._subproblem_lengths.get(first, 1))
        if isinstance(request, newton.Correct):
            return list(periods) * math.ceil(request.weights.size / _DIRECTIONS_PER_ROUND)
        return periods

    def count_bytes(self, reply: Message, sent: int, received: int) -> None:
        """Add one exchange to the traffic. A batch counts as the kind of its first reply."""
        first = reply.replies[0] if isinstance(reply, BatchReply) and reply.replies else reply
        self._traffic[first.wire_name].update(count=1, reply_bytes=sent, request_bytes=received)

    def traffic(self, zone: str) -> tuple[Traffic, ...]:
        return tuple(Traffic(zone, kind, **counts) for kind, counts in self._traffic.items())

    @property
    def disclosed_anything(self) -> bool:
        return bool(self.rounds or self._free_used)


def is_answer(request: Message, reply: Message) -> bool:
    """Tell whether the agent carried the request out, even if only to find it infeasible."""
    rejected = isinstance(reply, Refusal) and reply.cause in ("protocol", "out_of_step")
    return not (rejected or isinstance(reply, Declined) or isinstance(request, _FRAMING))


def _is_protocol_error(reply: Message) -> bool:
    return isinstance(reply, Refusal) and reply.cause == "protocol"


def _digest(subproblem: int | None, request: Message, reply: Message) -> bytes:
    digest = hashlib.sha256(str(subproblem).encode())
    digest.update(encode(request))
    digest.update(encode(reply))
    return digest.digest()[:16]
