"""The coordinator's server: a line for each zone, which outlasts that zone's connections."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import grpc

from tieline.runtimes.remote.authenticator import Authenticator
from tieline.runtimes.remote.wire import CALL, PROCESS_KEY, SERVICE, Limits, host_and_port
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Reply
from tieline_protocol.messages.link import Declined

_CALLS_PER_ZONE = 4
"""Its connection, one that is on its way out, one that waits to replace it, and one refused."""


@dataclass(eq=False)
class _Connection:
    process: str
    context: Any


@dataclass(eq=False)
class Line:
    briefing: bytes
    connection: _Connection | None = None
    joined: bool = False
    """Whether its present connection has accepted the briefing."""
    ever_joined: bool = False
    contested: bool = False
    """Whether another connection is waiting for this one to die."""
    request: bytes | None = None
    """It is sent again on each new connection, until it has a reply."""
    reply: bytes | None = None
    declined: Declined | None = None
    faults: list[str] = field(default_factory=list)
    """Why its connections were refused."""


class Switchboard:
    """Hold `changed` to touch a line, and notify it afterwards."""

    def __init__(
        self,
        address: str,
        authenticator: Authenticator,
        briefings: Mapping[str, bytes],
        limits: Limits,
        say: Callable[[str], None],
    ) -> None:
        self.lines = {zone: Line(briefing) for zone, briefing in briefings.items()}
        self.changed, self.ending = threading.Condition(), False
        self._authenticator, self._limits, self._say = authenticator, limits, say
        calls = {CALL: grpc.stream_stream_rpc_method_handler(self._serve)}
        most = _CALLS_PER_ZONE * len(self.lines)
        self._server = grpc.server(
            ThreadPoolExecutor(most),
            [grpc.method_handlers_generic_handler(SERVICE, calls)],
            options=[*limits.options(), ("grpc.so_reuseport", 0)],
        )
        try:
            port = self._server.add_secure_port(address, authenticator.credentials())
        except RuntimeError:
            raise InputError(
                f"Cannot listen on {address}: the port is in use or not allowed, or that is no "
                "address of this machine."
            ) from None
        self.address = f"{host_and_port(address, 'listen', 0)[0]}:{port}"
        self._server.start()

    def close(self) -> None:
        self._server.stop(None).wait()

    def _serve(self, replies: Iterator[bytes], context: Any) -> Iterator[bytes]:
        if (zone := self._authenticator.zone_of(context)) is None:
            self._say(f"Refused {context.peer()}: its certificate is not one of this run's.")
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "its certificate is not trusted there")
        assert zone is not None
        line = self.lines[zone]
        own = self._admit(zone, context)
        request: bytes | None = line.briefing
        while request is not None:
            yield request
            try:
                data = next(replies)
                reply = _checked(request, data, self._limits.message_bytes)
            except (StopIteration, grpc.RpcError):
                return
            except ProtocolError as error:
                self._refuse(zone, context, grpc.StatusCode.INVALID_ARGUMENT, str(error))
            with self.changed:
                if line.connection is own:
                    self._take(zone, request, data, reply)
                    self.changed.notify_all()
                if isinstance(reply, Declined):
                    return
                self.changed.wait_for(lambda: line.connection is not own or line.request)
                request = line.request if line.connection is own else None

    def _take(self, zone: str, request: bytes, data: bytes, reply: Reply) -> None:
        line = self.lines[zone]
        if isinstance(reply, Declined):
            line.declined = reply
            self._say(f"Zone {zone} declines: {reply.reason}.")
        elif request is line.briefing:
            self._say(f"Zone {zone} has joined{' again' * line.ever_joined}.")
            line.joined = line.ever_joined = True
        elif request is line.request:
            line.request, line.reply = None, data

    def _admit(self, zone: str, context: Any) -> _Connection:
        """A connection gives way only to its own process, or once it is found dead."""
        line, process = self.lines[zone], dict(context.invocation_metadata()).get(PROCESS_KEY, "")
        own = _Connection(process, context)
        with self.changed:
            if (old := line.connection) is not None and not (process and old.process == process):
                if not line.contested:
                    line.contested = True
                    self.changed.wait_for(
                        lambda: line.connection is not old or self.ending,
                        self._limits.dead_seconds,
                    )
                    line.contested = False
                if line.connection is not None:
                    cause = f"zone {zone} is connected already, and this is a second connection"
                    self._refuse(zone, context, grpc.StatusCode.ALREADY_EXISTS, cause)
            if line.declined or (self.ending and line.request is None):
                # It has had its part in this run, and may have come for the next.
                context.abort(grpc.StatusCode.UNAVAILABLE, "the run is ending")
            old, line.connection, line.joined = line.connection, own, False
            self.changed.notify_all()
        if old is not None:
            old.context.cancel()
        if not context.add_callback(lambda: self._leave(zone, own)):
            self._leave(zone, own)
        return own

    def _leave(self, zone: str, own: _Connection) -> None:
        line = self.lines[zone]
        with self.changed:
            if line.connection is own:
                if line.joined and not (self.ending or line.declined):
                    self._say(f"The connection to zone {zone} has dropped.")
                line.connection, line.joined = None, False
                self.changed.notify_all()

    def _refuse(self, zone: str, context: Any, code: Any, cause: str) -> None:
        """It raises, and so ends the call."""
        self.lines[zone].faults.append(cause)
        self._say(f"Refused a connection of zone {zone} from {context.peer()}: {cause}.")
        context.abort(code, cause)


def _checked(request: bytes, data: bytes, most_bytes: int) -> Reply:
    if len(data) > most_bytes:
        raise ProtocolError(f"a message of {len(data):,} bytes is over the limit of {most_bytes:,}")
    envelope = decode(data, Envelope)
    if not isinstance(envelope.message, Reply):
        raise ProtocolError("the message is not a reply")
    # An agent that cannot read a request has no number to answer with.
    if envelope.number not in (-1, decode(request, Envelope).number):
        raise ProtocolError("the message answers another request")
    return envelope.message
