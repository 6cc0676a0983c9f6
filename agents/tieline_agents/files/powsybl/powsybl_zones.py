"""The country and the control area of each bus, and the zone of a bus that the file leaves out."""

import numpy as np

from tieline_agents.data.grid import Lines
from tieline_agents.files.powsybl.buses import LiveBuses
from tieline_agents.files.powsybl.control_areas import control_areas
from tieline_agents.files.powsybl.injections import Notice
from tieline_agents.files.powsybl.library import Network
from tieline_protocol.arrays import Ints, Names
from tieline_protocol.text import listed


def stated_zonings(
    network: Network, buses: LiveBuses, lines: Lines, notice: Notice
) -> dict[str, list[str]]:
    """By "zone" and "area", the preferred one first. A bus that the file does not place has ""."""
    country = network.get_substations()["country"].to_dict()
    substation = buses.voltage_levels["substation_id"].to_dict()
    return {
        "zone": [country.get(substation[level], "") for level in buses.frame["voltage_level_id"]],
        "area": control_areas(network, buses, lines, notice),
    }


def completed(
    word: str, stated: list[str], ids: Names, ends: tuple[Ints, Ints], notice: Notice
) -> Names:
    """A bus that is not placed joins a nearest one that is. `ids` ends with the star points."""
    zone = np.array([*stated, *[""] * (len(ids) - len(stated))], np.str_)
    if len(unplaced := np.flatnonzero(zone[: len(stated)] == "")):
        notice(
            f"bus {listed(ids[unplaced], most=3)} has no {word}, and takes that of the nearest bus "
            "that has one."
        )
    near, far = np.r_[ends[0], ends[1]], np.r_[ends[1], ends[0]]
    while (reaches := (zone[near] != "") & (zone[far] == "")).any():
        reached, first = np.unique(far[reaches], return_index=True)
        zone[reached] = zone[near[reaches][first]]
    return zone
