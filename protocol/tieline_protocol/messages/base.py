"""What every exchange has in common."""

from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Literal

from tieline_protocol.codec import Record


class Level(IntEnum):
    """How much of an agent's state a request rebuilds.

    A request makes every earlier one of its own level or a higher one irrelevant, except that steps
    add up. The requests that remain are enough to bring a restarted agent back.
    """

    RUN = 0
    STAGE = 1
    NODE = 2
    SOLVE = 3
    STEP = 4


@dataclass(frozen=True, eq=False)
class Message(Record):
    pass


@dataclass(frozen=True, eq=False)
class Request(Message):
    keeps: ClassVar[bool] = False
    """Whether the agent sets its present state aside, until the next such request."""
    lasts: ClassVar[bool] = False
    """Whether it draws something from the present state that holds for the rest of the run."""

    @property
    def level(self) -> Level:
        return Level.STEP


@dataclass(frozen=True, eq=False)
class Reply(Message):
    pass


@dataclass(frozen=True, eq=False)
class Envelope(Record):
    number: int
    """Counts a run's exchanges. A reply carries the number of its request."""
    after: int
    """The number of the request that the agent must have answered last."""
    message: Message


@dataclass(frozen=True, eq=False)
class Done(Reply):
    pass


@dataclass(frozen=True, eq=False)
class Refusal(Reply):
    """Why an agent has no answer. The reason never holds a private value."""

    cause: Literal["infeasible", "input", "solver", "protocol", "out_of_step"]
    reason: str


@dataclass(frozen=True, eq=False)
class Hello(Request):
    """It stands outside the order of requests, and changes nothing."""

    edition: str = ""
    """A digest of the code and the data that the exchanges after it come from. Agents ignore it."""


@dataclass(frozen=True, eq=False)
class Identity(Reply):
    digest: str
    """SHA-256 of the operator's files, if it reads its own. It shows whether they have changed."""
    answered: int
    """The number of the last request answered."""
    earlier: tuple[str, ...] = ()
    """The digests of the same files in releases that knew fewer tables, where those differ."""

    def __post_init__(self) -> None:
        if any(len(digest) != len(self.digest) for digest in self.earlier):
            raise ValueError("its digests differ in length")
