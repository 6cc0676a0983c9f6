"""Overlapping markets cleared in one LP (Marinakis et al., equation 18)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_agents.market.overlapping import OverlappingMarket
from tieline_agents.program import Program
from tieline_agents.solvers import solve_linear
from tieline_coordinator.outcome import Infeasible
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.lines import LineNetwork
from tieline_protocol.text import listed


def clear_jointly(
    markets: list[OverlappingMarket], network: LineNetwork, watched: Bools
) -> list[tuple[Floats, Floats]]:
    """Each market's output by offer and prices by bus, within the limits of the watched lines.

    A line's PTDF row is computed only once the line has been overloaded.
    """
    islands, none = network.islands, np.empty((0, network.bus_count))
    alone = [market.program(islands, none, none[:, 0]) for market in markets]
    for market, program in zip(markets, alone, strict=True):
        if solve_linear(program) is None:
            raise Infeasible(
                f"Infeasible in market {market.name}: its offers cannot meet its loads."
            )
    vectors = ("cost", "curvature", "row_lower", "row_upper", "lower", "upper", "integer")
    joint = Program(
        constant=0.0,
        matrix=sparse.block_diag([program.matrix for program in alone], format="csr"),
        **{name: np.concatenate([getattr(program, name) for program in alone]) for name in vectors},  # type: ignore[arg-type]
    )
    bus = np.concatenate([market.offers.bus for market in markets])
    of_loads = network.flows(-np.sum([[market.demand] for market in markets], axis=0))[0]
    lines, ptdf = np.empty(0, np.int64), none
    while True:
        solution = solve_linear(
            replace(
                joint,
                matrix=sparse.vstack([joint.matrix, sparse.csr_array(ptdf[:, bus])], format="csr"),
                row_lower=np.r_[joint.row_lower, (-network.capacity - of_loads)[lines]],
                row_upper=np.r_[joint.row_upper, (network.capacity - of_loads)[lines]],
            )
        )
        if solution is None:
            names = listed(network.names[line] for line in lines[::-1])
            who = f"market {markets[0].name}" if len(markets) == 1 else "the markets"
            raise Infeasible(f"Infeasible: no schedule of {who} keeps line {names} within limits.")
        output = np.bincount(bus, solution.x, network.bus_count).astype(np.float64)
        flows = of_loads + network.contributions(output[np.newaxis])[0]
        over = np.setdiff1d(
            np.flatnonzero(watched & (np.abs(flows) > network.capacity + 1e-6)), lines
        )
        if not len(over):
            break
        lines, ptdf = np.r_[lines, over], np.vstack([ptdf, network.ptdf(over)])
    balances, limits = np.split(solution.duals, [len(joint.row_lower)])
    outputs = np.split(solution.x, np.cumsum([len(market.offers) for market in markets])[:-1])
    prices = balances.reshape(len(markets), -1)[:, islands] + limits @ ptdf
    return list(zip(outputs, prices, strict=True))
