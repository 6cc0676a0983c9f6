"""The data of a zone's operator: its own grid, and where the ties end on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.grid import Buses, DcLines, Grid, Lines, Scenarios, Series
from tieline_agents.data.period_grids import (
    RAMP_COLUMNS,
    by_period,
    during,
    in_period,
    is_linked,
    periods_of,
)
from tieline_agents.files.grid_tables.scenarios import same_scenarios
from tieline_agents.files.grid_tables.ties import with_public_names
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.border import Border, Tie
from tieline_protocol.errors import InputError, listed


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    grid: Grid
    """The zone's own buses and what lies between them."""
    tie_buses: Ints
    """The bus at which each of `ties` ends."""
    ties: tuple[Tie, ...]
    """The ties as the operator has them. They must match those of the public border."""
    tie_series: Mapping[str, Series] = field(default_factory=dict)
    """Private series, by field of `Tie`. Their rows are positions in `ties`."""
    tie_values: Mapping[str, Floats] = field(default_factory=dict)
    """Values that replace those fields of `ties`, in a zone that stands for one period."""
    outages: tuple[str, ...] = ()
    """The user's list of the lines that may fail. It may also name other zones' lines."""
    initial_tie_flows: Floats | None = None
    """The MW that the previous window of a rolling horizon has left on the halves of the DC ties,
    in the order of the public border."""

    @property
    def is_linked(self) -> bool:
        """Tell whether storage or ramp limits link the periods, in the grid or on the ties."""
        limits = [self._tie_column(name) for name in RAMP_COLUMNS]
        limits += [s.values for name, s in self.tie_series.items() if name in RAMP_COLUMNS]
        return is_linked(self.grid) or any(np.isfinite(values).any() for values in limits)

    def in_period(self, period: int) -> "Zone":
        """Return the zone as it is in one period, without a periods table."""
        values = {name: self._tie_column(name) for name in self.tie_series}
        for name, series in self.tie_series.items():
            values[name][series.rows] = series.values[period]
        return replace(self, grid=in_period(self.grid, period), tie_series={}, tie_values=values)

    def during(self, span: slice) -> "Zone":
        series = {name: series.during(span) for name, series in self.tie_series.items()}
        return replace(self, grid=during(self.grid, span), tie_series=series)

    def with_half_ties(self, border: Border) -> tuple[Grid, Ints]:
        """Return the grid with a fictitious bus at each tie's midpoint (3.23), and those buses.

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
        buses = self.tie_buses[order]
        midpoints = len(grid.buses) + np.arange(len(ties))
        sends = border.tie_ends(self.name).sign > 0
        from_bus, to_bus = np.where(sends, buses, midpoints), np.where(sends, midpoints, buses)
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
                    halves = _differing_series(values[..., rows], static[table][name][rows])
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
        """Hold the DC lines to `border.directions`. The zone's own come first, then half ties."""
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
                series[f"dc_lines.{name}"] = _differing_series(values, static[name])
            series = {name: column for name, column in series.items() if len(column.rows)}
            periods = replace(periods, series=series)
        directed = replace(lines, minimum=static["minimum"], capacity=static["capacity"])
        return replace(grid, dc_lines=directed, periods=periods)

    def _with_scenarios(self, border: Border) -> Grid:
        """Return the grid with the public scenarios. A zone without renewables may omit them."""
        if periods_of(self.grid).scenarios:
            return self.grid  # A border has one period's scenarios, so only those are checked.
        scenarios, count = self.grid.scenarios, len(border.probabilities)
        names = np.array(border.scenarios or scenarios.ids, np.str_)
        public = Scenarios(names, border.probabilities, np.empty((count, 0)))
        if not len(self.grid.renewables) and len(scenarios) == 1:
            scenarios = public
        if len(scenarios) != count or not same_scenarios(scenarios, public):
            raise InputError(
                "its scenarios differ from the public ones in name, order or probability"
            )
        return replace(self.grid, scenarios=scenarios)


def joined_series(first: Series | None, second: Series) -> Series:
    if first is None:
        return second
    return Series(np.r_[first.rows, second.rows], np.hstack([first.values, second.values]))


def _halves(column: Callable[[str], Floats], sends: Bools) -> dict[str, dict[str, Floats]]:
    """Return the columns of half ties from those of whole ones, which may have a row per period."""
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
            **{name: column(name) for name in ("flow", *RAMP_COLUMNS)},
        },
    }


def _differing_series(values: Floats, static: Floats) -> Series:
    """Return a series for the rows whose values are not always the `static` ones."""
    values = np.atleast_2d(values)
    same = (values == static) | (np.isnan(values) & np.isnan(static))
    rows = np.flatnonzero(~same.all(axis=0))
    return Series(rows, values[:, rows])


def _check_angle_limits(grid: Grid) -> None:
    states, periods = {"": grid}, periods_of(grid)
    limited = np.isfinite(np.r_[grid.lines.angle_min, grid.lines.angle_max]).any()
    if limited and any(key.startswith("lines.") for key in periods.series):
        states = {f" in period {name}": in_period(grid, t) for t, name in enumerate(periods.ids)}
    for when, state in states.items():
        if np.greater(*state.lines.flow_limits()).any():
            raise InfeasibleError(f"it has a line that no flow keeps within its angle limits{when}")


def _check_ties(ties: list[Tie], border: Border) -> None:
    by_name = {tie.name: tie for tie in ties}
    if len(by_name) < len(ties):
        raise InputError("its ties table has one tie twice, once with decimals")
    if unmatched := by_name.keys() ^ {tie.name for tie in border.ties}:
        raise InputError(
            f"tie {listed(sorted(unmatched))} is in only one of its ties table and the public one"
        )
    for tie in border.ties:
        if columns := by_name[tie.name].differences(tie):
            raise InputError(
                f"the {listed(columns)} of tie {tie.name} is not as in the public table"
            )
