"""Overlapping markets that share the lines."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from tieline.central.sharing_references import check_above_optimum, clear_without_agents
from tieline.choices import SharingMethod
from tieline.inputs import Source
from tieline.inputs.block_refusals import refuse_blocks
from tieline.output.results.market_results import SharingResult
from tieline.output.tables.period_tables import concatenated
from tieline.output.tables.sharing_tables import sharing_tables
from tieline.runs.one_period import only_period
from tieline.runs.options import Options
from tieline.runs.run import Run, directly
from tieline.runtimes.interface import Factories
from tieline_agents.files.market_tables.offer_table import read_markets
from tieline_agents.market.overlapping_agent import OverlappingAgent
from tieline_coordinator.job import SharingJob
from tieline_coordinator.markets.sharing.shared_limits import Shared
from tieline_protocol.errors import InputError
from tieline_protocol.method_specs import checked_method


def share(
    case: Source,
    *,
    method: SharingMethod = "shares",
    reoffer: bool = False,
    **options: Unpack[Options],
) -> SharingResult:
    """Clear markets that each buy from generators anywhere, and share congested lines by use.

    With `reoffer`, capacity that one market leaves unused is offered to the others.
    """
    checked_method(method, "sharing")
    if reoffer and method != "shares":
        raise InputError("reoffer goes with the method shares.")
    with Run(SharingResult, case, method, options, reoffer=reoffer) as run:
        only_period(run)
        parts = run.case.partitioned
        grid = parts.grid() if parts and method == "shares" else run.case.loaded_grid
        if grid is None:
            raise InputError(f"{run.case.name} has no public grid. Partition it with --share.")
        network = grid.network()
        if len(grid.dc_lines):
            run.notices.append("Overlapping markets do not schedule DC lines: they carry nothing.")
        tables = run.case.tables and run.case.table_set("offers")
        if not (tables and "orders" in tables):
            refuse_blocks(run.case, "share")
        elif "blocks" in tables:  # One case may serve several designs.
            run.notices.append("share takes neither the orders table nor its blocks. couple does.")
        if not (tables and "offers" in tables):
            run.case.require_costs("share")  # A partition's operators all have offers tables.
        markets = [] if parts else read_markets(grid, tables, run.notices)

        def factories() -> Factories:
            if parts:
                return parts.factories("sharing", tuple(grid.buses.ids.tolist()))
            return {market.name: partial(OverlappingAgent, market) for market in markets}

        if method == "shares":
            if parts and set(parts.folders) != set(grid.zones):
                raise InputError(f"{run.case.name}: the public buses' zones are not its operators.")
            job = SharingJob(
                method=method,
                settings=run.settings,
                network=network,
                markets=grid.zones,
                reoffer=reoffer,
            )
            outcome, by_market = run.backend.coordinate(job, factories)
            private = list(by_market.values())
        else:
            private = []
            together = markets if method == "central" else None
            outcome = directly(partial(clear_without_agents, grid, together, private))
        if not isinstance(answer := outcome.answer, Shared):
            return run.finish(outcome, {})
        run.notices += answer.notices
        if parts:  # Injections reveal loads, so they stay out of the public result.
            answer = replace(answer, injections=np.empty(0))
        from_phase_shifters = network.flows(np.zeros((1, network.bus_count)))[0]
        flows = from_phase_shifters + answer.contributions.sum(axis=0)
        overload = float((np.abs(flows) - network.capacity).max(initial=0))
        public = sharing_tables(grid, answer, flows)
        if outcome.status != "converged":  # The flows show what went wrong.
            return run.finish(outcome, {"flows": public["flows"]}, max_overload_mw=overload)
        values = {"total_cost": float(answer.costs.sum()), "max_overload_mw": overload}
        if options.get("verify"):
            central = directly(partial(clear_without_agents, grid, markets, [])).answer
            if isinstance(central, Shared):
                values["central_cost"] = float(central.costs.sum())
            # Independent zones have other offers, and may well be cheaper.
            if method == "shares" and (
                fault := check_above_optimum(values["total_cost"], markets, network, flows, reoffer)
            ):
                return run.finish(replace(outcome, status="stalled", message=fault), {})
        return run.finish(outcome, public | concatenated(private), **values)
