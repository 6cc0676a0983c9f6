"""The gRPC service and the limits that both ends of a connection share.

A connection is one gRPC stream, opened by the operator. On it the coordinator sends an envelope
and the operator answers with one, strictly in turn. There is no other call, and no protobuf.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from tieline.runtimes.status import announce
from tieline_protocol.codec import MAX_BYTES, encode
from tieline_protocol.errors import InputError, printable
from tieline_protocol.messages.base import Envelope, Request

SERVICE, CALL = "tieline.v1.Coordinator", "Operate"
PROCESS_KEY = "tieline-process"
"""Metadata key of a random id, which tells an operator that reconnects from a second one."""
WAIT_SECONDS = 600.0
"""Default time to wait for a party that is not connected."""

Notify = Callable[[object], None]
"""A callback that passes news from the party to the driver."""
PartyFactory = Callable[[Notify], Any]
"""A factory of a party, that is a `Listener` or an `Operator`. A party has a method `close`."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    message_bytes: int = MAX_BYTES
    ping_seconds: float = 2.0
    """Silence after which gRPC pings the other end, even while Python is busy."""
    pong_seconds: float = 10.0
    """Time to wait for the answer to a ping, before the connection counts as dead."""

    @property
    def dead_seconds(self) -> float:
        """Return the longest time that it takes to notice a dead connection."""
        return 2 * self.ping_seconds + self.pong_seconds

    def options(self) -> list[tuple[str, int]]:
        ping, pong = int(1000 * self.ping_seconds), int(1000 * self.pong_seconds)
        return [
            # gRPC tells only the sender why it refuses a message, so our own limit comes first.
            ("grpc.max_receive_message_length", 2 * self.message_bytes - 1),
            ("grpc.compression_enabled_algorithms_bitset", 1),  # Off, so sizes are real.
            ("grpc.keepalive_time_ms", ping),
            ("grpc.keepalive_timeout_ms", pong),
            ("grpc.http2.ping_timeout_ms", pong),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.http2.max_ping_strikes", 0),
        ]


LIMITS = Limits()


def call_party(party: Any, method: str, *arguments: object) -> Any:
    with threadpool_limits(1):  # So that sums round in the same way in every runtime.
        return getattr(party, method)(*arguments)


def encode_unnumbered(request: Request) -> bytes:
    """Encode a request that stands outside the numbered sequence of a job's requests."""
    return encode(Envelope(0, 0, request))


def show(news: str) -> None:
    """Log and display news of the connections, made printable as it may quote another party."""
    logging.getLogger("tieline").info("%s", printable(news))
    announce(printable(news))


def host_and_port(address: str, option: str, min_port: int = 1) -> tuple[str, int]:
    host, _, port = str(address).rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    plain = host and not set(host) & set("/ []:") and host != "unix"
    if not ((plain or bracketed) and port.isdecimal() and min_port <= int(port) < 65536):
        raise InputError(f"{option} must be HOST:PORT, as in 127.0.0.1:7400, not {address!r}")
    return host, int(port)
