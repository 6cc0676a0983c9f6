"""Read an operator's grid model, with pypowsybl's DC load flow as its base case."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline_agents.data.grid import Buses, Grid, Loads
from tieline_agents.files.grid_file import GridFile, TieEnds
from tieline_agents.files.powsybl.buses import LiveBuses, landing_points
from tieline_agents.files.powsybl.hvdc import read_hvdc, stated_ranges
from tieline_agents.files.powsybl.injections import read_generators, read_loads
from tieline_agents.files.powsybl.library import Network, Notices, load_network, run_dc
from tieline_agents.files.powsybl.powsybl_branches import Branches, read_branches
from tieline_agents.files.powsybl.powsybl_files import CGMES, PSSE, kind_of
from tieline_agents.files.powsybl.powsybl_zones import complete_zones, stated_zonings
from tieline_agents.files.powsybl.psse.psse_reader import load_psse
from tieline_agents.files.tables import Problems
from tieline_protocol.arrays import Floats, Ints, Names
from tieline_protocol.errors import InputError, listed

_ROUNDING = 1e-9
"""Share of the summed sizes of all injections below which an imbalance counts as zero."""
_SAME_FLOW = 1e-6
"""Share of the same sum below which a slack injection or a flow difference gets no notice."""


def read_powsybl(path: Path, tie_ends: TieEnds | None = None) -> GridFile:
    """Read a model, which is one zone if `tie_ends` is given. A tie replaces its X-node's line."""
    with warnings.catch_warnings():
        # pypowsybl's tables warn of their deprecated columns, which are not used here.
        warnings.filterwarnings("ignore", 'Column ".*" .*is deprecated', DeprecationWarning)
        return _read(path, tie_ends)


def _read(path: Path, tie_ends: TieEnds | None) -> GridFile:
    kind, problems = kind_of(path) or CGMES, Problems()
    notices = Notices(path, problems)
    psse = load_psse(path, notices) if kind == PSSE else None
    network = psse.network if psse else load_network(path, kind)
    landings, halves = landing_points(network)
    tie_buses = [] if tie_ends is None else tie_ends.bus.tolist()
    tie_names = [name.strip() for name in tie_buses]
    if shared := [name for name in tie_names if len(halves.get(name, ())) > 1]:
        raise InputError(
            f"{path}: several lines end at X-node {shared[0]}. As the tie's bus, give the id of "
            f"one: {listed(halves[shared[0]])}."
        )
    buses = LiveBuses.of(network, [landings[name] for name in tie_names if name in landings])
    if not len(buses):
        raise InputError(f"{path}: there is no bus in service. Give a file with a connected grid.")
    # Only at an X-node does a zone's file say what it exchanges.
    balance = all(name in halves for name in tie_names)
    slack = buses.rows(run_dc(network, path, balance=balance, every_island=bool(tie_names)))

    branches = read_branches(network, buses)
    generators, raised = read_generators(network, buses, notices)
    dc_ranges = psse.dc_ranges if psse else stated_ranges(network, path, kind)
    dc_lines, converters = read_hvdc(network, buses, dc_ranges, notices)
    ids = np.r_[buses.ids, branches.star_points]
    grid = Grid(
        buses=Buses(ids, np.full(len(ids), "1")),
        lines=psse.rated(branches.lines) if psse else branches.lines,
        generators=generators,
        loads=read_loads(network, buses, notices).join(converters),
        dc_lines=dc_lines,
    )
    if balance:
        grid = _balance(grid, raised, slack[slack >= 0], notices)
        _compare_flows(grid, branches.solved_flow, notices)
    else:
        notices.add(
            "its set points are not balanced, as not every tie lands on an unpaired X-node."
        )
    tied_halves = [halves[name][0] for name in tie_names if name in halves]
    grid = _without_half_lines(grid, tied_halves, notices)
    report_omissions(network, grid, buses, branches, notices)

    zonings: dict[str, Names] = {}
    if tie_ends is None:
        stated = psse.zonings(buses) if psse else stated_zonings(network, buses, grid, notices)
        words = {"area": "area", "zone": "zone" if psse else "country"}
        for name, zones in stated.items():
            if any(zones):
                zonings[name] = complete_zones(grid, zones, words[name], notices)
        several = (zone for zone in zonings.values() if len(np.unique(zone)) > 1)
        zone = next(several, next(iter(zonings.values()), grid.buses.zone))
        grid = replace(grid, buses=Buses(ids, zone))
    rows = buses.rows([landings.get(name, "") for name in tie_names]).tolist()
    return GridFile(
        name=path.resolve().name if path.is_dir() else path.stem,
        grid=grid,
        notices=problems.notices,
        zonings=zonings,
        landings={bus: str(ids[row]) for bus, row in zip(tie_buses, rows, strict=True) if row >= 0},
    )


