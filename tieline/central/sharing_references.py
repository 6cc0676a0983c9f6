"""Clear overlapping markets without agents, as a reference for `share` and a check on it."""

from dataclasses import replace

import numpy as np

from tieline.central.joint_clearing import clear_jointly, pooled_market
from tieline_agents.data.grid import Grid
from tieline_agents.data.overlapping_market import OverlappingMarket
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.market_tables.grid_offers import local_markets
from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.markets.sharing.shared_limits import Loading, Shared
from tieline_numerics.power_flow import LineNetwork
from tieline_protocol.arrays import Floats

_COST_ROUNDING = 1e-7
"""Share of the payments' total size by which two LPs' costs of one schedule may differ."""
_LOOP_FLOWS = (
    "Zones that clear alone do not see each other's loop flows. The methods shares and central "
    "keep every line within its limit."
)


def clear_without_agents(
    grid: Grid, markets: list[OverlappingMarket] | None, private: list[dict[str, Columns]]
) -> Shared:
    """Clear the markets together or, given none, each zone alone within its own lines' limits.

    The markets' own tables go to `private`. Raise `Stop` if the schedule overloads a line.
    """
    network, zone = grid.network(), grid.buses.zone
    cleared = markets or local_markets(grid)
    if markets:
        results = clear_jointly(markets, network, np.ones(len(grid.lines), np.bool_))
    else:
        inner = ((zone[network.from_bus] == z) & (zone[network.to_bus] == z) for z in grid.zones)
        results = [
            clear_jointly([m], network, lines)[0] for m, lines in zip(cleared, inner, strict=True)
        ]
    tables = [market.tables(*result) for market, result in zip(cleared, results, strict=True)]
    private += tables
    injections = np.array([m.injections(mw) for m, (mw, _) in zip(cleared, results, strict=True)])
    loading = Loading.of(network, injections)
    answer = Shared(
        costs=np.array([table["markets"]["cost"][0] for table in tables]),
        contributions=loading.contributions,
        limit_rounds=np.empty(0, np.int64),
        limit_lines=np.empty(0, np.int64),
        limit_contributions=np.empty((len(cleared), 0)),
        limit_changes=np.empty((len(cleared), 0)),
        notices=(),
        injections=np.empty(0),
    )
    if fault := loading.fault(grid.zones):
        raise Stop("stalled", fault if markets else f"{fault} {_LOOP_FLOWS}", answer)
    return answer


def check_above_optimum(
    cost: float, markets: list[OverlappingMarket], network: LineNetwork, flows: Floats, pooled: bool
) -> str | None:
    """Return a message if this cost is below the optimum, which no schedule can be.

    Offers that are passed on can beat the central optimum, but not that of one `pooled` market.
    """
    markets = [pooled_market(markets)] if pooled else markets
    # An overload within the tolerance buys a little, so the optimum gets it too.
    widened = replace(network, capacity=np.maximum(network.capacity, np.abs(flows)))
    try:
        results = clear_jointly(markets, widened, np.ones(len(flows), np.bool_))
    except Infeasible as stop:
        return f"The central method finds no schedule at all. {stop}"
    terms = np.concatenate(
        [
            np.r_[m.fixed_cost, m.offers.price * x]
            for m, (x, _) in zip(markets, results, strict=True)
        ]
    )
    if (saving := terms.sum() - cost) <= _COST_ROUNDING * np.abs(terms).sum():
        return None
    return f"The cost is {saving:.4g} below the central optimum, so the schedule cannot be right."
