"""Multi-area DC optimal power flow."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from tieline.central.accounts import zone_production_costs
from tieline.central.power_flow import injections, power_flow
from tieline.choices import GridMethod, check_choice
from tieline.inputs import Source
from tieline.results.grid import DispatchResult
from tieline.runs.options import Options
from tieline.runs.run import Run
from tieline.runs.zonal import ZonalStudy
from tieline_agents.data.schedule_tables import schedule_tables


def dispatch(
    case: Source, *, method: GridMethod = "admm", **options: Unpack[Options]
) -> DispatchResult:
    """The cheapest dispatch that serves every load within the line limits, with nodal prices."""
    check_choice("method", method, GridMethod)
    with Run(DispatchResult, case, method, options) as run:
        study = ZonalStudy(run, "dispatch")
        if len(study.border.probabilities) > 1:
            run.notices.append(
                "A dispatch has no scenarios: renewables offer their expected output."
            )
        solved = study.solve(run.settings)
        if solved.agreement is None:
            return run.finish(solved.outcome, {})
        if solved.schedule is None:
            agreed = solved.agreement.tie_flows[0]
            exports = {"zone": study.border.zones, "net_export": study.net_exports(agreed)}
            public = {"zones": exports, "ties": study.tie_table(agreed)}
            return run.finish(solved.outcome, public, **study.costs(solved))
        territory = study.territory
        flow = power_flow(territory.grid, solved.schedule)
        schedule = replace(solved.schedule, flow=flow.flows)
        tie_flows = territory.tie_flows(schedule)[0]
        zones = {
            "zone": study.border.zones,
            "net_export": study.net_exports(tie_flows),
            "production_cost": zone_production_costs(territory, schedule),
            "trade_revenue": np.bincount(
                territory.zone_of_bus, (schedule.price * injections(territory.grid, schedule))[0]
            ),
            "mean_price": np.bincount(territory.zone_of_bus, schedule.price[0])
            / np.bincount(territory.zone_of_bus),
        }
        tables = {"zones": zones, "ties": study.tie_table(tie_flows)}
        tables |= schedule_tables(territory.grid, schedule)
        values = study.costs(solved) | study.physics(solved.agreement, flow)
        return study.finish(solved.outcome, tables, **values)
