"""Market splitting."""

from functools import partial
from typing import Unpack

import numpy as np

from tieline.central.exchange_checks import checked
from tieline.central.order_books import national_markets
from tieline.central.radial import as_links
from tieline.central.splitting import as_coupled, split_market
from tieline.central.welfare_lp import couple_centrally
from tieline.inputs import Source
from tieline.inputs.block_refusals import refuse_blocks
from tieline.output.results.market_results import SplittingResult
from tieline.output.tables.exchange_tables import exchange_tables
from tieline.output.tables.splitting_table import split_tables
from tieline.runs.one_period import name_ignored_series
from tieline.runs.options import Options
from tieline.runs.run import Run
from tieline_agents.market.national import order_table
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


def split(case: Source, **options: Unpack[Options]) -> SplittingResult:
    """One exchange, which sees all the orders, clears a radial network."""
    with Run(SplittingResult, case, "split", options) as run:
        name_ignored_series(run, "split")
        refuse_blocks(run.case, "Market splitting")
        read = run.case.order_case
        run.notices += read.notices
        orders, network = read.orders, as_links(run.case)
        if (orders.area != "").any():
            raise InputError("Market splitting has no areas within zones. Use `tieline couple`.")
        if orders.linear.any():
            raise InputError(
                "Market splitting has no linear prices, and order "
                f"{listed(orders.ids[orders.linear], most=3)} has a price_end. "
                "Use `tieline couple`."
            )
        try:
            found = split_market(orders, network)
        except Stop as stop:
            return run.finish(Outcome(status=stop.status, message=str(stop), answer=None), {})
        answer, every_zone = as_coupled(orders, found), np.ones(len(network.zones), np.bool_)
        reference = None
        if options.get("verify"):
            reference = partial(couple_centrally, network, national_markets(run.case))
        outcome, values = checked(
            Outcome(status="converged", message="", answer=answer), network, every_zone, reference
        )
        if outcome.answer is None:
            return run.finish(outcome, {})
        tables = exchange_tables(run.case.optional_grid, network, answer, run.notices)
        tables |= split_tables(network, found.splits)
        tables["orders"] = order_table(orders, network.periods, read.zone_names, found.accepted)
        return run.finish(outcome, tables, **values)
