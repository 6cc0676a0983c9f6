"""Report what a pypowsybl network holds and the grid leaves out."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.files.powsybl.buses import LiveBuses
from tieline_agents.files.powsybl.library import Network, Notices
from tieline_agents.files.powsybl.powsybl_branches import Branches


def report_omissions(
    network: Network, grid: Grid, buses: LiveBuses, branches: Branches, notices: Notices
) -> None:
    boundary = network.get_boundary_lines()
    nodes = {half: (key or half).strip() for half, key in boundary["pairing_key"].items()}
    fixed = grid.loads.take(np.isin(grid.loads.ids, list(nodes)))
    notices.about(
        [nodes[half] for half in fixed.ids],
        "X-node {} is not paired, so its exchange is fixed, and its line is not monitored. The "
        f"export there is {fixed.demand.sum():z,.1f} MW in all.",
    )
    all_buses = network.get_buses().index
    why = "bus {} is cut off from the main grid, and is left out, as in pypowsybl's load flow."
    notices.about(all_buses[buses.rows(all_buses) < 0], why)
    for subject, table, column in (
        ("generator {}", network.get_generators(), "target_p"),
        ("battery {}", network.get_batteries(), "target_p"),
        ("load {}", network.get_loads(), "p0"),
        ("the unpaired X-node of {}", boundary[~boundary["paired"]], "p0"),
    ):
        off = table[buses.rows(table["bus_id"]) < 0]
        notices.about(
            off.index,
            f"{subject} is disconnected or cut off, and is left out, with "
            f"{off[column].sum():z,.1f} MW of set points.",
        )
    notices.about(branches.disconnected, "branch {} is disconnected or cut off, and is left out.")
    notices.about(branches.bypassed, "branch {} has both ends on one bus, and is left out.")
    unrated = branches.lines.ids[np.isinf(branches.lines.capacity)]
    notices.about(unrated, "branch {} has no permanent limit, so any flow is allowed.")
    switches = network.get_switches()
    notices.about(
        switches.index[~switches["open"].astype(bool)],
        "closed switch or coupler {} makes one bus of its ends. It has no limit, and cannot fail.",
    )
    shifters = network.get_phase_tap_changers().index.unique()
    notices.about(shifters, "phase shifter {} stays at the tap that the file gives.")
