"""Find the country and the control area of each bus, and fill in those that the file leaves out."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.files.powsybl.buses import LiveBuses, branch_ends
from tieline_agents.files.powsybl.library import Frame, Network, Notices
from tieline_protocol.arrays import Names
from tieline_protocol.errors import listed

_IIDM_TYPE, _CGMES_TYPE = "ControlArea", "ControlAreaTypeKind.Interchange"
_SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}


def stated_zonings(
    network: Network, buses: LiveBuses, grid: Grid, notices: Notices
) -> dict[str, list[str]]:
    """Return each bus's "zone" and "area", the preferred first. An unstated one is ""."""
    country = network.get_substations()["country"].to_dict()
    substation = buses.voltage_levels["substation_id"].to_dict()
    return {
        "zone": [country.get(substation[level], "") for level in buses.frame["voltage_level_id"]],
        "area": _control_areas(network, buses, grid, notices),
    }


def complete_zones(grid: Grid, stated: list[str], word: str, notices: Notices) -> Names:
    """Give the star points, and each bus without a zone, the zone of the nearest bus with one."""
    ids, lines, dc = grid.buses.ids, grid.lines, grid.dc_lines
    zone = np.array(stated + [""] * (len(ids) - len(stated)), np.str_)
    why = f"bus {{}} has no {word}, and takes that of the nearest bus that has one."
    notices.about(ids[np.flatnonzero(zone[: len(stated)] == "")], why)
    near = np.r_[lines.from_bus, dc.from_bus, lines.to_bus, dc.to_bus]
    far = np.r_[lines.to_bus, dc.to_bus, lines.from_bus, dc.from_bus]
    while (reaches := (zone[near] != "") & (zone[far] == "")).any():
        reached, first = np.unique(far[reaches], return_index=True)
        zone[reached] = zone[near[reaches][first]]
    return zone


def _control_areas(network: Network, buses: LiveBuses, grid: Grid, notices: Notices) -> list[str]:
    """Return each live bus's area, or "". IIDM lists an area's buses, but CGMES only its border."""
    areas = network.get_areas()
    areas = areas[areas["area_type"].isin([_IIDM_TYPE, _CGMES_TYPE])]
    if not len(areas):
        return [""] * len(buses)
    members = network.get_areas_voltage_levels()["voltage_level_id"].items()
    by_level = _by_operator_model(network, areas)
    by_level |= {level: area for area, level in members if area in areas.index}
    area_of = [by_level.get(level, "") for level in buses.frame["voltage_level_id"]]
    if not all(area_of):
        enclosed = _within_borders(network, areas, buses, grid)
        area_of = [stated or other for stated, other in zip(area_of, enclosed, strict=False)]
    labels = _labels(areas)
    if empty := [label for area, label in labels.items() if area not in area_of]:
        notices.add(
            f"control area {listed(empty)} has no bus in the connected grid, and is no zone."
        )
    return [labels.get(area, "") for area in area_of]


def _labels(areas: Frame) -> dict[str, str]:
    """Label a CGMES area by its name if that is unique, since its id is an unreadable mRID."""
    names = areas["name"].str.strip()
    named = (areas["area_type"] == _CGMES_TYPE) & (names != "") & ~names.duplicated(keep=False)
    return {area: names[area] if named[area] else area.strip() for area in areas.index}


def _by_operator_model(network: Network, areas: Frame) -> dict[str, str]:
    """Map voltage levels to the area of their individual grid model (IGM), if it has just one."""
    by_level: dict[str, str] = {}
    for name in network.get_sub_networks().index:
        model = network.get_sub_network(name)
        if len(its_areas := areas.index.intersection(model.get_areas().index)) == 1:
            by_level |= dict.fromkeys(model.get_voltage_levels().index, its_areas[0])
    return by_level


def _within_borders(network: Network, areas: Frame, buses: LiveBuses, grid: Grid) -> list[str]:
    """Cut the grid at the areas' tie flows, and give each part the one area that borders it."""
    border = network.get_areas_boundaries(all_attributes=True)
    border = border[border.index.isin(areas.index)]
    bus_of = branch_ends(network)
    bus_of |= {(name, 0): bus for name, bus in network.get_injections()["bus_id"].items()}
    ends = [(end.element, _SIDES.get(end.side, 0)) for end in border.itertuples()]
    inner_bus = buses.rows([bus_of.get(end, "") for end in ends])
    cut = [*border["element"], *(f"{element} winding {side}" for element, side in ends)]
    ties = network.get_tie_lines()
    for half in ("boundary_line1_id", "boundary_line2_id"):
        cut += ties.index[ties[half].isin(border["element"])].tolist()
    part = replace(grid, lines=grid.lines.take(~np.isin(grid.lines.ids, cut))).islands().tolist()
    bordering: dict[int, set[str]] = {}
    for area, bus in zip(border.index, inner_bus.tolist(), strict=True):
        if bus >= 0:
            bordering.setdefault(part[bus], set()).add(area)
    sole_area = {number: min(around) for number, around in bordering.items() if len(around) == 1}
    return [sole_area.get(number, "") for number in part]
