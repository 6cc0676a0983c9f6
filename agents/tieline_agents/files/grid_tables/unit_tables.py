"""Read the tables of generators and loads, including the rows that are out of service."""

import numpy as np

from tieline_agents.data.grid import CostPoints, Generators, Loads
from tieline_agents.files.grid_tables.cost_curves import NOT_CONVEX, dents
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables import Table
from tieline_agents.files.tables.ids import positions_in, repeated
from tieline_agents.files.tables.problems import quote
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.text import listed


def read_generators(table: Table, buses: Table) -> Generators:
    check_range(table, table.numbers("minimum"), table.numbers("capacity"))
    ids, bus = table.ids("generator"), table.refer("bus", buses, "bus")
    return Generators(ids=ids, bus=bus, **table.numbers_for(Generators))


def check_set_points(generators: VaryingTable, running: Bools) -> None:
    """Check that the output is given for every generator in service, or for none."""
    table, filled = generators.table, _has_output(generators)
    if (filled & running).any() and (blank := running & ~filled).any():
        table.problems.add(
            f"{table.place}: output is blank for generator {listed(generators.ids[blank])}, but "
            "given for others. Fill it in for all that are in service (0 if idle), or for none."
        )


def check_range(table: Table, minimum: Floats, capacity: Floats) -> None:
    unstated = table.blank("minimum")
    table.reject((capacity < 0) & unstated, "capacity", "is negative. Use zero or more.")
    table.reject(
        (minimum > capacity) & ~unstated,
        "minimum",
        lambda row: f"is above the capacity of {capacity[row]:g}. Lower it, or raise the capacity.",
    )


def lacks_costs(generators: VaryingTable, cost_points: Table) -> bool:
    """Return whether this is a bare base case, with set points but no costs at all."""
    table = generators.table
    running = table.flags("in_service")
    priced = ~table.blank("cost") | ~table.blank("cost_quadratic")
    priced |= table.marked(generators.rows("cost", "cost_quadratic"))
    priced |= table.marked(positions_in(generators.ids, cost_points.text("generator")))
    return bool((_has_output(generators) & running).any() and not (priced & running).any())


def _has_output(generators: VaryingTable) -> Bools:
    return ~generators.table.blank("output") | generators.table.marked(generators.rows("output"))


def read_cost_points(table: Table, generators: Table, priced: Ints) -> CostPoints:
    """Read the cost curves. The generators in `priced` need neither a curve nor a cost cell."""
    owner = table.refer("generator", generators, "generator")
    points = CostPoints(generator=owner, mw=table.numbers("mw"), cost=table.numbers("cost"))
    count = np.bincount(owner[owner >= 0], minlength=len(generators))
    if table.complete and generators.complete:
        unpriced = generators.blank("cost") & generators.blank("cost_quadratic") & (count == 0)
        generators.reject(
            unpriced & generators.flags("in_service") & ~generators.marked(priced),
            "cost",
            "is not given. Fill it in (0 if free), or list the generator in cost_points.",
        )
    alone = np.r_[count, 0][owner] == 1  # An unknown generator is -1, which indexes the 0.
    table.reject(alone, "generator", "has only one point. A curve needs two or more.")

    order = np.lexsort((points.mw, owner))
    order = order[(owner[order] >= 0) & ~np.isnan(points.mw + points.cost)[order]]
    twice = repeated(owner[order], points.mw[order])
    table.reject(table.marked(order[twice]), "mw", "is given twice for this generator. Keep one.")
    order = order[~twice]
    points = points.take(order)
    table.reject(table.marked(order[dents(points)]), "cost", NOT_CONVEX)
    return points


def read_loads(table: Table, buses: Table) -> Loads:
    bus = table.refer("bus", buses, "bus")
    return Loads(ids=table.ids("load"), bus=bus, **table.numbers_for(Loads))


def read_shunts(buses: Table, loads: Loads) -> Loads:
    """Return each bus's shunt as a load: in the DC model a shunt draws constant power."""
    ids, demand = np.strings.add("shunt_", buses.text("bus")), buses.numbers("shunt")
    buses.reject(
        (demand != 0) & np.isin(ids, loads.ids),
        "shunt",
        lambda row: f"becomes the load {quote(ids[row])}, an id already in use. Rename that load.",
    )
    return Loads(
        ids=ids, bus=np.arange(len(buses)), demand=demand, voll=np.full(len(buses), np.inf)
    )