def _injections(grid: Grid) -> tuple[Floats, float]:
    """Return the net injection at each bus, and the sum of all injections' sizes, in MW."""
    units, loads, dc = grid.generators, grid.loads, grid.dc_lines
    bus = np.r_[units.bus, loads.bus, dc.from_bus, dc.to_bus]
    mw = np.concatenate([units.output, -loads.demand, *dc.injections(dc.flow)])
    return grid.at_buses(bus, mw), float(abs(mw).sum())


def _balance(grid: Grid, raised: float, slack: Ints, notices: Notices) -> Grid:
    """Report the MW by which the load flow `raised` generation, and make the rest a slack load."""
    injections, size = _injections(grid)
    island = grid.islands()
    if abs(raised) > _ROUNDING * size:
        notices.add(
            f"its set points do not balance in a DC model, which has no losses. Generation is "
            f"{'raised' if raised > 0 else 'lowered'} by {abs(raised):,.6g} MW, as in pypowsybl's "
            "DC load flow: over the running units, in proportion to their maximum output, and "
            "within their limits."
        )
    surplus = np.bincount(island, injections).astype(np.float64)
    bus = np.unique(island, return_index=True)[1]
    bus[island[slack]] = slack
    if not (unbalanced := abs(surplus) > _ROUNDING * size).any():
        return grid
    bus, surplus = bus[unbalanced], surplus[unbalanced]
    ids = grid.buses.ids[bus]
    notable = np.flatnonzero(abs(surplus) > _SAME_FLOW * size)
    notices.about(
        [f"{surplus[k]:,.6g} MW at {ids[k]}" for k in notable],
        "the generators cannot take up all of the imbalance. The rest is a fixed load at the "
        "slack bus: {}. Check the set points and the limits.",
    )
    slack_loads = Loads(ids=np.strings.add(ids, " slack"), bus=bus, demand=surplus)
    return replace(grid, loads=grid.loads.join(slack_loads))


def _compare_flows(grid: Grid, solved: Floats, notices: Notices) -> None:
    """Compare our base flows with pypowsybl's, to catch equipment unknown to this reader."""
    injections, size = _injections(grid)
    gap = abs(grid.network().flows(injections[np.newaxis])[0] - solved)
    gap[grid.lines.reactance == 0] = 0  # A loop without reactance has no unique flow.
    why = "pypowsybl's DC load flow gives no flow on {}, so ours is not checked there."
    notices.about(grid.lines.ids[np.isnan(gap)], why)
    if size and (gap > _SAME_FLOW * size).any():
        worst = np.nanargmax(gap)
        notices.add(
            f"the base flows differ from pypowsybl's DC load flow, by up to {gap[worst]:,.6g} MW "
            f"on {grid.lines.ids[worst]}. The file may hold equipment that the model lacks."
        )


def _without_half_lines(grid: Grid, halves: list[str], notices: Notices) -> Grid:
    tied = np.isin(grid.loads.ids, halves)
    notices.about(
        halves,
        "ties take the place of half line {}, and of their export of "
        f"{grid.loads.demand[tied].sum():z,.1f} MW. A tie's reactance must be that of both halves.",
    )
    return replace(grid, loads=grid.loads.take(~tied))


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
