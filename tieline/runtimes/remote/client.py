"""The operator's gRPC client. It reconnects whenever the connection drops, and never listens."""

import queue
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import grpc

from tieline.runtimes.remote.certificates import COORDINATOR_NAME
from tieline.runtimes.remote.diagnosis import Refused, diagnose
from tieline.runtimes.remote.keyring import Keyring
from tieline.runtimes.remote.wire import CALL, PROCESS_KEY, SERVICE, Limits

_FIRST_PAUSE, _MAX_PAUSE = 0.05, 1.0
_CLOSE_SECONDS = 10.0
"""Time allowed for the last reply to reach the coordinator."""
_CONFIRMATIONS = 3
"""Times in a row that a refusal must be seen, since a server that is stopping also hangs up."""
_REFUSAL_CODES = (
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.ALREADY_EXISTS,
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.UNIMPLEMENTED,
)


class RequestHandler(Protocol):
    @property
    def finished(self) -> bool: ...

    def connected(self) -> None:
        """Take note that a new connection begins."""

    def handle(self, request: bytes) -> bytes: ...


@dataclass(frozen=True, kw_only=True)
class OperatorClient:
    address: str
    keyring: Keyring
    process: str
    timeout: float
    """Seconds to keep trying while nobody answers."""
    limits: Limits
    say: Callable[[str], None]

    def serve(self, handler: RequestHandler) -> str:
        """Answer requests. Return "" at the end, or why the coordinator could not be reached."""
        deadline, pause, refusals = time.monotonic() + self.timeout, _FIRST_PAUSE, 0
        self.say(f"Waiting for the coordinator at {self.address}, for up to {self.timeout:g} s.")
        while True:
            was_connected = self._serve_connection(handler)
            if handler.finished:
                return ""
            if was_connected:
                self.say(f"The connection has dropped. Dialling for up to {self.timeout:g} s.")
                deadline, pause, refusals = time.monotonic() + self.timeout, _FIRST_PAUSE, 0
                time.sleep(pause)
                continue
            cause, refused = diagnose(self.address, self.keyring)
            refusals = refusals + 1 if refused else 0
            if refusals >= _CONFIRMATIONS:
                raise Refused(cause)
            if time.monotonic() >= deadline:
                return f"No coordinator at {self.address} for {self.timeout:g} s: {cause}."
            time.sleep(pause)
            pause = min(2 * pause, _MAX_PAUSE)

    def _serve_connection(self, handler: RequestHandler) -> bool:
        """Answer requests on one connection. Return whether the coordinator sent any."""
        replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        was_connected = False
        handler.connected()
        with self._channel() as channel:
            open_stream = channel.stream_stream(f"/{SERVICE}/{CALL}")
            call = open_stream(iter(replies.get, None), metadata=[(PROCESS_KEY, self.process)])
            try:
                for request in call:
                    was_connected = True
                    replies.put(handler.handle(request))
                    if handler.finished:
                        replies.put(None)
                        call.exception(_CLOSE_SECONDS)
                        break
            except grpc.FutureTimeoutError:
                pass
            except grpc.RpcError:
                if call.code() in _REFUSAL_CODES:
                    raise Refused(_refusal_message(call.code(), call.details())) from None
            finally:
                replies.put(None)
        return was_connected

    def _channel(self) -> grpc.Channel:
        keyring = self.keyring
        credentials = grpc.ssl_channel_credentials(
            root_certificates=keyring.coordinator_pem,
            private_key=keyring.key_path.read_bytes(),
            certificate_chain=keyring.own.pem,
        )
        options = [
            *self.limits.options(),
            ("grpc.ssl_target_name_override", COORDINATOR_NAME),
            ("grpc.use_local_subchannel_pool", 1),  # Or a failed attempt would delay the next.
            ("grpc.min_reconnect_backoff_ms", 1000 * int(self.limits.dead_seconds + 1)),
            # It talks to the address that it was given, and to no other.
            ("grpc.enable_http_proxy", 0),
            ("grpc.service_config_disable_resolution", 1),
        ]
        return grpc.secure_channel(f"dns:///{self.address}", credentials, options)


def _refusal_message(code: grpc.StatusCode, details: str) -> str:
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        return f"A message was refused as oversized: {details}."
    if code == grpc.StatusCode.UNIMPLEMENTED:
        return "The coordinator does not speak this version of the protocol. Upgrade both."
    return f"The coordinator refused this connection: {details}."
