"""Overlapping markets that share the lines."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from tieline.central.joint_clearing import clear_jointly, pooled_market
from tieline.choices import SharingMethod, check_choice
from tieline.inputs import Source
from tieline.results.base import Columns
from tieline.results.markets import SharingResult
from tieline.runs.options import Options
from tieline.runs.run import Run, directly
from tieline.runtimes import Makers
from tieline.tables.exchange import stacked
from tieline_agents.data.grid import Grid
from tieline_agents.files.market_tables.offers import local_markets, read_markets
from tieline_agents.market.overlapping import OverlappingAgent, OverlappingMarket
from tieline_coordinator.job import SharingJob
from tieline_coordinator.loop.outcome import Infeasible, Outcome, Stop
from tieline_coordinator.markets.sharing.limits import Loading
from tieline_coordinator.markets.sharing.shares import Shared
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
from tieline_protocol.lines import LineNetwork

_COST_ROUNDING = 1e-7
"""Of the payments, whatever their signs: how far two LPs' costs of one schedule may differ."""
_LOOP_FLOWS = (
    "Zones that clear alone do not see each other's loop flows. The methods shares and central "
    "keep every line within its limit."
)


def share(
    case: Source,
    *,
    method: SharingMethod = "shares",
    reoffer: bool = False,
    **options: Unpack[Options],
) -> SharingResult:
    """Each market buys from generators anywhere, and congested lines are shared by use.

    With `reoffer`, capacity that one market leaves unused is offered to the others.
    """
    check_choice("method", method, SharingMethod)
    if reoffer and method != "shares":
        raise InputError("reoffer goes with the method shares.")
    with Run(SharingResult, case, method, options, reoffer=reoffer) as run:
        homes = run.case.partitioned
        grid = homes.grid() if homes and method == "shares" else run.case.loaded_grid
        if grid is None:
            raise InputError(f"{run.case.name} has no public grid. Partition it with --share.")
        network = grid.network()
        if len(grid.dc_lines):
            run.notices.append("Overlapping markets do not schedule DC lines: they carry nothing.")
        tables = run.case.tables and run.case.table_set("offers")
        markets = [] if homes else read_markets(grid, tables, run.notices)

        def makers() -> Makers:
            if homes:
                return homes.makers("sharing", tuple(grid.buses.ids.tolist()))
            return {market.name: partial(OverlappingAgent, market) for market in markets}

        if method == "shares":
            if homes and set(homes.folders) != set(grid.zones):
                raise InputError(f"{run.case.name}: the public buses' zones are not its operators.")
            job = SharingJob(method, run.settings, network, grid.zones, reoffer)
            outcome, by_market = run.coordinate(job, makers)
            private = list(by_market.values())
        else:
            outcome, private = _directly(grid, markets if method == "central" else None)
        if not isinstance(answer := outcome.answer, Shared):
            return run.finish(outcome, {})
        run.notices += answer.notices
        if homes:  # Injections show loads, which the result need not repeat.
            answer = replace(answer, injections=np.empty(0))
        flows = network.flows(np.zeros((1, network.bus_count)))[0] + answer.contributions.sum(
            axis=0
        )
        public = _tables(grid, answer, flows)
        overload = float((np.abs(flows) - network.capacity).max(initial=0))
        if outcome.status != "converged":  # The flows show what went wrong.
            return run.finish(outcome, {"flows": public["flows"]}, max_overload_mw=overload)
        values = {"total_cost": float(answer.costs.sum()), "max_overload_mw": overload}
        if options.get("verify"):
            if isinstance(central := _directly(grid, markets)[0].answer, Shared):
                values["central_cost"] = float(central.costs.sum())
            # Independent zones have other offers, and may well be cheaper.
            if method == "shares" and (
                fault := _below_optimum(values["total_cost"], markets, network, flows, reoffer)
            ):
                return run.finish(replace(outcome, status="stalled", message=fault), {})
        return run.finish(outcome, public | stacked(private), **values)


