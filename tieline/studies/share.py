"""Overlapping markets that share the lines."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from tieline.choices import SharingMethod, check_choice
from tieline.designs.joint_clearing import clear_jointly
from tieline.inputs import Source
from tieline.inputs.offers import local_markets, read_markets
from tieline.results.base import Columns
from tieline.results.markets import SharingResult
from tieline.runtimes import Makers
from tieline.studies.exchange_tables import stacked
from tieline.studies.options import Options
from tieline.studies.run import Run, directly
from tieline_agents.grid import Grid
from tieline_agents.market.overlapping import OverlappingAgent, OverlappingMarket
from tieline_coordinator.job import SharingJob
from tieline_coordinator.methods.shares import Shared
from tieline_coordinator.outcome import Outcome
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError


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
        values = {
            "total_cost": float(answer.costs.sum()),
            "max_overload_mw": float((np.abs(flows) - network.capacity).max(initial=0)),
        }
        if values["max_overload_mw"] > 0.1:
            run.notices.append(
                f"This schedule overloads a line by {values['max_overload_mw']:.1f} MW."
            )
        if options.get("verify") and isinstance(
            central := _directly(grid, markets)[0].answer, Shared
        ):
            values["central_cost"] = float(central.costs.sum())
        return run.finish(outcome, _tables(grid, answer, flows) | stacked(private), **values)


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
    if len(answer.injections):
        by_line = np.array([network.contributions(own) for own in answer.injections])
        for name, key, ids, mw in (
            ("injections_by_round", "bus", grid.buses.ids, answer.injections),
            ("contributions_by_round", "line", grid.lines.ids, by_line),
        ):
            number, market, row = np.indices(mw.shape).reshape(3, -1)
            public[name] = {
                "round": number + 1,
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
        return Shared(
            costs, network.contributions(injections), none, none, nothing, nothing, (), np.empty(0)
        )

    return directly(solve), private
