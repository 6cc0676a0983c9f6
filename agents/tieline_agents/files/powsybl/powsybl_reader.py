"""Reads an operator's grid model, with pypowsybl's DC load flow as its base case."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline_agents.data.grid import Buses, Grid
from tieline_agents.files.grid_file import GridFile, TieEnds
from tieline_agents.files.powsybl.buses import LiveBuses, landing_points
from tieline_agents.files.powsybl.hvdc import Ranges, cgmes_ranges, iidm_ranges, read_hvdc
from tieline_agents.files.powsybl.injections import (
    Notice,
    fixed_loads,
    read_generators,
    read_loads,
)
from tieline_agents.files.powsybl.library import Network, cgmes_profiles, load_network, run_dc
from tieline_agents.files.powsybl.powsybl_branches import read_branches
from tieline_agents.files.powsybl.powsybl_files import CGMES, PSSE, kind_of
from tieline_agents.files.powsybl.powsybl_omissions import name_omissions, name_x_nodes
from tieline_agents.files.powsybl.powsybl_zones import completed, stated_zonings
from tieline_agents.files.powsybl.psse.psse_reader import load_psse
from tieline_agents.files.tables import Problems
from tieline_protocol.arrays import Floats, Ints, Names
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_ROUNDING = 1e-9
"""Of the sum of all injections' sizes. A smaller imbalance is none."""
_SAME_FLOW = 1e-6
"""Of that sum too. A smaller rest at the slack bus, or gap between flows, gets no notice."""


def read_powsybl(path: Path, tie_ends: TieEnds | None = None) -> GridFile:
    """With `tie_ends`, the file is one zone. A tie that lands on an X-node replaces its line."""
    with warnings.catch_warnings():
        # Its tables warn of their own deprecated columns, which are not used here.
        warnings.filterwarnings("ignore", 'Column ".*" .*is deprecated', DeprecationWarning)
        return _read(path, tie_ends)


def _read(path: Path, tie_ends: TieEnds | None) -> GridFile:
    kind, problems = kind_of(path) or CGMES, Problems()

    def notice(message: str) -> None:
        problems.notice(f"{path}: {message}")

    psse = load_psse(path, notice) if kind == PSSE else None
    network = psse.network if psse else load_network(path, kind)
    landings, halves = landing_points(network)
    given = [] if tie_ends is None else tie_ends.bus.tolist()
    wanted = [name.strip() for name in given]
    if shared := [name for name in wanted if len(halves.get(name, ())) > 1]:
        raise InputError(
            f"{path}: several lines end at X-node {shared[0]}. As the tie's bus, give the id of "
            f"one: {listed(halves[shared[0]])}."
        )
    buses = LiveBuses.of(network, [landings[name] for name in wanted if name in landings])
    if not len(buses):
        raise InputError(f"{path}: there is no bus in service. Give a file with a connected grid.")
    # Only at an X-node does a zone's file say what it exchanges.
    balance = all(name in halves for name in wanted)
    slack = buses.rows(run_dc(network, path, balance=balance, every_island=bool(wanted)))

    branches = read_branches(network, buses)
    generators, raised = read_generators(network, buses, notice)
    dc_ranges = psse.dc_ranges if psse else _dc_ranges(network, path, kind)
    dc_lines, converters = read_hvdc(network, buses, dc_ranges, notice)
    ids = np.r_[buses.ids, branches.star_points]
    grid = Grid(
        buses=Buses(ids, np.full(len(ids), "1")),
        lines=psse.rated(branches.lines) if psse else branches.lines,
        generators=generators,
        loads=read_loads(network, buses, notice).join(converters),
        dc_lines=dc_lines,
    )
    if balance:
        grid = _balanced(grid, raised, slack[slack >= 0], notice)
        _compare_flows(grid, branches.solved_flow, notice)
    else:
        notice("its set points are not balanced, as not every tie lands on an unpaired X-node.")
    grid = _without_tied(grid, [halves[name][0] for name in wanted if name in halves], notice)
    name_x_nodes(network, grid, notice)
    name_omissions(network, buses, branches, notice)

    zonings: dict[str, Names] = {}
    if tie_ends is None:
        stated = psse.zonings(buses) if psse else stated_zonings(network, buses, grid.lines, notice)
        zonings = _zonings(grid, stated, kind, notice)
        several = (zone for zone in zonings.values() if len(np.unique(zone)) > 1)
        zone = next(several, next(iter(zonings.values()), grid.buses.zone))
        grid = replace(grid, buses=Buses(ids, zone))
    rows = buses.rows([landings.get(name, "") for name in wanted]).tolist()
    return GridFile(
        name=path.resolve().name if path.is_dir() else path.stem,
        grid=grid,
        notices=problems.notices,
        zonings=zonings,
        landings={name: str(ids[row]) for name, row in zip(given, rows, strict=True) if row >= 0},
    )


