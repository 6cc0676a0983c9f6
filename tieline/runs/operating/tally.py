"""An operator's own count of what it has disclosed. It cannot rely on the coordinator's."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass

from tieline_coordinator.loop.outcome import Traffic
from tieline_protocol.codec import encode
from tieline_protocol.messages import admm, blocks, capacity, markets, newton, security, shares
from tieline_protocol.messages.base import Done, Hello, Message, Refusal
from tieline_protocol.messages.link import Briefing, Collect, Declined, Farewell
from tieline_protocol.messages.periods import Batch, Batched

_ROUNDS = (
    admm.Propose,
    *(newton.ReportOutline, newton.Start, newton.Advance, newton.Predict, newton.Correct),
    *(markets.Clear, blocks.Select, shares.LineShares, shares.ReportSpare),
    *(security.ReportLostFlows, security.Screen),
    *(capacity.ReducePatterns, capacity.PatternExports, capacity.ReportOutageRows),
)
"""Any other request sets up or collects. It is free once in each lane between two rounds."""
_FRAMING = (Hello, Briefing, Collect, Farewell)


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    """The part of a reply that has not been given before, to the same request."""

    digests: frozenset[bytes]
    kinds: frozenset[tuple[int | None, type[Message]]]
    """By lane, the requests among them whose reply is more than `Done`."""
    is_round: bool


class Tally:
    """So a reply that is given again, after a restart on either side, costs nothing."""

    def __init__(self) -> None:
        self.rounds = 0
        self._given: set[bytes] = set()
        self._free_used: set[tuple[int | None, type[Message]]] = set()
        self._traffic: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0, 0])

    def weigh(self, request: Message, reply: Message) -> Disclosure:
        new = {
            digest: (lane, type(asked), given)
            for lane, asked, given in _by_lane(request, reply)
            if is_answer(asked, given)
            and (digest := _digest(lane, asked, given)) not in self._given
        }
        kinds = frozenset(own[:2] for own in new.values() if not isinstance(own[2], Done))
        counts = any(issubclass(kind, _ROUNDS) for _, kind in kinds) or kinds & self._free_used
        return Disclosure(digests=frozenset(new), kinds=kinds, is_round=bool(counts))

    def add(self, disclosure: Disclosure) -> None:
        self._given |= disclosure.digests
        if disclosure.is_round:
            self.rounds += 1
            self._free_used.clear()
        self._free_used |= disclosure.kinds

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


def _by_lane(request: Message, reply: Message) -> list[tuple[int | None, Message, Message]]:
    if isinstance(request, Batch) and isinstance(reply, Batched):
        return list(zip(request.lanes, request.requests, reply.replies, strict=True))
    return [(None, request, reply)]


def is_answer(request: Message, reply: Message) -> bool:
    """That a problem is infeasible says something of the zone. That a request is amiss does not."""
    amiss = isinstance(reply, Refusal) and reply.cause in ("protocol", "out_of_step")
    return not (amiss or isinstance(reply, Declined) or isinstance(request, _FRAMING))


def _digest(lane: int | None, request: Message, reply: Message) -> bytes:
    digest = hashlib.sha256(str(lane).encode())
    digest.update(encode(request))
    digest.update(encode(reply))
    return digest.digest()[:16]
