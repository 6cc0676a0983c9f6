"""What a zone's operator knows: its own grid, and where the ties land on it."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.grid import Buses, DcLines, Grid, Lines, Scenarios
from tieline_agents.files.grid_tables.ties import with_public_names
from tieline_agents.files.tables.ids import respelt
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border, Tie
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_SAME_PROBABILITY = 1e-9
"""Relative. Two copies of a table differ only by the rounding of scaling them to a sum of 1."""


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    grid: Grid
    """The zone's own buses and what lies between them."""
    tie_buses: dict[str, int]
    """The bus at which each tie ends, by the tie's name."""
    ties: tuple[Tie, ...]
    """As the operator has them. They must be those of the public border."""

    def with_half_ties(self, border: Border) -> tuple[Grid, Ints]:
        """The grid extended to a fictitious bus at the middle of each tie (3.23), and those buses.

        `border` holds this zone's ties. The from-half has the phase shift and the cost of a tie,
        and the to-half its fixed loss. The loss that grows with the flow falls on the receiver.
        """
        own_ties = with_public_names(self.ties, border.zones, [tie.name for tie in border.ties])
        _check_ties(own_ties, border)
        landings = {
            new.name: self.tie_buses[old.name] for old, new in zip(self.ties, own_ties, strict=True)
        }
        ties, grid = border.ties, self._with_scenarios(border)

        def column(name: str) -> Floats:
            return np.array([getattr(tie, name) for tie in ties], np.float64)

        names = np.array([tie.name for tie in ties], np.str_)
        own = np.array([landings[tie.name] for tie in ties], np.int64)
        midpoints = len(grid.buses) + np.arange(len(ties))
        sends = border.tie_ends(self.name).sign > 0
        from_bus, to_bus = np.where(sends, own, midpoints), np.where(sends, midpoints, own)
        shift = column("shift")
        lines = Lines(
            ids=names,
            from_bus=from_bus,
            to_bus=to_bus,
            reactance=column("reactance") / 2,
            capacity=column("capacity"),
            shift=shift * sends,
            # Each half has half of the angle that the flow opens, and so the same flow limits.
            angle_min=(column("angle_min") - shift) / 2 + shift * sends,
            angle_max=(column("angle_max") - shift) / 2 + shift * sends,
        )
        dc_lines = DcLines(
            ids=names,
            from_bus=from_bus,
            to_bus=to_bus,
            minimum=column("minimum"),
            capacity=column("capacity"),
            loss_fixed=column("loss_fixed") * ~sends,
            loss_rate=column("loss_rate"),
            cost=column("cost") * sends,
            linear_losses=column("linear_losses") != 0,
        )
        ac = np.arange(len(ties)) < border.ac_count
        extended = replace(
            grid,
            buses=grid.buses.join(Buses(names, np.full(len(ties), self.name))),
            lines=grid.lines.join(lines.take(ac)),
            dc_lines=self._directed(grid.dc_lines.join(dc_lines.take(~ac)), border),
        )
        if np.greater(*extended.lines.flow_limits()).any():
            raise InfeasibleError("it has a line that no flow keeps within its angle limits")
        return extended, midpoints

    def _directed(self, lines: DcLines, border: Border) -> DcLines:
        """`lines` are the zone's own, and then its half ties."""
        minimum, capacity = lines.minimum.copy(), lines.capacity.copy()
        rows = np.arange(len(lines))
        is_tie = rows >= len(self.grid.dc_lines)
        for direction in border.directions:
            inner = (rows == direction.row) & (direction.zone == self.name)
            held = np.where(is_tie, lines.ids == direction.tie, inner) & lines.two_way
            if direction.forward:
                minimum[held] = 0.0
            else:
                capacity[held] = np.minimum(capacity[held], 0.0)
        return replace(lines, minimum=minimum, capacity=capacity)

    def _with_scenarios(self, border: Border) -> Grid:
        """A zone without renewables need not list the scenarios."""
        own, count = self.grid.scenarios, len(border.probabilities)
        names = np.array(border.scenarios or own.ids, np.str_)
        if not len(self.grid.renewables) and len(own) == 1:
            own = Scenarios(names, border.probabilities, np.empty((count, 0)))
        if not (
            np.array_equal(respelt(own.ids, names.tolist()), names)
            and np.allclose(own.probability, border.probabilities, rtol=_SAME_PROBABILITY, atol=0)
        ):
            raise InputError(
                "its scenarios differ from the public ones in name, order or probability"
            )
        return replace(self.grid, scenarios=own)


def _check_ties(ties: list[Tie], border: Border) -> None:
    own = {tie.name: tie for tie in ties}
    if len(own) < len(ties):
        raise InputError("its ties table has one tie twice, once with decimals")
    if lone := own.keys() ^ {tie.name for tie in border.ties}:
        raise InputError(
            f"tie {listed(sorted(lone))} is in only one of its ties table and the public one"
        )
    for tie in border.ties:
        if columns := own[tie.name].differences(tie):
            raise InputError(
                f"the {listed(columns)} of tie {tie.name} is not as in the public table"
            )
