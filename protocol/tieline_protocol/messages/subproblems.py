"""A run over periods is several solves, called subproblems, whose messages travel together.

A subproblem is one period, or a span of linked ones. It is known by the position of its first period.
"""

from dataclasses import dataclass

from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.periods import PeriodList


@dataclass(frozen=True, eq=False)
class Survey(Request):
    """Begin a run over these periods."""

    periods: PeriodList
    day_ahead: bool
    """A model with a day-ahead stage has no storage and no ramps."""
    staged: bool = False
    """Whether it is a stage of a study."""

    @property
    def level(self) -> Level:
        return Level.STAGE if self.staged else Level.RUN


@dataclass(frozen=True, eq=False)
class Outlook(Reply):
    linked: bool
    """Whether the zone has storage or ramp limits."""


@dataclass(frozen=True, eq=False)
class Batch(Request):
    """A request for each of some subproblems. Its `Level` holds within its own subproblem."""

    lanes: tuple[int, ...]
    """The numbers of the subproblems. Stored transcripts fix the name of this field."""
    requests: tuple[Request, ...]

    def __post_init__(self) -> None:
        if not len(set(self.lanes)) == len(self.lanes) == len(self.requests):
            raise ValueError("there must be one request for each subproblem")


@dataclass(frozen=True, eq=False)
class Batched(Reply):
    replies: tuple[Reply, ...]
    """In the order of the batch's requests."""


@dataclass(frozen=True, eq=False)
class Retire(Request):
    """The subproblem is solved: keep its schedule, and free the rest."""
