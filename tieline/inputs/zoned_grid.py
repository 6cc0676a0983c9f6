"""Cut a whole grid into a public border and private zones, and join their schedules again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Scenarios, Series
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.sizing import grid_scale
from tieline_agents.files.grid_tables.grid_reader import with_bus_numbers
from tieline_agents.zone.zone_data import Zone, joined_series
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border, Tie
from tieline_protocol.scale import Scale


@dataclass(frozen=True, eq=False)
class ZonedGrid:
    """A whole grid with its zones. `ac_ties` and `dc_ties` are rows of its AC and DC lines."""

    grid: Grid
    border: Border
    ac_ties: Ints
    dc_ties: Ints

    @staticmethod
    def of(grid: Grid) -> "ZonedGrid":
        zone, ac, dc = grid.buses.zone, grid.lines, grid.dc_lines
        ac_ties = np.flatnonzero(zone[ac.from_bus] != zone[ac.to_bus])
        dc_ties = np.flatnonzero(zone[dc.from_bus] != zone[dc.to_bus])

        ties = [
            Tie(
                name=str(ac.ids[k]),
                from_zone=str(zone[ac.from_bus[k]]),
                to_zone=str(zone[ac.to_bus[k]]),
                minimum=-ac.capacity[k],
                capacity=ac.capacity[k],
                reactance=ac.reactance[k],
                shift=ac.shift[k],
                angle_min=ac.angle_min[k],
                angle_max=ac.angle_max[k],
                emergency_capacity=None if np.isnan(rating := ac.emergency_capacity[k]) else rating,
            )
            for k in ac_ties.tolist()
        ] + [
            Tie(
                name=str(dc.ids[k]),
                from_zone=str(zone[dc.from_bus[k]]),
                to_zone=str(zone[dc.to_bus[k]]),
                minimum=dc.minimum[k],
                capacity=dc.capacity[k],
                controllable=True,
                loss_fixed=dc.loss_fixed[k],
                loss_rate=dc.loss_rate[k],
                cost=dc.cost[k],
                flow=dc.flow[k],
                ramp_up=dc.ramp_up[k],
                ramp_down=dc.ramp_down[k],
                initial_flow=None if np.isnan(initial := dc.initial_flow[k]) else initial,
                linear_losses=bool(dc.linear_losses[k] or dc.loss_rate[k] == 0),
            )
            for k in dc_ties.tolist()
        ]
        border = Border(
            zones=grid.zones,
            ties=tuple(ties),
            probabilities=grid.scenarios.probability,
            scenarios=tuple(grid.scenarios.ids.tolist()),
        )
        return ZonedGrid(grid=grid, border=border, ac_ties=ac_ties, dc_ties=dc_ties)

    @cached_property
    def scale(self) -> Scale:
        return Scale.joined([grid_scale(self.grid)])

    @property
    def tie_buses(self) -> Ints:
        """The from-bus and the to-bus of each tie, in a row per tie."""
        ac, dc = self.grid.lines.take(self.ac_ties), self.grid.dc_lines.take(self.dc_ties)
        return np.column_stack([np.r_[ac.from_bus, dc.from_bus], np.r_[ac.to_bus, dc.to_bus]])

    @cached_property
    def zone_of_bus(self) -> Ints:
        """The position in `border.zones` of each bus's zone."""
        rank = {zone: row for row, zone in enumerate(self.border.zones)}
        return np.array([rank[zone] for zone in self.grid.buses.zone.tolist()])

    def by_zone(self, bus: Ints, values: Floats) -> Floats:
        """Sum `values` over the zones that their buses are in."""
        return np.bincount(self.zone_of_bus[bus], values, len(self.border.zones)).astype(np.float64)

    def weights(self, schedule: Schedule) -> Floats:
        """Return the probability of each of the schedule's rows. A dispatch has just one row."""
        return self.border.probabilities if len(schedule.price) > 1 else np.ones(1)

    def tie_flows(self, schedule: Schedule) -> Floats:
        """Return the MW from each tie's from-zone, with a column for each of `border.ties`."""
        return np.hstack([schedule.flow[:, self.ac_ties], schedule.dc_flow[:, self.dc_ties]])

    def zone(self, name: str) -> Zone:
        """Return all that the zone's operator knows, and nothing of any other zone."""
        grid, rows = self.grid, self._rows(name)
        bus = _renumbering(rows["buses"], len(grid.buses))
        unit = _renumbering(rows["generators"], len(grid.generators))
        tables = {table: getattr(grid, table).take(rows[table]) for table in rows}
        points = grid.cost_points.take(unit[grid.cost_points.generator] >= 0)
        private = Grid(
            **{table: with_bus_numbers(tables[table], bus) for table in tables},
            cost_points=replace(points, generator=unit[points.generator]),
            scenarios=_with_renewables(grid.scenarios, rows["renewables"]),
        )
        tie_series = {}
        if (periods := grid.periods) is not None:
            private = replace(private, periods=_zone_periods(periods, rows))
            tie_series = self._tie_series(name, periods)
        landing = bus[self.tie_buses].max(axis=1)  # A bus of another zone is -1.
        return Zone(
            name=name,
            grid=private,
            tie_buses=landing[landing >= 0],
            ties=self.border.seen_by(name).ties,
            tie_series=tie_series,
        )

    def _tie_series(self, zone: str, periods: Periods) -> dict[str, Series]:
        ac, dc = self._tie_rows(zone)
        by_column: dict[str, Series] = {}
        for table, rows, start in (("lines", ac, 0), ("dc_lines", dc, len(ac))):
            for name, series in _take_series(periods, {table: rows}).items():
                column = name.partition(".")[2]
                shifted = Series(series.rows + start, series.values)
                by_column[column] = joined_series(by_column.get(column), shifted)
        return by_column

    def join(self, schedules: dict[str, Schedule]) -> Schedule:
        """Join the zones' schedules into one. A tie carries the mean of its two halves."""
        grid, border = self.grid, self.border
        tables = {
            "output": "generators",
            "renewable": "renewables",
            "shed": "loads",
            "flow": "lines",
            "dc_flow": "dc_lines",
            "price": "buses",
        }
        first = schedules[border.zones[0]]
        if len(first.schedule_value):
            tables |= {"day_ahead_output": "generators", "day_ahead_renewable": "renewables"}
        if any(schedule.stored.size for schedule in schedules.values()):
            tables |= dict.fromkeys(("charge", "discharge", "spill", "stored"), "storage")
        if first.base_cost.size:
            tables |= {"set_output": "generators", "set_renewable": "renewables"}
            tables["base_cost"] = "buses"
        joined = {
            name: np.zeros((*getattr(first, name).shape[:-1], len(getattr(grid, table))))
            for name, table in tables.items()
        }
        for zone, schedule in schedules.items():
            rows = self._rows(zone)
            ac, dc = self._tie_rows(zone)
            for name, table in tables.items():
                joined[name][..., rows[table]] = getattr(schedule, name)[..., : len(rows[table])]
            # A zone's half ties follow its own lines.
            joined["flow"][:, ac] += schedule.flow[:, len(rows["lines"]) :] / 2
            joined["dc_flow"][:, dc] += schedule.dc_flow[:, len(rows["dc_lines"]) :] / 2
        values = np.concatenate([schedules[zone].schedule_value for zone in border.zones])
        return replace(first, **joined, schedule_value=values, circulation=None)

    def _tie_rows(self, zone: str) -> tuple[Ints, Ints]:
        """Return the rows of `grid.lines` and of `grid.dc_lines` that are the zone's ties."""
        ties, count = self.border.tie_ends(zone).rows, self.border.ac_count
        return self.ac_ties[ties[ties < count]], self.dc_ties[ties[ties >= count] - count]

    def _rows(self, zone: str) -> dict[str, Ints]:
        """Return the rows of each table that belong to the zone."""
        grid = self.grid
        inside = grid.buses.zone == zone
        masks = {
            "buses": inside,
            "lines": inside[grid.lines.from_bus] & inside[grid.lines.to_bus],
            "dc_lines": inside[grid.dc_lines.from_bus] & inside[grid.dc_lines.to_bus],
            "generators": inside[grid.generators.bus],
            "loads": inside[grid.loads.bus],
            "renewables": inside[grid.renewables.bus],
            "storage": inside[grid.storage.bus],
        }
        return {table: np.flatnonzero(mask) for table, mask in masks.items()}


def _with_renewables(scenarios: Scenarios, rows: Ints) -> Scenarios:
    return replace(scenarios, available=scenarios.available[:, rows])


def _zone_periods(periods: Periods, rows: Mapping[str, Ints]) -> Periods:
    scenarios = tuple(_with_renewables(period, rows["renewables"]) for period in periods.scenarios)
    return replace(periods, series=_take_series(periods, rows), scenarios=scenarios)


def _take_series(periods: Periods, rows_by_table: Mapping[str, Ints]) -> dict[str, Series]:
    """Return the series of the given rows, which must be sorted, with those rows renumbered."""
    taken = {}
    for name, series in periods.series.items():
        rows = rows_by_table.get(name.partition(".")[0], np.empty(0, np.int64))
        if (kept := np.isin(series.rows, rows)).any():
            taken[name] = Series(np.searchsorted(rows, series.rows[kept]), series.values[:, kept])
    return taken


def _renumbering(kept: Ints, count: int) -> Ints:
    """Map each old row number to its new one, or to -1 if the row is not kept."""
    numbers = np.full(count, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers
