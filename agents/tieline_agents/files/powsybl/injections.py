"""Read generators, batteries, loads and unpaired X-nodes, after the DC load flow."""

import numpy as np

from tieline_agents.data.grid import Generators, Loads
from tieline_agents.files.powsybl.buses import LiveBuses, names, numbers
from tieline_agents.files.powsybl.library import Frame, Network, Notices
from tieline_protocol.arrays import Floats

_PLACEHOLDER_MW = 9000
"""Files say 9000, 9999 or more for a limit that is not known. No single unit is that large."""


def read_generators(
    network: Network, buses: LiveBuses, notices: Notices
) -> tuple[Generators, float]:
    """Return the units at the load flow's set points, and the total MW that it added to them."""
    batteries = _live(network.get_batteries(), buses)
    why = "battery {} is read as a generator that can consume. The file says nothing of its energy."
    notices.about(batteries.index, why)
    tables = (_live(network.get_generators(), buses), batteries)
    ids = np.concatenate([names(table.index) for table in tables])
    target, drawn, minimum, capacity = (
        np.concatenate([numbers(table[column]) for table in tables])
        for column in ("target_p", "p", "min_p", "max_p")
    )
    output = np.where(np.isnan(drawn), target, -drawn) + 0.0  # Adding zero turns -0 into 0.
    lower, upper = _usable_limits(minimum, capacity, output)
    notices.about(
        ids[(lower != minimum) | (upper != capacity)],
        f"generator {{}} has a limit of {_PLACEHOLDER_MW:,} MW or more in size, which is taken as "
        "a placeholder. In its place, the unit may move between zero and twice its set point.",
    )
    generators = Generators(
        ids=ids,
        bus=np.concatenate([buses.rows(table["bus_id"]) for table in tables]),
        minimum=lower + 0.0,
        capacity=upper + 0.0,
        cost=np.zeros(len(ids)),
        output=output,
        has_cost=np.zeros(len(ids), bool),
    )
    return generators, float((output - target).sum())


def _usable_limits(minimum: Floats, capacity: Floats, output: Floats) -> tuple[Floats, Floats]:
    """Replace placeholder limits by zero and twice the set point.

    Shift keys (GSKs) by range then follow the set points, and a unit can move as far up as down.
    """
    lower = np.where(minimum > -_PLACEHOLDER_MW, minimum, np.minimum(2 * output, 0))
    upper = np.where(capacity < _PLACEHOLDER_MW, capacity, np.maximum(2 * output, 0))
    return np.clip(lower, minimum, capacity), np.clip(upper, minimum, capacity)


def read_loads(network: Network, buses: LiveBuses, notices: Notices) -> Loads:
    loads, boundary = _live(network.get_loads(), buses), _live(network.get_boundary_lines(), buses)
    boundary = boundary[~boundary["paired"]]
    generation = network.get_boundary_lines_generation()["target_p"].reindex(boundary.index)
    exports = numbers(boundary["p0"]) - np.nan_to_num(numbers(generation))
    shunts = _live(network.get_shunt_compensators(), buses)
    why = "the conductance of shunt {} is left out, as in pypowsybl's DC load flow."
    notices.about(shunts.index[shunts["g"] != 0], why)
    fictitious = np.nan_to_num(numbers(buses.frame["fictitious_p0"]))
    bus = np.flatnonzero(fictitious)
    return Loads.join(
        Loads(ids=names(loads.index), bus=buses.rows(loads["bus_id"]), demand=numbers(loads["p0"])),
        Loads(ids=names(boundary.index), bus=buses.rows(boundary["bus_id"]), demand=exports),
        Loads(ids=np.strings.add(buses.ids[bus], " fictitious"), bus=bus, demand=fictitious[bus]),
    )


def _live(table: Frame, buses: LiveBuses) -> Frame:
    return table[buses.rows(table["bus_id"]) >= 0]