def _dc_ranges(network: Network, path: Path, kind: str) -> Ranges:
    if kind == CGMES:
        return cgmes_ranges(network, (content for _, content in cgmes_profiles(path)))
    return iidm_ranges(network)


def _zonings(
    grid: Grid, stated: dict[str, list[str]], kind: str, notice: Notice
) -> dict[str, Names]:
    lines, dc = grid.lines, grid.dc_lines
    ends = np.r_[lines.from_bus, dc.from_bus], np.r_[lines.to_bus, dc.to_bus]
    words = {"area": "area", "zone": "zone" if kind == PSSE else "country"}
    return {
        name: completed(words[name], zones, grid.buses.ids, ends, notice)
        for name, zones in stated.items()
        if any(zones)
    }


def _injections(grid: Grid) -> tuple[Floats, float]:
    """By bus, and the sum of their sizes before they are netted."""
    units, loads, dc = grid.generators, grid.loads, grid.dc_lines
    bus = np.r_[units.bus, loads.bus, dc.from_bus, dc.to_bus]
    mw = np.concatenate([units.output, -loads.demand, *dc.injections(dc.flow)])
    return grid.at_buses(bus, mw), float(abs(mw).sum())


def _balanced(grid: Grid, raised: float, slack: Ints, notice: Notice) -> Grid:
    """The load flow has `raised` the generators. What they could not take up becomes a load."""
    (injections, size), island = _injections(grid), grid.islands()
    if abs(raised) > _ROUNDING * size:
        notice(
            f"its set points do not balance in a DC model, which has no losses. Generation is "
            f"{'raised' if raised > 0 else 'lowered'} by {abs(raised):,.6g} MW, as in pypowsybl's "
            "DC load flow: over the running units, in proportion to their maximum output, and "
            "within their limits."
        )
    surplus = np.bincount(island, injections).astype(np.float64)
    bus = np.unique(island, return_index=True)[1]
    bus[island[slack]] = slack
    if not (left := abs(surplus) > _ROUNDING * size).any():
        return grid
    ids = grid.buses.ids[bus[left]]
    if (told := abs(surplus[left]) > _SAME_FLOW * size).any():
        places = (
            f"{mw:,.6g} MW at {name}"
            for mw, name in zip(surplus[left][told], ids[told], strict=True)
        )
        notice(
            "the generators cannot take up all of the imbalance. The rest is a fixed load at the "
            f"slack bus: {listed(list(places), most=3)}. Check the set points and the limits."
        )
    rest = fixed_loads(np.strings.add(ids, " slack"), bus[left], surplus[left])
    return replace(grid, loads=grid.loads.join(rest))


def _compare_flows(grid: Grid, solved: Floats, notice: Notice) -> None:
    """Catches whatever pypowsybl models and this reader does not know of."""
    injections, size = _injections(grid)
    gap = abs(grid.network().flows(injections[np.newaxis])[0] - solved)
    gap[grid.lines.reactance == 0] = 0  # Round a loop of these, any flow is right.
    if np.isnan(gap).any():
        unsolved = listed(grid.lines.ids[np.isnan(gap)], most=3)
        notice(
            f"pypowsybl's DC load flow gives no flow on {unsolved}, so ours is not checked there."
        )
    if size and (gap > _SAME_FLOW * size).any():
        worst = np.nanargmax(gap)
        notice(
            f"the base flows differ from pypowsybl's DC load flow, by up to {gap[worst]:,.6g} MW "
            f"on {grid.lines.ids[worst]}. The file may hold equipment that the model lacks."
        )


def _without_tied(grid: Grid, halves: list[str], notice: Notice) -> Grid:
    if not halves:
        return grid
    tied = np.isin(grid.loads.ids, halves)
    notice(
        f"ties take the place of half line {listed(halves, most=3)}, and of their export of "
        f"{grid.loads.demand[tied].sum():z,.1f} MW. A tie's reactance must be that of both halves."
    )
    return replace(grid, loads=grid.loads.take(~tied))
