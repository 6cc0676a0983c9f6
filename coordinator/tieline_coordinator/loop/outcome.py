"""How a run ended, as the coordinator knows it."""

from dataclasses import dataclass, field
from typing import Literal

from tieline_protocol.arrays import Limit
from tieline_protocol.codec import Record
from tieline_protocol.messages.dc_lines import CirculationReport

Status = Literal["converged", "round_limit", "stalled", "infeasible", "agent_lost"]


class Stop(Exception):
    """Ends a run that has no answer. The message says why, and what to try."""

    def __init__(self, status: Status, message: str, best: "Answer | None" = None) -> None:
        super().__init__(message)
        self.status = status
        self.best = best
        """What a search had found by then. It is not proved optimal."""


class Infeasible(Stop):
    def __init__(self, message: str) -> None:
        super().__init__("infeasible", message)


@dataclass(frozen=True, eq=False)
class Answer(Record):
    """What a method returns when it has converged."""


@dataclass(frozen=True)
class Progress(Record):
    """The figures that a method watches, after one round."""

    round: int
    names: tuple[str, ...]
    values: tuple[Limit, ...]


@dataclass(frozen=True)
class Traffic(Record):
    """The replies of one kind from one agent."""

    agent: str
    kind: str
    count: int
    reply_bytes: int
    request_bytes: int


@dataclass(frozen=True)
class Replayed(Record):
    """What became of the rounds that the transcript held when a job began."""

    recorded: int = 0
    followed: int = 0
    """How many of them, from the first, the job went through as recorded."""
    unasked: int = 0
    """In how many of those the recorded replies stood in for the agents."""
    parted: bool = False
    """Whether the job then went another way than the record."""
    reread: tuple[str, ...] = ()
    """The operators who now read a table that the recording release passed over."""


@dataclass(frozen=True, eq=False)
class Outcome(Record):
    status: Status
    message: str
    answer: Answer | None
    """Unless the run has converged, only the best that a search found."""
    rounds: int = 0
    history: tuple[Progress, ...] = ()
    traffic: tuple[Traffic, ...] = ()
    solve_seconds: float = 0.0
    """From the first round to the last: set-up is not in it."""
    critical_path_seconds: float = 0.0
    """The same, had every agent had a core of its own."""
    restored: int = 0
    """How often an agent had to be brought back."""
    replayed: Replayed = field(default_factory=Replayed)
    dc_lines: tuple[CirculationReport, ...] = ()
    """One for each operator, if the job has asked for them."""

    @staticmethod
    def summed(outcomes: list["Outcome"]) -> "Outcome":
        """That of a sweep which has run."""
        return Outcome(
            "converged",
            "",
            None,
            rounds=sum(one.rounds for one in outcomes),
            traffic=tuple(entry for one in outcomes for entry in one.traffic),
            solve_seconds=sum(one.solve_seconds for one in outcomes),
            critical_path_seconds=sum(one.critical_path_seconds for one in outcomes),
        )
