"""The messages that open and close a run between separate machines. No method sees them.

Every connection begins with a `Briefing`. The method's requests follow, a `StoreResults` comes
after each answer, and an `EndRun` ends the run.
"""

from dataclasses import dataclass
from typing import Literal

from tieline_protocol.arrays import Floats
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Reply, Request
from tieline_protocol.model import ModelName
from tieline_protocol.periods import PeriodList

Role = Literal["zone", "coupling", "sharing"]
Ending = Literal["converged", "round_limit", "stalled", "infeasible", "agent_lost", "bad_input"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Purpose(Record):
    """The command and options of a run, which determine the requests that may follow."""

    command: str
    method: str
    model: ModelName = "dispatch"
    outages: bool = False
    market: bool = False
    """True if a redispatch first clears a zonal market on the zones' own units."""
    reoffer: bool = False


@dataclass(frozen=True, eq=False)
class ScenarioList(Record):
    names: tuple[str, ...]
    probabilities: Floats

    def __post_init__(self) -> None:
        if self.probabilities.shape != (len(self.names),) or not self.names:
            raise ValueError("there must be a probability for each scenario")


@dataclass(frozen=True, eq=False, kw_only=True)
class RunPeriods(Record):
    """The periods of the public folder. The run takes those from `start` up to `stop`."""

    every: PeriodList
    start: int
    stop: int
    scenarios: ScenarioList
    by_period: tuple[ScenarioList, ...]
    """Each period's scenarios, or empty if `scenarios` apply in all periods."""

    def __post_init__(self) -> None:
        count = len(self.every)
        if not 0 <= self.start < self.stop <= count or len(self.by_period) not in (0, count):
            raise ValueError("its parts are for different periods")


@dataclass(frozen=True, eq=False, kw_only=True)
class ListedKeys(Record):
    """The rows of the user's generation shift keys (GSKs) that may belong to this zone."""

    by: Literal["generator", "bus"]
    names: tuple[str, ...]
    weights: Floats
    zones: tuple[str, ...]

    def __post_init__(self) -> None:
        if not self.weights.shape == (len(self.names),) == (len(self.zones),):
            raise ValueError("there must be a weight and a zone for each name")
        if (self.weights < 0).any():
            raise ValueError("no weight may be negative")


class Briefing(Request, kw_only=True):
    """Describe the run, and how the operator is to read its folder for it. No file is named."""

    zone: str
    process: str
    """A random token, which changes when the coordinator's command is started again."""
    purpose: Purpose
    role: Role
    public: tuple[str, ...] = ()
    """The periods of a coupling, or the public grid's buses for sharing."""
    snapshot: str | None = None
    angle_limits: bool = False
    costs_for: str | None = None
    periods: RunPeriods | None = None
    outages: tuple[str, ...] = ()
    shift_keys: ListedKeys | None = None


class StoreResults(Request, wire_name="Collect"):
    """Tell the operator to store the results of the latest solve. None of them is sent."""


class EndRun(Request, wire_name="Farewell"):
    ending: Ending
    rounds: int
    reason: str = ""
    """Names any operator that was absent or declined. Nothing that one has sent is passed on."""


class Declined(Reply):
    """The operator chooses not to answer, and leaves the run. This may follow any request."""

    cause: Literal["terms", "rounds"]
    reason: str
