"""Names what a network holds and the grid does not."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.files.powsybl.buses import LiveBuses, names
from tieline_agents.files.powsybl.injections import Notice
from tieline_agents.files.powsybl.library import Network
from tieline_agents.files.powsybl.powsybl_branches import Branches
from tieline_protocol.text import listed


def name_x_nodes(network: Network, grid: Grid, notice: Notice) -> None:
    """Those that have become loads."""
    keys = network.get_boundary_lines()["pairing_key"].items()
    nodes = {half: (key or half).strip() for half, key in keys}
    if len(fixed := grid.loads.take(np.isin(grid.loads.ids, list(nodes)))):
        notice(
            f"X-node {listed([nodes[half] for half in fixed.ids], most=3)} is not paired, so its "
            "exchange is fixed, and its line is not monitored. The export there is "
            f"{fixed.demand.sum():z,.1f} MW in all."
        )


def name_omissions(network: Network, buses: LiveBuses, branches: Branches, notice: Notice) -> None:
    every = network.get_buses().index
    if len(dead := every[buses.rows(every) < 0]):
        notice(
            f"bus {listed(names(dead), most=3)} is cut off from the main grid, and is left out, as "
            "in pypowsybl's load flow."
        )
    boundary = network.get_boundary_lines()
    for kind, table, column in (
        ("generator", network.get_generators(), "target_p"),
        ("battery", network.get_batteries(), "target_p"),
        ("load", network.get_loads(), "p0"),
        ("the unpaired X-node of", boundary[~boundary["paired"]], "p0"),
    ):
        if len(off := table[buses.rows(table["bus_id"]) < 0]):
            notice(
                f"{kind} {listed(names(off.index), most=3)} is disconnected or cut off, and is "
                f"left out, with {off[column].sum():z,.1f} MW of set points."
            )
    for ids, why in (
        (branches.disconnected, "is disconnected or cut off"),
        (branches.bypassed, "has both ends on one bus"),
    ):
        if len(ids):
            notice(f"branch {listed(ids, most=3)} {why}, and is left out.")
    if len(unrated := branches.lines.ids[np.isinf(branches.lines.capacity)]):
        notice(f"branch {listed(unrated, most=3)} has no permanent limit, so any flow is allowed.")
    switches = network.get_switches()
    if len(closed := switches.index[~switches["open"].astype(bool)]):
        notice(
            f"closed switch or coupler {listed(names(closed), most=3)} makes one bus of its ends. "
            "It has no limit, and cannot fail."
        )
    shifters = network.get_phase_tap_changers()
    if len(shifters):
        notice(
            f"phase shifter {listed(names(shifters.index.unique()), most=3)} stays at the tap "
            "that the file gives."
        )
