"""The base classes of all messages, and the messages that every method uses."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Literal, dataclass_transform

from tieline_protocol.codec import Record


class Level(IntEnum):
    """The part of an agent's state that a request replaces, from the whole run down to one step.

    A request supersedes every earlier one of its own level or a higher one, except that steps add
    up. Sending the remaining requests again restores a restarted agent.
    """

    RUN = 0
    STAGE = 1
    NODE = 2
    SOLVE = 3
    STEP = 4


@dataclass_transform(eq_default=False, frozen_default=True)
class Message(Record):
    """A record that travels in an `Envelope`. Every subclass is made a frozen dataclass."""

    def __init_subclass__(cls, wire_name: str = "", kw_only: bool = False) -> None:
        super().__init_subclass__(wire_name)
        dataclass(frozen=True, eq=False, kw_only=kw_only)(cls)


class Reply(Message):
    pass


class Done(Reply):
    pass


class Request(Message):
    """A message from the coordinator to an agent. Its class statement names the type of its reply.

    `is_round` marks a request that counts against an operator's limit on rounds. Any other request
    sets up or collects, and is free once per subproblem between two rounds.
    """

    reply_type: ClassVar[type[Reply]] = Done
    is_round: ClassVar[bool] = False
    discloses: ClassVar[str] = ""
    """The content of the reply in plain words, which an operator reads when it joins a run."""
    saves_state: ClassVar[bool] = False
    """True if the agent saves its present state, until the next such request."""
    persists: ClassVar[bool] = False
    """True if the request derives something from the present state for the rest of the run."""

    def __init_subclass__(
        cls, reply: type[Reply] = Done, is_round: bool = False, **options: Any
    ) -> None:
        super().__init_subclass__(**options)
        cls.reply_type, cls.is_round = reply, is_round

    @property
    def level(self) -> Level:
        return Level.STEP


@dataclass(frozen=True, eq=False)
class Envelope(Record):
    number: int
    """Sequence number within the run. A reply carries the number of its request."""
    after: int
    """The number of the request that the agent must have answered last."""
    message: Message


class Refusal(Reply):
    """An agent cannot answer the request. The reason never holds a private value."""

    cause: Literal["infeasible", "input", "solver", "protocol", "out_of_step"]
    reason: str


class Identity(Reply):
    digest: str
    """SHA-256 of the operator's files, if it reads its own, to detect a change in them."""
    answered: int
    """The number of the last request answered."""
    earlier: tuple[str, ...] = ()
    """Digests of the same files under releases that read fewer tables, where those differ."""

    def __post_init__(self) -> None:
        if any(len(digest) != len(self.digest) for digest in self.earlier):
            raise ValueError("its digests differ in length")


class Hello(Request, reply=Identity):
    """Ask an agent to identify itself. This is outside the request sequence, and has no effect."""

    discloses = "a digest of its files"
    edition: str = ""
    """Digest of the code version and data behind the exchanges that follow. Agents ignore it."""
