"""Get a reply to every request: from the journal, or from the agent, restored if need be."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from tieline_coordinator.loop.history import History
from tieline_coordinator.loop.journal import Journal, first_number
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.replay import Parted, Recalled, Replay
from tieline_coordinator.loop.transcript import Frame
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Hello, Identity, Refusal, Reply, Request
from tieline_protocol.messages.subproblems import Batch, BatchReply

_ATTEMPTS = 4

Check = Callable[[str, Reply], None]
"""A function that raises `ProtocolError` if the named agent's reply does not fit its request."""


class Transport(Protocol):
    """A transport carries bytes to the agents and back. Each runtime implements one."""

    queued_seconds: float
    """Time spent on agents one after another that separate machines would not have spent."""

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Return each agent's reply, or None for one that died or hung and is being restarted."""


class ReliableChannel:
    def __init__(
        self, transport: Transport, journal: Journal | None = None, replay: Replay | None = None
    ) -> None:
        self.transport, self._journal, self._replay = transport, journal, replay
        self._number = journal.first_number if journal else first_number(0)
        self._hello = encode(Envelope(0, 0, Hello(journal.edition if journal else "")))
        self._histories: defaultdict[str, History] = defaultdict(History)
        self._identities: dict[str, Identity] = {}
        self._round = 0
        self.restored = 0
        self.traffic: defaultdict[tuple[str, str], list[int]] = defaultdict(lambda: [0, 0, 0])
        """The number of replies, their bytes and their requests' bytes, by agent and reply kind."""

    def greet(self, names: tuple[str, ...]) -> None:
        """Identify the agents, and restore any that has not answered all its requests so far."""
        for name, data in self._send(dict.fromkeys(names, self._hello)).items():
            if not self._in_step(name, data):
                self._retry(name, partial(self._restore, name))
        if self._journal is not None:
            self._journal.meet(self._identities)

    def confirm(self) -> None:
        """Raise `Parted` unless the agents reproduce the replies of another code version."""
        for name, history in self._histories.items():
            if history.unconfirmed:
                self._retry(name, partial(self._restore, name))

    def deliver(
        self, requests: Mapping[str, Request], check: Check, round_: int
    ) -> dict[str, Reply]:
        self._number += 1
        self._round, number = round_, self._number
        sent = {
            name: encode(Envelope(number, self._histories[name].answered, request))
            for name, request in requests.items()
        }
        recalled = self._replay.recall(number, requests) if self._replay else None
        replies = _usable_replies(recalled, number, check)
        asked = replies is None
        if recalled is None or replies is None:
            self.confirm()
            received = self.transport.exchange(sent)
            replies = self._open_or_retry(sent, received, check)
            followed = self._record(sent, received, recalled is not None and not recalled.usable)
        else:
            received, followed = dict(recalled.replies), True
            for name in requests:
                self._histories[name].unconfirmed = recalled.foreign
        if self._replay and followed:
            self._replay.follow(round_, requests, asked)
        elif self._replay:
            self._replay.leave(number, round_, requests)
        for name, request in requests.items():
            self._histories[name].add(number, request, sent[name], not asked)
            self._count(name, request, replies[name], len(sent[name]), len(received[name] or b""))
        return replies

    def _count(self, name: str, request: Request, reply: Reply, sent: int, received: int) -> None:
        """Count the traffic. A batch counts as its parts, and its framing goes to the first."""
        if isinstance(request, Batch) and isinstance(reply, BatchReply) and reply.replies:
            for pair in zip(request.requests[1:], reply.replies[1:], strict=True):
                sizes = len(encode(pair[0])), len(encode(pair[1]))
                self._count(name, *pair, *sizes)
                sent, received = sent - sizes[0], received - sizes[1]
            reply = reply.replies[0]
        totals = self.traffic[name, reply.wire_name]
        totals[:] = totals[0] + 1, totals[1] + received, totals[2] + sent

    def _open_or_retry(
        self, sent: Mapping[str, bytes], received: dict[str, bytes | None], check: Check
    ) -> dict[str, Reply]:
        """Decode the replies. An agent that fails is asked again, which updates `received`."""
        replies = {}

        def ask_again(name: str) -> None:
            self._restore(name)
            received[name] = data = self._send({name: sent[name]})[name]
            replies[name] = _decode_reply(name, data, self._number, check)

        failed = {}
        for name, data in received.items():
            try:
                replies[name] = _decode_reply(name, data, self._number, check)
            except ProtocolError:
                failed[name] = (sent[name], data)
        if failed:
            self._write_frame(True, failed)
        try:
            for name in failed:
                self._retry(name, partial(ask_again, name))
        except (Stop, Parted):
            others = {name: (sent[name], received[name]) for name in sent if name not in failed}
            if others:
                self._write_frame(True, others)  # They crossed, though no method will see them.
            raise
        return {name: replies[name] for name in sent}

    def _record(
        self, sent: Mapping[str, bytes], received: Mapping[str, bytes | None], compare: bool
    ) -> bool:
        """Record an exchange, and return whether it repeats the one in the transcript."""
        repeats = True  # Should the job have to begin again, its method has not seen these.
        try:
            repeats = compare and self._confirms(self._number, received)
        finally:
            self._write_frame(repeats, {name: (sent[name], received[name]) for name in sent})
        return repeats

    def _confirms(self, number: int, replies: Mapping[str, bytes | None]) -> bool:
        return self._replay is not None and self._replay.confirms(number, replies)

    def _retry(self, name: str, attempt: Callable[[], None]) -> None:
        for _ in range(_ATTEMPTS - 1):
            try:
                return attempt()
            except ProtocolError as error:
                cause = error
        message = f"The agent of {name} was lost: {cause}."
        if isinstance(cause, _Silent):
            message += " If it is only slow, allow a longer timeout."
        raise Stop("agent_lost", message)

    def _restore(self, name: str) -> None:
        history, greeting = self._histories[name], self._send({name: self._hello})[name]
        _decode_reply(name, greeting, 0)
        if self._in_step(name, greeting) and not history.unconfirmed:
            return
        self.restored += 1
        for envelope, recalled in history.requests():
            data = self._send({name: encode(envelope)})[name]
            try:
                _decode_reply(name, data, envelope.number)
            except _Rejected:
                if not recalled:
                    raise
            if recalled:
                self._confirms(envelope.number, {name: data})
        history.unconfirmed = False
        if name not in self._identities:
            raise ProtocolError("it does not say who it is")

    def _in_step(self, name: str, greeting: bytes | None) -> bool:
        try:
            identity = _decode_reply(name, greeting, 0)
        except ProtocolError:
            return False
        if isinstance(identity, Refusal) and identity.cause == "input":
            raise InputError(f"Zone {name}: {identity.reason}.")
        if not isinstance(identity, Identity):
            return False
        if self._identities.setdefault(name, identity).digest != identity.digest:
            raise InputError(f"The files of {name} have changed during the run.")
        return self._histories[name].answered in (-1, identity.answered)

    def _send(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        received = self.transport.exchange(requests)
        self._write_frame(True, {name: (requests[name], received[name]) for name in requests})
        return received

    def _write_frame(self, recovery: bool, messages: dict[str, tuple[bytes, bytes | None]]) -> None:
        if self._journal is not None:
            self._journal.record(
                Frame(number=self._number, round=self._round, recovery=recovery, messages=messages)
            )


class _Silent(ProtocolError):
    """The agent has died or hung."""


class _Rejected(ProtocolError):
    """The agent is in step, and finds that the request does not fit."""


def _usable_replies(
    recalled: Recalled | None, number: int, check: Check
) -> dict[str, Reply] | None:
    """Return the recorded replies, if they may stand in for the agents and pass the check."""
    if recalled is None or not recalled.usable:
        return None
    try:
        return {
            name: _decode_reply(name, data, number, check)
            for name, data in recalled.replies.items()
        }
    except ProtocolError:
        return None


def _decode_reply(name: str, data: bytes | None, number: int, check: Check | None = None) -> Reply:
    if data is None:
        raise _Silent("it does not answer")
    envelope = decode(data, Envelope)
    if envelope.number != number or not isinstance(reply := envelope.message, Reply):
        raise ProtocolError("it answers another request")
    if isinstance(reply, Refusal):
        if reply.cause in ("protocol", "out_of_step"):
            error = _Rejected if reply.cause == "protocol" else ProtocolError
            raise error(f"it refuses the request, as {reply.reason}")
    elif check is not None:
        check(name, reply)
    return reply
