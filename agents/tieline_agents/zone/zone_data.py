"""What a zone's operator knows: its own grid, and where the ties land on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.grid import Buses, DcLines, Grid, Lines, Scenarios, Series
from tieline_agents.data.period_grids import by_period, during, in_period, is_linked
from tieline_agents.files.grid_tables.scenarios import same_outcomes
from tieline_agents.files.grid_tables.ties import with_public_names
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.border import Border, Tie
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    grid: Grid
    """The zone's own buses and what lies between them."""
    tie_buses: dict[str, int]
    """The bus at which each tie ends, by the tie's name."""
    ties: tuple[Tie, ...]
    """As the operator has them. They must be those of the public border."""
    tie_series: Mapping[str, Series] = field(default_factory=dict)
    """By a field of `Tie`, with rows that are positions in `ties`. They stay in the zone."""
    tie_values: Mapping[str, Floats] = field(default_factory=dict)
    """In a zone that stands for one period, what holds in place of those fields of `ties`."""
    outages: tuple[str, ...] = ()
    """The user's list of the lines that may fail. It may also name other zones' lines."""
    initial_tie_flows: Floats | None = None
    """In a later window of a rolling horizon, the flows that the one before has left on the
    halves of the DC ties, in the order of the public border."""

    @property
    def is_linked(self) -> bool:
        """Whether what happens in one period bears on another, in its grid or on its ties."""
        ramps = ("ramp_up", "ramp_down")
        limits = [self._tie_column(name) for name in ramps]
        limits += [self.tie_series[name].values for name in ramps if name in self.tie_series]
        return is_linked(self.grid) or any(np.isfinite(values).any() for values in limits)

    def in_period(self, period: int) -> "Zone":
        """The zone as it is in one period, with no periods of its own."""
        values = {name: self._tie_column(name) for name in self.tie_series}
        for name, series in self.tie_series.items():
            values[name][series.rows] = series.values[period]
        return replace(self, grid=in_period(self.grid, period), tie_series={}, tie_values=values)

    def during(self, span: slice) -> "Zone":
        """The zone over some of its periods."""
        series = {name: series.during(span) for name, series in self.tie_series.items()}
        return replace(self, grid=during(self.grid, span), tie_series=series)

    def with_half_ties(self, border: Border) -> tuple[Grid, Ints]:
        """The grid extended to a fictitious bus at the middle of each tie (3.23), and those buses.

        `border` holds this zone's ties. The from-half has the phase shift and the cost of a tie,
        and the to-half its fixed loss. The loss that grows with the flow falls on the receiver.
        Where a tie's shift has a series, so have the angle limits of its halves.
        """
        own_ties = with_public_names(self.ties, border.zones, [tie.name for tie in border.ties])
        _check_ties(own_ties, border)
        position = {tie.name: row for row, tie in enumerate(own_ties)}
        ties, grid = border.ties, self._with_scenarios(border)
        order = np.array([position[tie.name] for tie in ties], np.int64)

        def column(name: str) -> Floats:
            if name in self.tie_values:
                return self.tie_values[name][order]
            return np.array([getattr(tie, name) for tie in ties], np.float64)

        def over_periods(name: str) -> Floats:
            if (series := self.tie_series.get(name)) is None:
                return column(name)
            values = np.tile(column(name), (len(series.values), 1))
            values[:, np.argsort(order)[series.rows]] = series.values
            return values

        names = np.array([tie.name for tie in ties], np.str_)
        own = np.array([self.tie_buses[self.ties[row].name] for row in order], np.int64)
        midpoints = len(grid.buses) + np.arange(len(ties))
        sends = border.tie_ends(self.name).sign > 0
        from_bus, to_bus = np.where(sends, own, midpoints), np.where(sends, midpoints, own)
        static, ac = _halves(column, sends), np.arange(len(ties)) < border.ac_count
        lines = Lines(ids=names, from_bus=from_bus, to_bus=to_bus, **static["lines"])
        initial_flow = column("initial_flow")
        if self.initial_tie_flows is not None:
            initial_flow[~ac] = self.initial_tie_flows
        dc_lines = DcLines(
            ids=names,
            from_bus=from_bus,
            to_bus=to_bus,
            linear_losses=column("linear_losses") != 0,
            initial_flow=initial_flow,
            **static["dc_lines"],
        )
        periods = grid.periods
        if periods is not None:
            series, varying = dict(periods.series), _halves(over_periods, sends)
            for table, rows in (("lines", ac), ("dc_lines", ~ac)):
                for name, values in varying[table].items():
                    halves = _where_other(values[..., rows], static[table][name][rows])
                    if len(halves.rows):
                        halves = replace(halves, rows=halves.rows + len(getattr(grid, table)))
                        key = f"{table}.{name}"
                        series[key] = joined_series(series.get(key), halves)
            periods = replace(periods, series=series)
        extended = replace(
            grid,
            buses=grid.buses.join(Buses(names, np.full(len(ties), self.name))),
            lines=grid.lines.join(lines.take(ac)),
            dc_lines=grid.dc_lines.join(dc_lines.take(~ac)),
            periods=periods,
        )
        _check_angle_limits(extended)
        return self._directed(extended, border), midpoints

    def _tie_column(self, name: str) -> Floats:
        return np.array([getattr(tie, name) for tie in self.ties], np.float64)

    def _directed(self, grid: Grid, border: Border) -> Grid:
        """With DC lines held to `border.directions`. They are the zone's own, then half ties."""
        if not border.directions:
            return grid
        lines = grid.dc_lines
        rows = np.arange(len(lines))
        is_tie = rows >= len(self.grid.dc_lines)
        forward, backward = np.zeros((2, len(lines)), bool)
        for direction in border.directions:
            inner = (rows == direction.row) & (direction.zone == self.name)
            held = forward if direction.forward else backward
            held |= np.where(is_tie, lines.ids == direction.tie, inner)

        def limits(minimum: Floats, capacity: Floats) -> dict[str, Floats]:
            two_way = replace(lines, minimum=minimum).two_way
            return {
                "minimum": np.where(forward & two_way, 0.0, minimum),
                "capacity": np.where(backward & two_way, np.minimum(capacity, 0.0), capacity),
            }

        static, periods = limits(lines.minimum, lines.capacity), grid.periods
        if periods is not None:
            series = dict(periods.series)
            varying = limits(*(by_period(grid, f"dc_lines.{name}") for name in static))
            for name, values in varying.items():
                series[f"dc_lines.{name}"] = _where_other(values, static[name])
            periods = replace(
                periods, series={k: one for k, one in series.items() if len(one.rows)}
            )
        directed = replace(lines, minimum=static["minimum"], capacity=static["capacity"])
        return replace(grid, dc_lines=directed, periods=periods)

    def _with_scenarios(self, border: Border) -> Grid:
        """A zone without renewables need not list the scenarios."""
        if self.grid.periods is not None and self.grid.periods.scenarios:
            return self.grid  # A border has those of one period, so `in_period` is checked.
        own, count = self.grid.scenarios, len(border.probabilities)
        names = np.array(border.scenarios or own.ids, np.str_)
        public = Scenarios(names, border.probabilities, np.empty((count, 0)))
        if not len(self.grid.renewables) and len(own) == 1:
            own = public
        if len(own) != count or not same_outcomes(own, public):
            raise InputError(
                "its scenarios differ from the public ones in name, order or probability"
            )
        return replace(self.grid, scenarios=own)


