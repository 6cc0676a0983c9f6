"""The base of every agent: it decodes a request, answers it once and encodes the reply."""

import tempfile
import traceback
from abc import ABC, abstractmethod

from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError, SolverError
from tieline_protocol.messages.base import Envelope, Hello, Identity, Level, Refusal, Reply, Request


class InfeasibleError(Exception):
    """The agent's own problem has no solution."""


class Agent(ABC):
    """One operator's agent. A repeated request changes nothing and gets the same reply."""

    def __init__(self) -> None:
        self._answered = -1
        self._last_exchange = (b"", b"")

    @abstractmethod
    def answer(self, request: Request) -> Reply:
        """Return the reply, or raise `ProtocolError` before any change if the request is unfit."""

    @abstractmethod
    def tables(self) -> dict[str, Columns]:
        """Return the private results, which are for the operator and never for the coordinator."""

    def results(self, run: str | None) -> object:
        """Return what the driver gets at the end. `run` names the run folder, if there is one."""
        return self.tables()

    def identify(self) -> Reply:
        return Identity("", self._answered)

    def handle(self, data: bytes) -> bytes:
        if data and data == self._last_exchange[0]:
            return self._last_exchange[1]
        number = -1
        try:
            envelope = decode(data, Envelope)
            number, request = envelope.number, envelope.message
            if not isinstance(request, Request):
                raise ProtocolError("the message is not a request")
            if isinstance(request, Hello):
                return encode_reply(number, self.identify())
            if request.level != Level.RUN and envelope.after != self._answered:
                return encode_reply(number, Refusal("out_of_step", "it has missed a request"))
            try:
                reply = self.answer(request)
            except Exception as error:
                reply = refusal_for(error)
        except ProtocolError as error:
            return encode_reply(number, Refusal("protocol", str(error)))
        self._answered = number
        self._last_exchange = (data, encode_reply(number, reply))
        return self._last_exchange[1]


def refusal_for(error: Exception) -> Refusal:
    """Return the reply to a request that has failed. A `ProtocolError` is raised again.

    The messages of the errors named here go to the coordinator, so they hold no private value.
    """
    match error:
        case ProtocolError():
            raise error
        case InfeasibleError():
            return Refusal("infeasible", str(error))
        case SolverError():
            return Refusal("solver", str(error))
        case InputError():
            return Refusal("input", str(error))
    details = "".join(traceback.format_exception(error))
    return Refusal("solver", f"{type(error).__name__}, {log_privately(details)}")


def log_privately(details: str) -> str:
    """Write details that may be private to a file on this node. Return a clause that names it."""
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", errors="replace", prefix="tieline-", suffix=".log", delete=False
        ) as file:
            file.write(details + "\n")
    except OSError:
        return "of which it could write no details"
    return f"as {file.name} on its own node explains"


def encode_reply(number: int, reply: Reply) -> bytes:
    return encode(Envelope(number, number, reply))
