"""What every agent does with bytes: decode, answer once, encode."""

from abc import ABC, abstractmethod

from tieline_agents.schedule_tables import Columns
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError, SolverError
from tieline_protocol.messages.base import Envelope, Level, Refusal, Reply, Request


class InfeasibleError(Exception):
    """The agent's own problem has no solution. The message must hold no private value."""


class Agent(ABC):
    """One operator. A repeated request gets the same reply and changes nothing."""

    def __init__(self) -> None:
        self._answered = -1
        self._last_exchange = (b"", b"")

    @abstractmethod
    def answer(self, request: Request) -> Reply:
        """Raises `ProtocolError`, before changing anything, if the request does not fit."""

    @abstractmethod
    def tables(self) -> dict[str, Columns]:
        """The private results, for the operator itself. They never go to the coordinator."""

    def results(self) -> object:
        """The same, for a driver that holds the whole case anyway."""
        return self.tables()

    def handle(self, data: bytes) -> bytes:
        if data and data == self._last_exchange[0]:
            return self._last_exchange[1]
        number = -1
        try:
            envelope = decode(data, Envelope)
            number, request = envelope.number, envelope.message
            if not isinstance(request, Request):
                raise ProtocolError("the message is not a request")
            if request.level != Level.RUN and envelope.after != self._answered:
                return _seal(number, Refusal("out_of_step", "it has missed a request"))
            reply = self._try(request)
        except ProtocolError as error:
            return _seal(number, Refusal("protocol", str(error)))
        self._answered = number
        self._last_exchange = (data, _seal(number, reply))
        return self._last_exchange[1]

    def _try(self, request: Request) -> Reply:
        try:
            return self.answer(request)
        except InfeasibleError as error:
            return Refusal("infeasible", str(error))
        except SolverError as error:
            return Refusal("solver", str(error))
        except InputError as error:
            return Refusal("input", str(error))


def _seal(number: int, reply: Reply) -> bytes:
    return encode(Envelope(number, number, reply))
