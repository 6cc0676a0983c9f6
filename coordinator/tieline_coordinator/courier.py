"""Gets a reply to every request: from the journal, or from the agent, restored if need be."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from tieline_coordinator.journal import Journal
from tieline_coordinator.outcome import Stop
from tieline_coordinator.transcript import Frame
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Hello, Identity, Level, Refusal, Reply, Request

_ATTEMPTS = 4

Check = Callable[[str, Reply], None]
"""Raises `ProtocolError` if the agent's reply does not fit its request."""


class Transport(Protocol):
    """Carries bytes to the agents. The runtimes implement it."""

    queued_seconds: float
    """Time spent on agents one after another that separate machines would not have spent."""

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Each agent's reply; or None if it died or hung, in which case it is being restarted."""


@dataclass
class _History:
    """The requests that bring one agent back. See `Level`."""

    current: list[tuple[Level, bytes]] = field(default_factory=list)
    kept: list[tuple[Level, bytes]] = field(default_factory=list)
    answered: int = -1

    def add(self, number: int, request: Request, data: bytes) -> None:
        if request.level != Level.STEP:
            self.current = [entry for entry in self.current if entry[0] < request.level]
        self.current.append((request.level, data))
        if request.keeps or request.level == Level.RUN:
            self.kept = self.current[1:]
        self.answered = number

    def requests(self) -> list[Envelope]:
        envelopes, after = [], -1
        for _, data in [*self.current[:1], *self.kept, *self.current[1:]]:
            sent = decode(data, Envelope)
            envelopes.append(Envelope(sent.number, after, sent.message))
            after = sent.number
        return envelopes


class Courier:
    def __init__(self, transport: Transport, journal: Journal | None, first_number: int) -> None:
        """`first_number` tells this job's exchanges from those of others on the same agents."""
        self.transport, self._journal, self._number = transport, journal, first_number
        self._histories: defaultdict[str, _History] = defaultdict(_History)
        self._digests: dict[str, str] = {}
        self._round = 0
        self.restored = 0
        self.traffic: defaultdict[tuple[str, str], list[int]] = defaultdict(lambda: [0, 0, 0])
        """By agent and kind of reply: how many, their bytes, and the bytes of their requests."""

    def greet(self, names: tuple[str, ...]) -> None:
        """Before the first exchange, find who is there. After the last, bring all into step."""
        greetings = dict.fromkeys(names, encode(Envelope(0, 0, Hello())))
        for name, data in self._send(greetings).items():
            if not self._in_step(name, data):
                self._insist(name, lambda name=name: self._restore(name))  # type: ignore[misc]
        if self._journal is not None:
            self._journal.meet(self._digests)

    def deliver(
        self, requests: Mapping[str, Request], check: Check, round_: int
    ) -> dict[str, Reply]:
        self._number, self._round = number, _ = self._number + 1, round_
        sent = {
            name: encode(Envelope(number, self._histories[name].answered, request))
            for name, request in requests.items()
        }
        recalled = self._journal and self._journal.recall(number, sent)
        received, replies = dict(recalled or self.transport.exchange(sent)), {}
        for name, data in received.items():
            try:
                replies[name] = _opened(name, data, number, check)
            except ProtocolError:
                self._note(True, {name: (sent[name], data)})

                def again(name: str = name) -> None:
                    self._restore(name)
                    received[name] = data = self._send({name: sent[name]})[name]
                    replies[name] = _opened(name, data, number, check)

                self._insist(name, again)
        for name, request in requests.items():
            self._histories[name].add(number, request, sent[name])
            tally = self.traffic[name, type(replies[name]).__name__]
            tally[:] = (
                tally[0] + 1,
                tally[1] + len(received[name] or b""),
                tally[2] + len(sent[name]),
            )
        if not recalled:
            self._note(False, {name: (sent[name], received[name]) for name in sent})
        return replies

    def _insist(self, name: str, attempt: Callable[[], None]) -> None:
        for _ in range(_ATTEMPTS - 1):
            try:
                return attempt()
            except ProtocolError as error:
                cause = error
        raise Stop("agent_lost", f"The agent of {name} was lost: {cause}.")

    def _restore(self, name: str) -> None:
        greeting = self._send({name: encode(Envelope(0, 0, Hello()))})[name]
        _opened(name, greeting, 0)
        if self._in_step(name, greeting):
            return
        self.restored += 1
        for envelope in self._histories[name].requests():
            _opened(name, self._send({name: encode(envelope)})[name], envelope.number)
        if name not in self._digests:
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
        if self._digests.setdefault(name, identity.digest) != identity.digest:
            raise InputError(f"The files of {name} have changed during the run.")
        return self._histories[name].answered in (-1, identity.answered)

    def _send(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        received = self.transport.exchange(requests)
        self._note(True, {name: (requests[name], received[name]) for name in requests})
        return received

    def _note(self, recovery: bool, messages: dict[str, tuple[bytes, bytes | None]]) -> None:
        if self._journal is not None:
            self._journal.record(Frame(self._number, self._round, recovery, messages))


def _opened(name: str, data: bytes | None, number: int, check: Check | None = None) -> Reply:
    if data is None:
        raise ProtocolError("it does not answer")
    envelope = decode(data, Envelope)
    if envelope.number != number or not isinstance(reply := envelope.message, Reply):
        raise ProtocolError("it answers another request")
    if isinstance(reply, Refusal):
        if reply.cause in ("protocol", "out_of_step"):
            raise ProtocolError(f"it refuses the request, as {reply.reason}")
    elif check is not None:
        check(name, reply)
    return reply
