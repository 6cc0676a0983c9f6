"""Cost-optimal available transfer capacities."""

from dataclasses import replace
from typing import Unpack

from tieline.accounts import settle, stochastic_prices
from tieline.choices import AtcModel, GridMethod, check_choice
from tieline.power_flow import power_flow
from tieline.results.grid import AtcResult
from tieline.routing import atc_table, least_flows
from tieline.studies.options import Options, Source, check_share
from tieline.studies.run import Run
from tieline.studies.zonal import ZonalStudy
from tieline_agents.schedule_tables import schedule_tables


def atc(
    case: Source,
    *,
    model: AtcModel = "stochastic",
    method: GridMethod = "admm",
    rent_share: float = 0.5,
    **options: Unpack[Options],
) -> AtcResult:
    """The ATCs that minimise the expected cost of the day-ahead and real-time stages."""
    check_choice("method", method, GridMethod)
    check_choice("model", model, AtcModel)
    check_share("rent_share", rent_share)
    with Run(case, method, options, model=model, rent_share=rent_share) as run:
        study = ZonalStudy(run, model)
        territory, border = study.territory, study.border
        solved = study.solve(run.settings)
        if solved.schedule is None or solved.agreement is None:
            return run.finish(AtcResult, solved.outcome, {}, model=model)
        flows = least_flows(border, solved.agreement.link_flows)
        prices = stochastic_prices(territory, solved.schedule)
        accounts = settle(territory, solved.schedule, flows, prices, rent_share)
        flow = power_flow(territory.grid, solved.schedule)
        schedule = replace(solved.schedule, flow=flow.flows)
        tables = {
            "atc": atc_table(border, flows),
            "zones": {
                "zone": border.zones,
                "net_export": border.link_incidence() @ flows,
                "price": prices,
                **vars(accounts),
                "net_cost": accounts.net_cost,
            },
            "ties": study.tie_table(border.probabilities @ territory.tie_flows(schedule)),
            **schedule_tables(territory.grid, schedule),
        }
        values = study.costs(solved) | study.physics(flow)
        return run.finish(AtcResult, solved.outcome, tables, model=model, **values)
