"""The public description of the borders: all that the coordinator knows about the grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline_protocol.arrays import Floats, Ints, Limit
from tieline_protocol.codec import Record


@dataclass(frozen=True)
class Tie(Record):
    """A line between two zones. The buses at its ends are private to their zones."""

    name: str
    from_zone: str
    to_zone: str
    minimum: Limit
    capacity: Limit
    """The flow from `from_zone` to `to_zone` lies between `minimum` and this, in MW."""
    reactance: float = 0.0
    """The series reactance, per unit on 100 MVA."""
    shift: float = 0.0
    """The phase shift in radians, which is subtracted from the angle difference."""
    controllable: bool = False
    """True for a DC line: its flow is chosen, and it may have losses and a cost."""
    loss_fixed: float = 0.0
    loss_rate: float = 0.0
    """`to_zone` receives flow - loss_fixed - loss_rate * flow, in MW."""
    cost: float = 0.0
    """A DC line's cost, in currency per MWh of signed flow."""
    linear_losses: bool = True
    """True if a DC line's loss is linear in the signed flow. If not, it loses power both ways."""
    angle_min: Limit = -math.inf
    angle_max: Limit = math.inf
    """An AC line's limits on the angle difference between its buses, in radians."""
    emergency_capacity: Limit | None = None
    """The MW that an AC line may carry after the outage of another. None stands for `capacity`."""
    flow: float = 0.0
    """A DC line's set point in the base case, in MW."""
    ramp_up: Limit = math.inf
    ramp_down: Limit = math.inf
    """A DC line's limits on the change of its flow, in MW per hour."""
    initial_flow: float | None = None
    """A DC line's flow just before the first period. None leaves the first period free."""

    def differences(self, other: "Tie") -> list[str]:
        """Return the names of the fields that differ by more than rounding."""
        pairs = zip(vars(self).items(), vars(other).values(), strict=True)
        return [
            "kind" if name == "controllable" else name
            for (name, a), b in pairs
            if not (math.isclose(a, b) if isinstance(a, float) and b is not None else a == b)
        ]


@dataclass(frozen=True)
class Direction(Record):
    """The one way in which a DC line may run: a tie, or else a line within a zone."""

    forward: bool
    tie: str = ""
    zone: str = ""
    row: int = 0
    """The index among that zone's DC lines, whose names are private."""


@dataclass(frozen=True, eq=False)
class Ends:
    """One zone's ends of the ties, or of the links."""

    rows: Ints
    """Positions in `Border.ties` or `Border.links`."""
    sign: Floats
    """+1 where a positive flow is this zone's export, else -1."""

    def __len__(self) -> int:
        return len(self.rows)

    @staticmethod
    def of(zone: str, pairs: list[tuple[str, str]]) -> "Ends":
        rows = [row for row, pair in enumerate(pairs) if zone in pair]
        sign = [1.0 if pairs[row][0] == zone else -1.0 for row in rows]
        return Ends(rows=np.array(rows, np.int64), sign=np.array(sign))


@dataclass(frozen=True, eq=False)
class Border(Record):
    """The zones, the ties between them, and the scenarios that all of them share."""

    zones: tuple[str, ...]
    ties: tuple[Tie, ...]
    """AC ties come before DC ties."""
    probabilities: Floats
    scenarios: tuple[str, ...] = ()
    """The names of the scenarios, if they have any."""
    loss_charge: float = 0.0
    """Price per MWh that a DC line loses in reverse, which discourages circulating flow."""
    directions: tuple[Direction, ...] = ()
    """The DC lines that are held to one direction, which rules out circulating flow."""

    def __post_init__(self) -> None:
        known = set(self.zones)
        if any(len({tie.from_zone, tie.to_zone} & known) != 2 for tie in self.ties):
            raise ValueError("a tie does not join two of the zones")
        if any(tie.controllable for tie in self.ties[: self.ac_count]):
            raise ValueError("a DC tie comes before an AC tie")
        if self.probabilities.ndim != 1 or not (self.probabilities > 0).all():
            raise ValueError("probabilities must be positive")

    @cached_property
    def ac_count(self) -> int:
        return sum(not tie.controllable for tie in self.ties)

    @cached_property
    def links(self) -> list[tuple[str, str]]:
        """The pairs of zones that share a tie. Each trades day-ahead and has one ATC."""
        rank = {zone: row for row, zone in enumerate(self.zones)}
        pairs = {tuple(sorted((rank[t.from_zone], rank[t.to_zone]))) for t in self.ties}
        return [(self.zones[a], self.zones[b]) for a, b in sorted(pairs)]

    def tie_ends(self, zone: str) -> Ends:
        return Ends.of(zone, [(tie.from_zone, tie.to_zone) for tie in self.ties])

    def ac_rows(self, zone: str) -> Ints:
        """Return the rows of the zone's AC ties, which are the first of its `tie_ends`."""
        rows = self.tie_ends(zone).rows
        return rows[rows < self.ac_count]

    def link_ends(self, zone: str) -> Ends:
        return Ends.of(zone, self.links)

    def link_incidence(self) -> Floats:
        """Return the zones-by-links matrix that turns link flows into net exports."""
        matrix = np.zeros((len(self.zones), len(self.links)))
        for row, ends in enumerate(map(self.link_ends, self.zones)):
            matrix[row, ends.rows] = ends.sign
        return matrix

    def link_of(self, tie: Tie) -> tuple[int, float]:
        """Return the tie's link, and +1 if both point the same way, else -1."""
        if (tie.from_zone, tie.to_zone) in self.links:
            return self.links.index((tie.from_zone, tie.to_zone)), 1.0
        return self.links.index((tie.to_zone, tie.from_zone)), -1.0

    def seen_by(self, zone: str) -> "Border":
        """Return the border with only this zone's ties."""
        ties = tuple(self.ties[row] for row in self.tie_ends(zone).rows)
        names = {tie.name for tie in ties}
        directions = tuple(d for d in self.directions if d.zone == zone or d.tie in names)
        return replace(self, ties=ties, directions=directions)
