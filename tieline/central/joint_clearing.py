"""Clear overlapping markets in one LP (Marinakis et al., equation 18)."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from tieline_agents.data.overlapping_market import MarketOffers, OverlappingMarket, offer_names
from tieline_agents.market.overlapping_agent import clearing_program
from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.markets.sharing.shared_limits import Loading
from tieline_numerics.power_flow import LineNetwork
from tieline_numerics.solvers import solve_linear
from tieline_numerics.solvers.degeneracy import preferred_optimum
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.errors import listed


def clear_jointly(
    markets: list[OverlappingMarket], network: LineNetwork, monitored: Bools
) -> list[tuple[Floats, Floats]]:
    """Return each market's MW by offer and prices by bus, within the `monitored` lines' limits.

    A line's PTDF row is computed only once the line has been overloaded.
    """
    islands, no_ptdf = network.islands, np.empty((0, network.bus_count))
    alone = [clearing_program(market, islands, no_ptdf, np.empty(0)) for market in markets]
    for market, program in zip(markets, alone, strict=True):
        if solve_linear(program) is None:
            raise Infeasible(
                f"Infeasible in market {market.name}: its offers cannot meet its loads."
            )
    cost, lower, upper, row_lower, row_upper = (
        np.concatenate([getattr(program, name) for program in alone])
        for name in ("cost", "lower", "upper", "row_lower", "row_upper")
    )
    matrix = sparse.block_diag([program.matrix for program in alone], format="csr")
    joint = Program.linear(cost, (lower, upper), matrix, (row_lower, row_upper))
    bus = np.concatenate([market.offers.bus for market in markets])
    load_flows = network.flows(-np.sum([[market.demand] for market in markets], axis=0))[0]
    # Markets that are offered the same can swap it. Irrational factors break that tie.
    priority = np.concatenate([np.sqrt(k + 1) * m.offers.priority for k, m in enumerate(markets)])
    ends = np.cumsum([len(market.offers) for market in markets])[:-1]
    lines, ptdf = np.empty(0, np.int64), no_ptdf
    while True:
        program = joint.with_rows(
            sparse.csr_array(ptdf[:, bus]),
            lower=(-network.capacity - load_flows)[lines],
            upper=(network.capacity - load_flows)[lines],
        )
        if (solution := solve_linear(program)) is None:
            names = listed(network.names[line] for line in lines[::-1])
            who = f"market {markets[0].name}" if len(markets) == 1 else "the markets"
            raise Infeasible(f"Infeasible: no schedule of {who} keeps line {names} within limits.")
        outputs = np.split(preferred_optimum(program, solution, priority), ends)
        injections = [market.injections(mw) for market, mw in zip(markets, outputs, strict=True)]
        loading = Loading.of(network, np.array(injections))
        overloaded = monitored & (loading.overloads > loading.rounding)
        over = np.setdiff1d(np.flatnonzero(overloaded), lines)
        if not len(over):
            break
        lines, ptdf = np.r_[lines, over], np.vstack([ptdf, network.ptdf(over)])
    balances, limits = np.split(solution.duals, [len(joint.row_lower)])
    references = np.array([[market.reference_price()] for market in markets])
    prices = references + balances.reshape(len(markets), -1)[:, islands] + limits @ ptdf
    return list(zip(outputs, prices, strict=True))


def pooled_market(markets: list[OverlappingMarket]) -> OverlappingMarket:
    """Return one market with all loads and all offers, each at its lowest price in any market."""
    offers = reduce(MarketOffers.join, (market.offers for market in markets))
    names = [name for market in markets for name in offer_names(market.offers)]
    same = np.unique(np.array(names, np.str_), return_inverse=True)[1]
    lowest = np.full(len(offers), np.inf)
    np.minimum.at(lowest, same, offers.price)
    return OverlappingMarket(
        name="of all offers",
        offers=replace(offers, price=lowest[same]),
        demand=np.sum([market.demand for market in markets], axis=0),
        fixed_cost=sum(market.fixed_cost for market in markets),
    )
