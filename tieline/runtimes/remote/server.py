"""The coordinator's gRPC server. It keeps each zone's state through dropped connections."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import grpc

from tieline.runtimes.remote.authenticator import Authenticator
from tieline.runtimes.remote.wire import CALL, PROCESS_KEY, SERVICE, Limits, host_and_port
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Reply
from tieline_protocol.messages.link import Declined

_CALLS_PER_ZONE = 4
"""Calls that a zone can have at once: one live, one closing, one waiting and one refused."""


@dataclass(eq=False)
class _Connection:
    process: str
    context: Any


@dataclass(eq=False)
class ZoneState:
    briefing: bytes
    connection: _Connection | None = None
    joined: bool = False
    """True once the zone has accepted the briefing on its current connection."""
    ever_joined: bool = False
    contested: bool = False
    """True while a second connection waits for the current one to die."""
    request: bytes | None = None
    """The pending request, which is sent again on each new connection until it has a reply."""
    reply: bytes | None = None
    declined: Declined | None = None
    last_refusal: str = ""
    """Reason for the latest refusal of one of the zone's connections."""


class CoordinatorServer:
    """Hold the condition `changed` to read or write a zone's state, and notify it after a write."""

    def __init__(
        self,
        address: str,
        authenticator: Authenticator,
        briefings: Mapping[str, bytes],
        limits: Limits,
        notify: Callable[[str], None],
    ) -> None:
        self.zones = {zone: ZoneState(briefing) for zone, briefing in briefings.items()}
        self.changed, self.ending = threading.Condition(), False
        self._authenticator, self._limits, self._notify = authenticator, limits, notify
        calls = {CALL: grpc.stream_stream_rpc_method_handler(self._serve_connection)}
        self._server = grpc.server(
            ThreadPoolExecutor(_CALLS_PER_ZONE * len(self.zones)),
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

    def _serve_connection(self, replies: Iterator[bytes], context: Any) -> Iterator[bytes]:
        if (zone := self._authenticator.zone_of(context)) is None:
            self._notify(f"Refused {context.peer()}: its certificate is not one of this run's.")
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "its certificate is not trusted there")
        assert zone is not None
        state = self.zones[zone]
        connection = self._admit(zone, context)
        request: bytes | None = state.briefing
        while request is not None:
            yield request
            try:
                data = next(replies)
                reply = _decode_reply(request, data, self._limits.message_bytes)
            except (StopIteration, grpc.RpcError):
                return
            except ProtocolError as error:
                self._refuse(zone, context, grpc.StatusCode.INVALID_ARGUMENT, str(error))
            with self.changed:
                if state.connection is connection:
                    self._record_reply(zone, request, data, reply)
                    self.changed.notify_all()
                if isinstance(reply, Declined):
                    return
                self.changed.wait_for(lambda: state.connection is not connection or state.request)
                request = state.request if state.connection is connection else None

    def _record_reply(self, zone: str, request: bytes, data: bytes, reply: Reply) -> None:
        state = self.zones[zone]
        if isinstance(reply, Declined):
            state.declined = reply
            self._notify(f"Zone {zone} declines: {reply.reason}.")
        elif request is state.briefing:
            self._notify(f"Zone {zone} has joined{' again' if state.ever_joined else ''}.")
            state.joined = state.ever_joined = True
        elif request is state.request:
            state.request, state.reply = None, data

    def _admit(self, zone: str, context: Any) -> _Connection:
        """Accept a connection. It replaces only a dead one, or one from the same process."""
        state, process = self.zones[zone], dict(context.invocation_metadata()).get(PROCESS_KEY, "")
        connection = _Connection(process, context)
        with self.changed:
            if (old := state.connection) is not None and not (process and old.process == process):
                if not state.contested:
                    state.contested = True
                    self.changed.wait_for(
                        lambda: state.connection is not old or self.ending,
                        self._limits.dead_seconds,
                    )
                    state.contested = False
                if state.connection is not None:
                    cause = f"zone {zone} is connected already, and this is a second connection"
                    self._refuse(zone, context, grpc.StatusCode.ALREADY_EXISTS, cause)
            if state.declined or (self.ending and state.request is None):
                # The zone is done with this run, and may have come for the next.
                context.abort(grpc.StatusCode.UNAVAILABLE, "the run is ending")
            old, state.connection, state.joined = state.connection, connection, False
            self.changed.notify_all()
        if old is not None:
            old.context.cancel()
        if not context.add_callback(lambda: self._disconnect(zone, connection)):
            self._disconnect(zone, connection)
        return connection

    def _disconnect(self, zone: str, connection: _Connection) -> None:
        state = self.zones[zone]
        with self.changed:
            if state.connection is connection:
                if state.joined and not (self.ending or state.declined):
                    self._notify(f"The connection to zone {zone} has dropped.")
                state.connection, state.joined = None, False
                self.changed.notify_all()

    def _refuse(self, zone: str, context: Any, code: Any, cause: str) -> None:
        """Record the cause, and end the call by raising."""
        self.zones[zone].last_refusal = cause
        self._notify(f"Refused a connection of zone {zone} from {context.peer()}: {cause}.")
        context.abort(code, cause)


def _decode_reply(request: bytes, data: bytes, max_bytes: int) -> Reply:
    if len(data) > max_bytes:
        raise ProtocolError(f"a message of {len(data):,} bytes is over the limit of {max_bytes:,}")
    envelope = decode(data, Envelope)
    if not isinstance(envelope.message, Reply):
        raise ProtocolError("the message is not a reply")
    # An agent that cannot read a request has no number to answer with.
    if envelope.number not in (-1, decode(request, Envelope).number):
        raise ProtocolError("the message answers another request")
    return envelope.message
