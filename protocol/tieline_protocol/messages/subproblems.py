"""A run over periods is several solves, called subproblems, whose messages travel together.

A subproblem is one period, or a span of linked ones. Its number is the index of its first period.
"""

from tieline_protocol.messages.base import Level, Reply, Request
from tieline_protocol.periods import PeriodList


class PeriodsOpened(Reply, wire_name="Outlook"):
    linked: bool
    """True if the zone has storage or ramp limits."""


class OpenPeriods(Request, reply=PeriodsOpened, wire_name="Survey"):
    """Begin a run over these periods."""

    discloses = "whether it has storage or ramp limits"
    periods: PeriodList
    day_ahead: bool
    """A model with a day-ahead stage has no storage and no ramps."""
    staged: bool = False
    """True if this is one stage of a security-constrained run."""

    @property
    def level(self) -> Level:
        return Level.STAGE if self.staged else Level.RUN


class BatchReply(Reply, wire_name="Batched"):
    replies: tuple[Reply, ...]
    """One reply for each request of the batch, in the same order."""


class Batch(Request, reply=BatchReply):
    """One request for each of several subproblems. Each one's `Level` applies to its subproblem."""

    lanes: tuple[int, ...]
    """The numbers of the subproblems. Stored transcripts fix the name of this field."""
    requests: tuple[Request, ...]

    def __post_init__(self) -> None:
        if not len(set(self.lanes)) == len(self.lanes) == len(self.requests):
            raise ValueError("there must be one request for each subproblem")


class CloseSubproblem(Request, wire_name="Retire"):
    """The subproblem is solved: keep its schedule, and free the rest."""
