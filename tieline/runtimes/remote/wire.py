"""What both ends of a connection agree on.

A connection is one gRPC stream, opened by the operator. On it the coordinator sends an envelope
and the operator answers with one, strictly in turn. There is no other call, and no protobuf.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tieline.runtimes.status import announce
from tieline_protocol.codec import MAX_BYTES
from tieline_protocol.errors import InputError
from tieline_protocol.text import printable

SERVICE, CALL = "tieline.v1.Coordinator", "Operate"
PROCESS_KEY = "tieline-process"
"""Metadata: a random word, by which an operator who dials again is told from a second one."""
WAIT_SECONDS = 600.0
"""By default, for a party that is away."""

Tell = Callable[[object], None]
"""Passes news from the party to the driver."""
AgentFactory = Callable[[Tell], Any]
"""Creates the party, which has a method `close`."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    message_bytes: int = MAX_BYTES
    ping_seconds: float = 2.0
    """After so much silence gRPC pings the other end, even while Python is busy."""
    pong_seconds: float = 10.0
    """For an answer to that, before the connection counts as dead."""

    @property
    def dead_seconds(self) -> float:
        """By when a dead connection has been noticed."""
        return 2 * self.ping_seconds + self.pong_seconds

    def options(self) -> list[tuple[str, int]]:
        ping, pong = int(1000 * self.ping_seconds), int(1000 * self.pong_seconds)
        return [
            # gRPC tells only the sender why it refuses a message, so our own limit comes first.
            ("grpc.max_receive_message_length", 2 * self.message_bytes - 1),
            ("grpc.compression_enabled_algorithms_bitset", 1),  # None, so sizes are true ones.
            ("grpc.keepalive_time_ms", ping),
            ("grpc.keepalive_timeout_ms", pong),
            ("grpc.http2.ping_timeout_ms", pong),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.http2.max_ping_strikes", 0),
        ]


LIMITS = Limits()


def show(news: str) -> None:
    """Who has joined or left, or is waited for. It may quote another party."""
    logging.getLogger("tieline").info("%s", printable(news))
    announce(printable(news))


def host_and_port(address: str, option: str, least_port: int = 1) -> tuple[str, int]:
    host, _, port = str(address).rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    plain = host and not set(host) & set("/ []:") and host != "unix"
    if not ((plain or bracketed) and port.isdecimal() and least_port <= int(port) < 65536):
        raise InputError(f"{option} must be HOST:PORT, as in 127.0.0.1:7400, not {address!r}")
    return host, int(port)
