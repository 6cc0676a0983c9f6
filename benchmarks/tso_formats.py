"""Compare base flows, and zonal PTDFs after each outage, with pypowsybl's own DC results.

python benchmarks/tso_formats.py FOLDER [--outages N]

pypowsybl gives no flows in a synchronous area that it cannot balance, and the table counts those
lines. PTDFs are compared within the largest synchronous area, as there are none between areas.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypowsybl as pp

import tieline
from tieline_agents.files.powsybl.powsybl_files import is_powsybl

FLOW_TOLERANCE = 1e-7
"""The allowed gap, as a share of the largest flow."""
PTDF_TOLERANCE = 1e-7


def base_flows(grid):
    units, loads, dc = grid.generators, grid.loads, grid.dc_lines
    bus = np.r_[units.bus, loads.bus, dc.from_bus, dc.to_bus]
    mw = np.concatenate([units.output, -loads.demand, *dc.injections(dc.flow)])
    return grid.network().flows(grid.at_buses(bus, mw)[np.newaxis])[0]


def their_flows(network, ids):
    """Return the MW from pypowsybl's default DC load flow, or NaN where it gives none."""
    pp.loadflow.run_dc(network)
    halves = network.get_boundary_lines()["p"]
    ties = network.get_tie_lines()["boundary_line1_id"]
    flows = {**network.get_lines()["p1"], **network.get_2_windings_transformers()["p1"]}
    flows |= {tie: halves[half] for tie, half in ties.items()}
    stars = network.get_3_windings_transformers()
    flows |= {f"{t} winding {n}": p for n in "123" for t, p in stars[f"p{n}"].items()}
    return np.array([flows[name] for name in ids])


def flow_gap(grid, network):
    """Return the largest gap and flow in MW, and the number of lines that pypowsybl leaves out."""
    theirs = their_flows(network, grid.lines.ids)
    solved = ~np.isnan(theirs)
    gaps = abs(base_flows(grid) - theirs)[solved]
    return gaps.max(), abs(theirs[solved]).max(), np.count_nonzero(~solved)


def ptdf_gap(grid, network, max_outages=None):
    """Return the largest difference in a zone-to-zone PTDF, and the number of outages compared."""
    units, lines = grid.generators, grid.lines
    known = [*network.get_branches().index, *network.get_generators().index]
    island = grid.islands()
    in_main = island == np.bincount(island).argmax()
    ranges = (units.capacity - units.minimum) * (np.isin(units.ids, known) & in_main[units.bus])
    keys = {zone: ranges * (grid.buses.zone[units.bus] == zone) for zone in grid.zones}
    keys = {zone: key / key.sum() for zone, key in keys.items() if key.any()}
    shifts = np.array([grid.at_buses(units.bus, key) for key in keys.values()])
    watched = np.flatnonzero(np.isin(lines.ids, known) & in_main[lines.from_bus])

    def without(line):
        return replace(grid, lines=lines.take(np.arange(len(lines)) != line)).network()

    order = np.random.default_rng(0).permutation(watched)
    outages = [line for line in order if without(line).islands.max() == island.max()][:max_outages]
    zones = [
        pp.sensitivity.create_zone_from_injections_and_shift_keys(
            f"zone {zone}", units.ids[key > 0].tolist(), key[key > 0].tolist()
        )
        for zone, key in keys.items()
    ]
    gap = 0.0
    for block in np.array_split(outages, 1 + len(outages) // 100):  # Its results are dense.
        analysis = pp.sensitivity.create_dc_analysis()
        analysis.set_zones(zones)
        analysis.add_branch_flow_factor_matrix(
            lines.ids[watched].tolist(), [zone.id for zone in zones]
        )
        analysis.add_single_element_contingencies(lines.ids[block].tolist())
        result = analysis.run(network, pp.loadflow.Parameters(distributed_slack=False))
        for line in block:
            ours = np.insert(without(line).contributions(shifts), line, 0.0, axis=1)[:, watched]
            theirs = result.get_sensitivity_matrix(contingency_id=str(lines.ids[line])).to_numpy()
            # The two take different slack buses, which drop out between zones.
            gap = np.maximum(gap, abs((ours - ours[0]) - (theirs - theirs[0])).max())
    return gap, len(outages)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--outages", type=int, help="At most this many for each file.")
    options, same = parser.parse_args(), True
    print("| File | Buses | Zones | Largest flow gap, MW | Outages | Largest PTDF gap |")
    print("|---|---|---|---|---|---|")
    for path in filter(is_powsybl, sorted(options.folder.iterdir())):
        grid = tieline.load(path).grid
        mw, largest, unsolved = flow_gap(grid, pp.network.load(path))
        gap, count = ptdf_gap(grid, pp.network.load(path), options.outages)
        size = f"{len(grid.buses):,} | {len(grid.zones)}"
        flows = f"{mw:.0e}"
        if unsolved:
            flows += f" (pypowsybl gives no flow on {unsolved} of {len(grid.lines):,} lines)"
        print(f"| {path.name} | {size} | {flows} | {count:,} | {gap:.0e} |", flush=True)
        same &= bool(mw <= FLOW_TOLERANCE * largest and gap <= PTDF_TOLERANCE)
    return 0 if same else 1


if __name__ == "__main__":
    sys.exit(main())
