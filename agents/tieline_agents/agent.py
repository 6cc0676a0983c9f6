"""What every agent does with bytes: decode, answer once, encode."""

import tempfile
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError, SolverError
from tieline_protocol.messages.base import Envelope, Hello, Identity, Level, Refusal, Reply, Request


class InfeasibleError(Exception):
    """The agent's own problem has no solution."""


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

    def results(self, run: str | None) -> object:
        """What the driver gets at the end. `run` is the name of the run folder, if there is one."""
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
                return sealed(number, self.identify())
            if request.level != Level.RUN and envelope.after != self._answered:
                return sealed(number, Refusal("out_of_step", "it has missed a request"))
            reply = attempted(partial(self.answer, request))
        except ProtocolError as error:
            return sealed(number, Refusal("protocol", str(error)))
        self._answered = number
        self._last_exchange = (data, sealed(number, reply))
        return self._last_exchange[1]


def attempted(answer: Callable[[], Reply]) -> Reply:
    """The errors named here go to the coordinator, so their messages hold no private value."""
    try:
        return answer()
    except ProtocolError:
        raise
    except InfeasibleError as error:
        return Refusal("infeasible", str(error))
    except SolverError as error:
        return Refusal("solver", str(error))
    except InputError as error:
        return Refusal("input", str(error))
    except Exception as error:
        return Refusal("solver", f"{type(error).__name__}, {keep_at_home(traceback.format_exc())}")


def keep_at_home(details: str) -> str:
    """Write details that may hold private values to a file of this node. Returns where they are."""
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", errors="replace", prefix="tieline-", suffix=".log", delete=False
        ) as file:
            file.write(details + "\n")
    except OSError:
        return "of which it could write no details"
    return f"as {file.name} on its own node explains"


def sealed(number: int, reply: Reply) -> bytes:
    return encode(Envelope(number, number, reply))
