"""Market splitting."""

from functools import partial
from typing import Unpack

import numpy as np

from tieline.central.exchange_checks import check_outcome
from tieline.central.order_books import national_markets
from tieline.central.radial import as_links
from tieline.central.splitting import split_market
from tieline.central.welfare_lp import couple_centrally
from tieline.inputs import Source
from tieline.inputs.block_refusals import refuse_blocks
from tieline.output.results.market_results import SplittingResult
from tieline.output.tables.exchange_tables import exchange_tables, split_table
from tieline.output.tables.period_tables import concatenated
from tieline.runs.one_period import name_ignored_series
from tieline.runs.options import Options
from tieline.runs.run import Run
from tieline_agents.market.national import order_table
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_protocol.errors import InputError, listed


def split(case: Source, **options: Unpack[Options]) -> SplittingResult:
    """Clear a radial network by market splitting, as one exchange that sees all the orders."""
    with Run(SplittingResult, case, "split", options) as run:
        name_ignored_series(run)
        refuse_blocks(run.case, "Market splitting")
        order_case = run.case.order_case
        run.notices += order_case.notices
        orders, network = order_case.orders, as_links(run.case)
        if (orders.area != "").any():
            raise InputError("Market splitting has no areas within zones. Use `tieline couple`.")
        if orders.linear.any():
            raise InputError(
                "Market splitting has no linear prices, and order "
                f"{listed(orders.ids[orders.linear], most=3)} has a price_end. "
                "Use `tieline couple`."
            )
        try:
            splitting = split_market(orders, network)
        except Stop as stop:
            return run.finish(Outcome.of(stop), {})
        answer, every_zone = splitting.answer, np.ones(len(network.zones), np.bool_)
        reference = None
        if options.get("verify"):
            reference = partial(couple_centrally, network, national_markets(run.case))
        outcome, values = check_outcome(
            Outcome(status="converged", message="", answer=answer), network, every_zone, reference
        )
        if outcome.answer is None:
            return run.finish(outcome, {})
        tables = exchange_tables(run.case.optional_grid, network, answer, run.notices)
        passes = enumerate(splitting.splits, 1)
        tables |= concatenated([{"splits": split_table(network, n, step)} for n, step in passes])
        zones = np.array(network.zones, object)[orders.zone]
        tables["orders"] = order_table(orders, network.periods, zones, splitting.accepted)
        return run.finish(outcome, tables, **values)