def _below_optimum(
    cost: float, markets: list[OverlappingMarket], network: LineNetwork, flows: Floats, pooled: bool
) -> str | None:
    """Why no schedule with these flows can have this cost, if that is so.

    Offers that are passed on can beat the central optimum, but not that of one `pooled` market.
    """
    markets = [pooled_market(markets)] if pooled else markets
    # An overload within the tolerance buys a little, so the optimum gets it too.
    widened = replace(network, capacity=np.maximum(network.capacity, np.abs(flows)))
    try:
        found = clear_jointly(markets, widened, np.ones(len(flows), np.bool_))
    except Infeasible as stop:
        return f"The central method finds no schedule at all. {stop}"
    terms = np.concatenate(
        [np.r_[m.fixed_cost, m.offers.price * x] for m, (x, _) in zip(markets, found, strict=True)]
    )
    if (saving := terms.sum() - cost) <= _COST_ROUNDING * np.abs(terms).sum():
        return None
    return f"The cost is {saving:.4g} below the central optimum, so the schedule cannot be right."


def _tables(grid: Grid, answer: Shared, flows: Floats) -> dict[str, Columns]:
    network = grid.network()
    public: dict[str, Columns] = {
        "markets": {"market": grid.zones, "cost": answer.costs},
        "flows": {
            "line": grid.lines.ids,
            "from_zone": grid.buses.zone[grid.lines.from_bus],
            "to_zone": grid.buses.zone[grid.lines.to_bus],
            "mw": flows,
            "capacity": network.capacity,
        },
        "contributions": {
            "line": np.tile(grid.lines.ids, len(grid.zones)),
            "market": np.repeat(grid.zones, len(flows)),
            "mw": answer.contributions.ravel(),
        },
        "limits": {
            "round": np.repeat(answer.limit_rounds, len(grid.zones)),
            "line": np.repeat(grid.lines.ids[answer.limit_lines], len(grid.zones)),
            "market": np.tile(grid.zones, len(answer.limit_lines)),
            "contribution": answer.limit_contributions.T.ravel(),
            "allowed_change": np.where(
                np.isinf(changes := answer.limit_changes.T.ravel()), np.nan, changes
            ),
        },
    }
    if len(answer.injections) and answer.injection_rounds is not None:
        by_line = np.array([network.contributions(own) for own in answer.injections])
        for name, key, ids, mw in (
            ("injections_by_round", "bus", grid.buses.ids, answer.injections),
            ("contributions_by_round", "line", grid.lines.ids, by_line),
        ):
            number, market, row = np.indices(mw.shape).reshape(3, -1)
            public[name] = {
                "round": answer.injection_rounds[number],
                "market": np.array(grid.zones)[market],
                key: ids[row],
                "mw": mw.ravel(),
            }
    return public


def _directly(
    grid: Grid, markets: list[OverlappingMarket] | None
) -> tuple[Outcome, list[dict[str, Columns]]]:
    """The markets together; or, given none, each zone by itself within its own lines' limits."""
    network, zone, private = grid.network(), grid.buses.zone, list[dict[str, Columns]]()

    def solve() -> Shared:
        cleared = markets or local_markets(grid)
        if markets:
            found = clear_jointly(markets, network, np.ones(len(grid.lines), np.bool_))
        else:
            own = ((zone[network.from_bus] == z) & (zone[network.to_bus] == z) for z in grid.zones)
            found = [
                clear_jointly([m], network, lines)[0] for m, lines in zip(cleared, own, strict=True)
            ]
        private.extend(market.tables(*one) for market, one in zip(cleared, found, strict=True))
        injections = np.array([m.injections(one[0]) for m, one in zip(cleared, found, strict=True)])
        costs = np.array([tables["markets"]["cost"][0] for tables in private])
        none, nothing = np.empty(0, np.int64), np.empty((len(cleared), 0))
        loading = Loading.of(network, injections)
        answer = Shared(costs, loading.contributions, none, none, nothing, nothing, (), np.empty(0))
        if fault := loading.fault(grid.zones):
            raise Stop("stalled", fault if markets else f"{fault} {_LOOP_FLOWS}", answer)
        return answer

    return directly(solve), private
