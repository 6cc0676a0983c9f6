"""Decide which recorded replies may stand in for the agents when a run is resumed.

A recorded reply is of use only if today's agent would give it too. That is assumed of what the same
code version recorded on the same data, until an agent that is being restored replies otherwise.
What another version recorded is asked again, unless the reply only steers the method to its next
request. So whatever an answer rests on has come from today's agents.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from tieline_coordinator.loop.journal import Journal
from tieline_coordinator.loop.outcome import Replayed
from tieline_protocol.codec import Record, decode, sent_fields
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Envelope, Level, Refusal, Request

_REQUEST_ROUNDING = 1e-9
"""Relative tolerance on requests: the coordinator's rounding depends on processor and BLAS."""
_REPLY_ROUNDING = 1e-6
"""Relative tolerance on replies, which also carry the tolerance of the agent's solver."""
_NOISE = 1e-3
"""An entry below this share of its array's largest is compared as if it were that large."""


class Parted(Exception):
    """Replies that the method has already used are not those of today's agents."""


@dataclass(frozen=True)
class Recalled:
    replies: Mapping[str, bytes]
    foreign: bool
    """True if another code version recorded the replies."""
    usable: bool
    """True if the replies may stand in for the agents'. If not, they are only compared."""


class Replay:
    def __init__(
        self, journal: Journal, steering: tuple[type[Request], ...], trusting: bool
    ) -> None:
        """Prepare to replay the journal. Unless `trusting`, the agents are asked everything again.

        `steering` lists the requests of which the method needs only the last reply to be right.
        """
        self._journal, self._steering, self._trusting = journal, steering, trusting
        self._following = True
        self._parted = self._failed = self._taken_on_trust = False
        self._round = 0
        self._kinds: set[type[Request]] = set()
        self._unasked: set[int] = set()

    def summary(self) -> Replayed:
        return Replayed(
            recorded=self._journal.recorded_rounds,
            followed=self._round,
            unasked=sum(0 < count <= self._round for count in self._unasked),
            parted=self._parted,
            reread=tuple(self._journal.rereaders),
        )

    def recall(self, number: int, requests: Mapping[str, Request]) -> Recalled | None:
        """Return the recorded replies, if all requests so far have matched the recorded ones."""
        entry = self._journal.entry(number) if self._following else None
        if entry is None:
            return None
        frame, foreign = entry
        replies = {name: reply or b"" for name, (_, reply) in frame.messages.items()}
        try:
            asked = {name: (_message(q), sent_fields(q)) for name, (q, _) in frame.messages.items()}
            failed = any(map(_is_failure, replies.values()))
        except ProtocolError:
            return None
        if asked.keys() != requests.keys() or not all(
            _same(before, requests[name], _REQUEST_ROUNDING, stated, "message.")
            for name, (before, stated) in asked.items()
        ):
            return None
        if failed:  # It deserves another try, and casts no doubt on what came before.
            self._failed = True
            return None
        steers = all(isinstance(request, self._steering) for request in requests.values())
        usable = not foreign or (steers and not self._journal.reread)
        return Recalled(replies, foreign, usable and self._trusting)

    def follow(self, round_: int, requests: Mapping[str, Request], asked: bool) -> None:
        """Note that an exchange has gone as recorded."""
        self._round, self._kinds = round_, set(map(type, requests.values()))
        if not asked:
            self._unasked.add(round_)
            self._taken_on_trust = True

    def leave(self, number: int, round_: int, requests: Mapping[str, Request]) -> None:
        """Note that the transcript ends before this exchange, or diverges at it."""
        if not self._following:
            return
        self._following = False
        self._parted = not self._failed and self._journal.entry(number) is not None
        # Zones that solve in turn can leave the record in the middle of a round.
        if round_ == self._round > 0 and any(
            request.level == Level.SOLVE and type(request) in self._kinds
            for request in requests.values()
        ):
            self._round -= 1

    def confirms(self, number: int, replies: Mapping[str, bytes | None]) -> bool:
        """Tell if the agents replied as recorded. Raise `Parted` if a wrong record was used."""
        entry = self._journal.entry(number)
        agreed = entry is not None and all(
            _same_reply(entry[0].messages[name][1] or b"", reply or b"")
            for name, reply in replies.items()
        )
        if not agreed and self._taken_on_trust:
            raise Parted
        return agreed


def _message(data: bytes) -> Record:
    return decode(data, Envelope).message


def _is_failure(reply: bytes) -> bool:
    message = _message(reply)
    return isinstance(message, Refusal) and message.cause != "infeasible"


def _same_reply(recorded: bytes, given: bytes) -> bool:
    try:
        before, after = _message(recorded), _message(given)
    except ProtocolError:
        return False
    if isinstance(before, Refusal) and isinstance(after, Refusal):
        return before.cause == after.cause
    return _same(before, after, _REPLY_ROUNDING, sent_fields(recorded), "message.")


def _same(
    before: object, after: object, rounding: float, only: set[str] | None = None, prefix: str = ""
) -> bool:
    """Compare two values. Only the recorded fields, in `only`, count: a newer one has no record."""
    if isinstance(before, Record):
        return type(before) is type(after) and all(
            _same(
                getattr(before, f.name),
                getattr(after, f.name),
                rounding,
                only,
                f"{prefix}{f.name}.",
            )
            for f in fields(before)
            if only is None or prefix + f.name in only
        )
    if isinstance(before, tuple):
        return (
            isinstance(after, tuple | list)
            and len(before) == len(after)
            and all(_same(a, b, rounding) for a, b in zip(before, after, strict=True))
        )
    if after is None:
        return before is None
    if isinstance(before, float | np.ndarray):
        old, new = np.asarray(before), np.asarray(after)
        if old.shape != new.shape or old.dtype.kind != "f":
            return np.array_equal(old, new)
        largest = np.abs(old[np.isfinite(old)]).max(initial=0)
        return np.allclose(new, old, rtol=rounding, atol=rounding * _NOISE * largest)
    return not isinstance(after, np.ndarray) and bool(before == after)
