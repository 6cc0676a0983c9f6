"""The outcome of a run, as far as the coordinator knows it."""

from dataclasses import dataclass, field
from typing import Literal

from tieline_protocol.arrays import Limit
from tieline_protocol.codec import Record
from tieline_protocol.messages.dc_lines import CirculationReport

Status = Literal["converged", "round_limit", "stalled", "infeasible", "agent_lost"]
Cause = Literal["unspecified", "insecure", "dc_directions"]
"""The cause of a stop, for code that acts on it. No code reads the wording of a message."""


class Stop(Exception):
    """A run has ended without an answer. The message says why, and what to try."""

    cause: Cause = "unspecified"

    def __init__(self, status: Status, message: str, best: "Answer | None" = None) -> None:
        super().__init__(message)
        self.status = status
        self.best = best
        """The best answer that a search had found by then. It is not proved optimal."""

    def within(self, context: str, advice: str = "") -> "Stop":
        """Return the stop of a larger solve of which this one's was a part."""
        stop = Stop(self.status, f"{context} {self} {advice}".rstrip())
        stop.cause = self.cause
        return stop


class Infeasible(Stop):
    def __init__(self, message: str, conflict: str = "") -> None:
        super().__init__("infeasible", message)
        self.conflict = conflict
        """A sentence that says where the conflict lies, for a caller with a verdict of its own."""


class Insecure(Infeasible):
    """The intact grid has a feasible schedule, but none withstands every outage (N-1)."""

    cause = "insecure"

    def __init__(self, detail: str = "") -> None:
        super().__init__(f"Infeasible: no schedule withstands every outage. {detail}".rstrip())


@dataclass(frozen=True, eq=False)
class Answer(Record):
    """The base class of what a method returns when it has converged."""


@dataclass(frozen=True)
class Progress(Record):
    """The convergence figures of a method after one round."""

    round: int
    names: tuple[str, ...]
    values: tuple[Limit, ...]


@dataclass(frozen=True)
class Traffic(Record):
    """The number and size of one agent's replies of one kind, and the size of their requests."""

    agent: str
    kind: str
    count: int
    reply_bytes: int
    request_bytes: int


@dataclass(frozen=True)
class Replayed(Record):
    """A summary of how a resumed job used the rounds in its transcript."""

    recorded: int = 0
    followed: int = 0
    """The number of recorded rounds, from the first, that the job went through as recorded."""
    unasked: int = 0
    """The number of followed rounds in which the recorded replies stood in for the agents."""
    parted: bool = False
    """True if the job then diverged from its transcript."""
    reread: tuple[str, ...] = ()
    """The operators who read a table that the recording release ignored."""


@dataclass(frozen=True, eq=False)
class Outcome(Record):
    status: Status
    message: str
    answer: Answer | None
    """The converged answer. After any other status, the best that a search found, if any."""
    cause: Cause = "unspecified"
    rounds: int = 0
    history: tuple[Progress, ...] = ()
    traffic: tuple[Traffic, ...] = ()
    solve_seconds: float = 0.0
    """Wall time from the first round to the last, without the set-up."""
    critical_path_seconds: float = 0.0
    """The solve time, had every agent had a core of its own."""
    restored: int = 0
    """The number of times that an agent's state had to be restored."""
    replayed: Replayed = field(default_factory=Replayed)
    dc_lines: tuple[CirculationReport, ...] = ()
    """Each operator's report on circulating flow, if the job has asked for them."""

    @staticmethod
    def of(stop: Stop) -> "Outcome":
        return Outcome(stop.status, str(stop).strip(), stop.best, stop.cause)

    @staticmethod
    def summed(outcomes: list["Outcome"]) -> "Outcome":
        """Return a converged outcome with the rounds, traffic and time of several jobs."""
        return Outcome(
            "converged",
            "",
            None,
            rounds=sum(outcome.rounds for outcome in outcomes),
            traffic=tuple(entry for outcome in outcomes for entry in outcome.traffic),
            solve_seconds=sum(outcome.solve_seconds for outcome in outcomes),
            critical_path_seconds=sum(outcome.critical_path_seconds for outcome in outcomes),
        )
