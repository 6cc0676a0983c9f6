"""One central solve by another tool. Prints JSON.

For a MATPOWER file, both peers get the grid from Tieline's reader, so reading counts the same.
"""

import json
import sys
import time
from functools import partial

import numpy as np

import tieline
from tieline_agents.data.grid import BASE_MVA, Grid
from tieline_agents.security.factors import bridges


def with_pypsa(grid: Grid, outages: bool = False) -> tuple[float, float]:
    import pandas
    import pypsa

    network, buses, units = pypsa.Network(), grid.buses.ids, grid.generators
    network.add("Bus", buses)
    network.add("Load", grid.loads.ids, bus=buses[grid.loads.bus], p_set=grid.loads.demand)
    size = np.maximum(np.maximum(units.capacity, -units.minimum), 1e-9)
    network.add(
        "Generator",
        units.ids,
        bus=buses[units.bus],
        p_nom=size,
        p_min_pu=units.minimum / size,
        p_max_pu=units.capacity / size,
        marginal_cost=units.cost,
        marginal_cost_quadratic=units.cost_quadratic,
    )
    for kind, shifts in (("Line", False), ("Transformer", True)):
        lines = grid.lines.take((grid.lines.shift != 0) == shifts)
        rating = np.minimum(lines.capacity, 1e6)
        network.add(
            kind,
            lines.ids,
            bus0=buses[lines.from_bus],
            bus1=buses[lines.to_bus],
            s_nom=rating,
            x=lines.reactance / BASE_MVA * (rating if shifts else 1),
            **({"phase_shift": np.degrees(lines.shift)} if shifts else {}),
        )
    start = time.perf_counter()
    if outages:
        lost = ~bridges(grid.lines.from_bus, grid.lines.to_bus, len(buses))
        kinds = np.where(grid.lines.shift != 0, "Transformer", "Line")
        branches = pandas.MultiIndex.from_arrays([kinds[lost], grid.lines.ids[lost]])
        network.optimize.optimize_security_constrained(branch_outages=branches, solver_name="highs")
    else:
        network.optimize(solver_name="highs")
    return network.objective + units.cost_constant.sum(), time.perf_counter() - start


def with_piqp(grid: Grid) -> tuple[float, float]:
    """At PIQP's default settings. The time is that of its own set-up and solve."""
    import piqp
    from scipy import sparse

    from tieline.inputs.zoned_grid import ZonedGrid
    from tieline_agents.models.composition import Scope, build
    from tieline_protocol.model import DISPATCH

    program = build(Scope.whole(grid, ZonedGrid.of(grid).border), DISPATCH).expanded()
    hessian = sparse.csc_matrix(sparse.diags_array(program.curvature))
    matrix, solver = sparse.csc_matrix(program.matrix), piqp.SparseSolver()
    start = time.perf_counter()
    solver.setup(
        hessian, program.cost, matrix, program.row_lower, x_l=program.lower, x_u=program.upper
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        sys.exit("PIQP did not solve the case")
    return program.objective(solver.result.x), time.perf_counter() - start


def pypsa_day(path: str) -> tuple[float, float]:
    """The first 24 snapshots of PyPSA's own file."""
    import pypsa

    pypsa.options.general.allow_network_requests = False
    network, start = pypsa.Network(path), time.perf_counter()
    network.optimize(network.snapshots[:24], solver_name="highs")
    return network.objective, time.perf_counter() - start


if __name__ == "__main__":
    if sys.argv[1] == "pypsa-day":
        cost, seconds = pypsa_day(sys.argv[2])
    else:
        secure = partial(with_pypsa, outages=True)
        peer = {"pypsa": with_pypsa, "pypsa-outages": secure, "piqp": with_piqp}[sys.argv[1]]
        cost, seconds = peer(tieline.load(sys.argv[2]).grid)
    result = {"status": "converged", "total_cost": cost, "solve_seconds": seconds}
    print("\n" + json.dumps(result | {"critical_path_seconds": seconds}))
