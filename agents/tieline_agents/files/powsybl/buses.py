"""Find the electrical buses of a network. Nodes that closed switches join are one bus."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from tieline_agents.files.powsybl.library import Frame, Network
from tieline_protocol.arrays import Floats, Ints, Names


@dataclass(frozen=True, eq=False, kw_only=True)
class LiveBuses:
    """The buses of the islands that are read."""

    ids: Names
    frame: Frame
    """The buses' rows in pypowsybl's bus view, whose ids differ from ours."""
    voltage_levels: Frame

    @staticmethod
    def of(network: Network, landings: Collection[str]) -> "LiveBuses":
        """Take the largest island, counting HVDC lines, and any with a view id in `landings`."""
        buses, levels = network.get_buses(all_attributes=True), network.get_voltage_levels(True)
        island = buses["connected_component"]
        live = buses[island.isin([0, *island[buses.index.isin(landings)]])]
        nodes = network.get_bus_breaker_view_buses().sort_index(ascending=False)
        # The nodes of a bus-branch file have the user's own names. Others are made up.
        named = nodes["voltage_level_id"].map(levels["topology_kind"]) == "BUS_BREAKER"
        first_node = dict(zip(nodes["bus_id"][named], nodes.index[named], strict=True))
        ids = names(first_node.get(bus, bus) for bus in live.index)
        return LiveBuses(ids=ids, frame=live, voltage_levels=levels)

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self, view_ids: Frame) -> Ints:
        """Return each bus's row, or -1 for an end that is disconnected or in another island."""
        return np.asarray(self.frame.index.get_indexer(view_ids), np.int64)

    def nominal_kv(self, voltage_level_ids: Frame) -> Floats:
        return numbers(self.voltage_levels["nominal_v"].reindex(voltage_level_ids))


def landing_points(network: Network) -> tuple[Mapping[str, str], Mapping[str, list[str]]]:
    """Map each name that a ties table may give to its bus view id, and X-nodes to half lines."""
    nodes = network.get_bus_breaker_view_buses()
    buses = {bus: bus for bus in network.get_buses().index}
    buses |= {node.strip(): bus for node, bus in nodes["bus_id"].items() if bus}
    if network.source_format == "PSS/E":
        buses |= {name[1:]: bus for name, bus in buses.items() if name[1:].isdigit()}
    halves: dict[str, list[str]] = {}
    boundary = network.get_boundary_lines()
    for half in boundary[~boundary["paired"] & (boundary["bus_id"] != "")].itertuples():
        for name in {half.Index.strip(), half.pairing_key.strip()} - {""}:
            buses[name] = half.bus_id
            halves.setdefault(name, []).append(half.Index)
    return buses, halves


def branch_ends(network: Network) -> dict[tuple[str, int], str]:
    """Map a branch's id and its side, counted from 1, to the bus view id at that side."""
    tables = (network.get_branches(), 2), (network.get_3_windings_transformers(), 3)
    return {
        (name, side): bus
        for table, sides in tables
        for side in range(1, sides + 1)
        for name, bus in table[f"bus{side}_id"].items()
    }


def names(ids: Frame) -> Names:
    """Return ids as an array, keeping the spaces with which UCTE-DEF and PSS/E pad them."""
    return np.array(list(ids), np.str_)


def numbers(column: Frame) -> Floats:
    return np.array(column, np.float64)
