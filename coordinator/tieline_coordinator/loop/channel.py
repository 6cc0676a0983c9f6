"""Gets a reply to every request: from the journal, or from the agent, restored if need be."""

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
from tieline_protocol.messages.subproblems import Batch, Batched

_ATTEMPTS = 4

Check = Callable[[str, Reply], None]
"""Raises `ProtocolError` if the agent's reply does not fit its request."""


class Transport(Protocol):
    """Carries bytes to the agents. The runtimes implement it."""

    queued_seconds: float
    """Time spent on agents one after another that separate machines would not have spent."""

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Each agent's reply; or None if it died or hung, in which case it is being restarted."""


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
        """By agent and kind of reply: how many, their bytes, and the bytes of their requests."""

    def greet(self, names: tuple[str, ...]) -> None:
        """Before the first exchange, find who is there. After the last, bring all into step."""
        for name, data in self._send(dict.fromkeys(names, self._hello)).items():
            if not self._in_step(name, data):
                self._insist(name, partial(self._restore, name))
        if self._journal is not None:
            self._journal.meet(self._identities)

    def confirm(self) -> None:
        """Raises `Parted` unless the agents stand where another edition's replies left them."""
        for name, history in self._histories.items():
            if history.unconfirmed:
                self._insist(name, partial(self._restore, name))

    def deliver(
        self, requests: Mapping[str, Request], check: Check, round_: int
    ) -> dict[str, Reply]:
        self._number, self._round = number, _ = self._number + 1, round_
        sent = {
            name: encode(Envelope(number, self._histories[name].answered, request))
            for name, request in requests.items()
        }
        recalled = self._replay.recall(number, requests) if self._replay else None
        replies = _usable(recalled, number, check)
        asked = replies is None
        if recalled is None or replies is None:
            received, replies = self._ask(sent, check)
            followed = self._record(sent, received, recalled is not None and not recalled.usable)
        else:
            received, followed = dict(recalled.replies), True
            for name in requests:
                self._histories[name].unconfirmed = recalled.foreign
        if self._replay is not None:
            if followed:
                self._replay.follow(round_, requests, asked)
            else:
                self._replay.leave(number, round_, requests)
        for name, request in requests.items():
            self._histories[name].add(number, request, sent[name], not asked)
            self._count(name, request, replies[name], len(sent[name]), len(received[name] or b""))
        return replies

    def _count(self, name: str, request: Request, reply: Reply, sent: int, received: int) -> None:
        """A batch counts as the replies in it, and its own few bytes go to the first of them."""
        if isinstance(request, Batch) and isinstance(reply, Batched) and reply.replies:
            for own in zip(request.requests[1:], reply.replies[1:], strict=True):
                sizes = len(encode(own[0])), len(encode(own[1]))
                self._count(name, *own, *sizes)
                sent, received = sent - sizes[0], received - sizes[1]
            reply = reply.replies[0]
        tally = self.traffic[name, reply.wire_name]
        tally[:] = tally[0] + 1, tally[1] + received, tally[2] + sent

    def _ask(
        self, sent: Mapping[str, bytes], check: Check
    ) -> tuple[dict[str, bytes | None], dict[str, Reply]]:
        self.confirm()
        received, replies = self.transport.exchange(sent), {}

        def again(name: str) -> None:
            self._restore(name)
            received[name] = data = self._send({name: sent[name]})[name]
            replies[name] = _opened(name, data, self._number, check)

        failed = {}
        for name, data in received.items():
            try:
                replies[name] = _opened(name, data, self._number, check)
            except ProtocolError:
                failed[name] = (sent[name], data)
        if failed:
            self._note(True, failed)
        try:
            for name in failed:
                self._insist(name, partial(again, name))
        except (Stop, Parted):
            if others := {
                name: (sent[name], received[name]) for name in sent if name not in failed
            }:
                self._note(True, others)  # They crossed, though no method will see them.
            raise
        return received, {name: replies[name] for name in sent}

    def _record(
        self, sent: Mapping[str, bytes], received: Mapping[str, bytes | None], compare: bool
    ) -> bool:
        """Returns whether the exchange only repeats a recorded one. If not, it takes its place."""
        repeats = True  # Should the job have to begin again, its method has not seen these.
        try:
            repeats = compare and self._confirms(self._number, received)
        finally:
            self._note(repeats, {name: (sent[name], received[name]) for name in sent})
        return repeats

    def _confirms(self, number: int, replies: Mapping[str, bytes | None]) -> bool:
        return self._replay is not None and self._replay.confirms(number, replies)

    def _insist(self, name: str, attempt: Callable[[], None]) -> None:
        for _ in range(_ATTEMPTS - 1):
            try:
                return attempt()
            except ProtocolError as error:
                cause = error
        advice = " If it is only slow, allow a longer timeout." * isinstance(cause, _Silent)
        raise Stop("agent_lost", f"The agent of {name} was lost: {cause}.{advice}")

    def _restore(self, name: str) -> None:
        history, greeting = self._histories[name], self._send({name: self._hello})[name]
        _opened(name, greeting, 0)
        if self._in_step(name, greeting) and not history.unconfirmed:
            return
        self.restored += 1
        for envelope, recalled in history.requests():
            data = self._send({name: encode(envelope)})[name]
            try:
                _opened(name, data, envelope.number)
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
            identity = _opened(name, greeting, 0)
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
        self._note(True, {name: (requests[name], received[name]) for name in requests})
        return received

    def _note(self, recovery: bool, messages: dict[str, tuple[bytes, bytes | None]]) -> None:
        if self._journal is not None:
            self._journal.record(
                Frame(number=self._number, round=self._round, recovery=recovery, messages=messages)
            )


class _Silent(ProtocolError):
    """The agent has died or hung."""


class _Rejected(ProtocolError):
    """The agent is in step, and finds that the request does not fit."""


def _usable(recalled: Recalled | None, number: int, check: Check) -> dict[str, Reply] | None:
    """The recorded replies, if they may stand in for the agents and still suit the method."""
    if recalled is None or not recalled.usable:
        return None
    try:
        return {name: _opened(name, data, number, check) for name, data in recalled.replies.items()}
    except ProtocolError:
        return None


def _opened(name: str, data: bytes | None, number: int, check: Check | None = None) -> Reply:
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
