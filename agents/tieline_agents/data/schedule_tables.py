"""Turn a schedule into tables with the grid's own ids."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule import Schedule
from tieline_protocol.arrays import Floats

Columns = Mapping[str, Any]
"""A table holds equally long lists or arrays, by column name."""


def schedule_tables(grid: Grid, schedule: Schedule) -> dict[str, Columns]:
    """Return the tables. With a day-ahead stage, real-time ones have rows for each scenario."""
    buses, units, farms = grid.buses, grid.generators, grid.renewables
    ac, dc, loads = grid.lines, grid.dc_lines, grid.loads
    two_stage = len(schedule.schedule_value) > 0

    def table(labels: Columns, name: str, values: Floats) -> Columns:
        if not two_stage:
            return {**labels, name: values[0]}
        repeated = {key: np.tile(column, len(values)) for key, column in labels.items()}
        scenario = np.repeat(grid.scenarios.ids, values.shape[1])
        return {"scenario": scenario, **repeated, name: values.ravel()}

    farm_ids = np.where(np.isin(farms.ids, units.ids), farms.ids + " (renewable)", farms.ids)
    bus = np.r_[units.bus, farms.bus]
    producers = {
        "generator": np.r_[units.ids, farm_ids],
        "bus": buses.ids[bus],
        "zone": buses.zone[bus],
    }
    lines = {
        "line": np.r_[ac.ids, dc.ids],
        "from_bus": buses.ids[np.r_[ac.from_bus, dc.from_bus]],
        "to_bus": buses.ids[np.r_[ac.to_bus, dc.to_bus]],
        "capacity": np.r_[ac.capacity, dc.capacity],
    }
    tables = {
        "generation": table(producers, "mw", np.hstack([schedule.output, schedule.renewable])),
        "flows": table(lines, "mw", np.hstack([schedule.flow, schedule.dc_flow])),
        "prices": table({"bus": buses.ids, "zone": buses.zone}, "price", schedule.price),
    }
    if schedule.base_cost.size:
        set_points = np.r_[schedule.set_output[0], schedule.set_renewable[0]]
        moves = {"set_point": set_points, "move": schedule.moves()[0]}
        tables["generation"] = {**tables["generation"], **moves}
    if two_stage:
        scheduled = np.r_[schedule.day_ahead_output, schedule.day_ahead_renewable]
        consumers = {"load": loads.ids, "bus": buses.ids[loads.bus]}
        tables["day_ahead"] = {**producers, "mw": scheduled}
        tables["shedding"] = table(consumers, "mw", schedule.shed)
    if schedule.stored.size:
        storage = grid.storage
        tables["storage"] = {
            "storage": storage.ids,
            "bus": buses.ids[storage.bus],
            "zone": buses.zone[storage.bus],
            "mw": schedule.discharge[0] - schedule.charge[0],
            **{name: getattr(schedule, name)[0] for name in ("charge", "discharge", "spill")},
            "stored": schedule.stored[0],
            "energy_capacity": storage.energy_capacity,
        }
    return tables


def stack_periods(
    names: Sequence[str], tables: Sequence[Mapping[str, Columns]]
) -> dict[str, Columns]:
    """Stack the periods' tables behind a column `period`, which a case without names lacks."""
    if not names:
        return dict(tables[0])

    def stack(parts: list[Columns]) -> Columns:
        lengths = [len(next(iter(part.values()))) for part in parts]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {"period": np.repeat(names, lengths), **columns}

    return {name: stack([period[name] for period in tables]) for name in tables[0]}
