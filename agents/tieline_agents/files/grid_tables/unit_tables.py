"""Read the tables of generators, loads and storage, including the rows that are out of service."""

import numpy as np

from tieline_agents.data.costs import NOT_CONVEX, nonconvex_points
from tieline_agents.data.grid import CostPoints, Generators, Loads, Storage
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables import Table
from tieline_agents.files.tables.ids import positions_in, repeated
from tieline_agents.files.tables.problems import quote
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import listed

_FRACTIONS = {
    "charge_efficiency": "is above 1. Write 0.9 for 90%.",
    "discharge_efficiency": "is not above 0 and at most 1. Write 0.9 for 90%.",
    "standing_loss": "is above 1. Write 0.01 for 1% an hour.",
}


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
    table.reject(table.marked(order[nonconvex_points(points)]), "cost", NOT_CONVEX)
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
    return Loads(ids=ids, bus=np.arange(len(buses)), demand=demand)


def read_storage(varying: VaryingTable, buses: Table) -> Storage:
    table = varying.table
    for name, why in _FRACTIONS.items():
        table.reject(_out_of_range(name, table.numbers(name)), name, why)
        if name in varying.series:
            varying.reject(name, _out_of_range(name, varying.series[name].values), why)
    for kind in ("charge", "discharge", "energy"):
        low, high = f"{kind}_minimum", f"{kind}_capacity"
        crossed, stated = table.numbers(low) > table.numbers(high), ~table.blank(low)
        table.reject(crossed & stated, low, f"is above {high}. Lower it, or raise that.")
        table.reject(crossed & ~stated, high, "is negative. Use zero or more.")
        varying.check_order(low, high)
    ids, bus = table.ids("storage"), table.refer("bus", buses, "bus")
    return Storage(ids=ids, bus=bus, **table.numbers_for(Storage))


def check_initial_energy(varying: VaryingTable, *, allowed: bool) -> None:
    """Check that the initial energy is within the table's limits or the first period's.

    If it is `allowed` to be outside them, that is a notice and not a fault.
    """
    table, rows = varying.table, np.arange(len(varying.table))
    lower = np.minimum(table.numbers("energy_minimum"), varying.values("energy_minimum", rows)[0])
    upper = np.maximum(table.numbers("energy_capacity"), varying.values("energy_capacity", rows)[0])
    initial = table.numbers("initial_energy")
    outside = ((initial < lower) | (initial > upper)) & table.flags("in_service")
    if allowed and outside.any():
        table.problems.notice(
            f"{table.place}: storage {listed(varying.ids[outside])} begins outside its limits, "
            f"and must be within them by the end of period {varying.periods[0]}."
        )
    table.reject(
        outside & (not allowed),
        "initial_energy",
        lambda row: (
            f"is outside the limits of storage {varying.ids[row]} before period "
            f"{varying.periods[0]}, {lower[row]:g} to {upper[row]:g} MWh. Correct it, or leave it "
            "blank for a level that ends where it began."
        ),
    )


def _out_of_range(name: str, values: Floats) -> Bools:
    """Mark fractions above 1, and a discharge efficiency of 0, by which discharge is divided."""
    return np.asarray((values > 1) | ((values == 0) & (name == "discharge_efficiency")))