def joined_series(first: Series | None, second: Series) -> Series:
    """The rows of both."""
    if first is None:
        return second
    return Series(np.r_[first.rows, second.rows], np.hstack([first.values, second.values]))


def _halves(column: Callable[[str], Floats], sends: Bools) -> dict[str, dict[str, Floats]]:
    """The columns of half ties, from those of whole ones. These may have a row for each period."""
    shift = column("shift")
    return {
        "lines": {
            "reactance": column("reactance") / 2,
            "capacity": column("capacity"),
            "emergency_capacity": column("emergency_capacity"),
            "shift": shift * sends,
            # Each half has half of the angle that the flow opens, and so the same flow limits.
            "angle_min": (column("angle_min") - shift) / 2 + shift * sends,
            "angle_max": (column("angle_max") - shift) / 2 + shift * sends,
        },
        "dc_lines": {
            "minimum": column("minimum"),
            "capacity": column("capacity"),
            "loss_fixed": column("loss_fixed") * ~sends,
            "loss_rate": column("loss_rate"),
            "cost": column("cost") * sends,
            **{name: column(name) for name in ("flow", "ramp_up", "ramp_down")},
        },
    }


def _where_other(values: Floats, static: Floats) -> Series:
    """The series of the rows whose values are not always the `static` ones."""
    values = np.atleast_2d(values)
    same = (values == static) | (np.isnan(values) & np.isnan(static))
    rows = np.flatnonzero(~same.all(axis=0))
    return Series(rows, values[:, rows])


def _check_angle_limits(grid: Grid) -> None:
    states, periods = {"": grid}, grid.periods
    limited = np.isfinite(np.r_[grid.lines.angle_min, grid.lines.angle_max]).any()
    if limited and periods is not None and any(key.startswith("lines.") for key in periods.series):
        states = {f" in period {name}": in_period(grid, t) for t, name in enumerate(periods.ids)}
    for when, state in states.items():
        if np.greater(*state.lines.flow_limits()).any():
            raise InfeasibleError(f"it has a line that no flow keeps within its angle limits{when}")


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
