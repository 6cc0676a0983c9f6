"""Decentralised market coupling."""

from collections.abc import Mapping
from functools import partial
from typing import Unpack

import numpy as np

from tieline.central.coupling import couple_centrally
from tieline.central.exchange_checks import checked
from tieline.central.order_books import national_markets
from tieline.choices import BandRule, CouplingMethod, LinkRole, check_choice
from tieline.inputs import Source
from tieline.results.markets import CouplingResult
from tieline.runs.one_period import name_ignored_series
from tieline.runs.options import Options
from tieline.runs.run import Run, directly
from tieline.runtimes.interface import Makers
from tieline.tables.exchange import exchange_tables, public_part, settlement_tables
from tieline.tables.stacking import stacked
from tieline_agents.files.market_tables.exchange import with_link_role
from tieline_agents.market.block_market import with_its_blocks
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.plug_in import Market, PluggedIn
from tieline_coordinator.job import CouplingJob
from tieline_coordinator.markets.coupling.answer import Coupled
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


def couple(
    case: Source,
    *,
    method: CouplingMethod = "cuts",
    band_rule: BandRule = "repaired",
    link_role: LinkRole = "auto",
    markets: Mapping[str, Market] | None = None,
    time_limit: float = 480.0,
    **options: Unpack[Options],
) -> CouplingResult:
    """National markets, each with a private order book, trade over the network between them.

    `markets` puts a user's own clearing routine in the place of a zone's orders. `time_limit`, in
    seconds, is for the search over block orders.
    """
    check_choice("method", method, CouplingMethod)
    check_choice("band_rule", band_rule, BandRule)
    check_choice("link_role", link_role, LinkRole)
    if not time_limit > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    plugged = dict(markets or {})
    if plugged and (method == "central" or options.get("verify")):
        raise InputError("A plugged-in market has no orders, so it cannot be solved centrally.")
    with Run(
        CouplingResult,
        case,
        method,
        options,
        band_rule=band_rule,
        link_role=link_role,
        time_limit=time_limit,
    ) as run:
        name_ignored_series(run, "couple")
        homes = run.case.partitioned
        given = homes.exchange_network() if homes else run.case.order_case.network
        network, notices = with_link_role(given, link_role)
        run.notices += [*(() if homes else run.case.order_case.notices), *notices]
        if unknown := plugged.keys() - set(network.zones):
            raise InputError(f"markets: the case has no zone {listed(sorted(unknown))}.")
        if plugged and homes:
            raise InputError("A plugged-in market cannot join a partitioned case.")

        def makers() -> Makers:
            if homes:
                return homes.makers("coupling", network.periods)
            blocks = run.case.order_case.blocks
            books = {
                book.name: with_its_blocks(
                    book, blocks.take(np.flatnonzero(blocks.terms.zone == k))
                ).for_periods
                for k, book in enumerate(national_markets(run.case, run.notices))
            }
            own = {zone: partial(PluggedIn, market) for zone, market in plugged.items()}
            return {zone: partial(CouplingAgent, own.get(zone) or books[zone]) for zone in books}

        if method == "central":
            books = national_markets(run.case, run.notices)
            outcome = directly(partial(couple_centrally, network, books))
        else:
            job = CouplingJob(
                method=method,
                settings=run.settings,
                network=network,
                literal=band_rule == "literal",
                time_limit=time_limit,
            )
            outcome, private = run.coordinate(job, makers)
        with_orders = np.array([zone not in plugged for zone in network.zones])
        verify_on = run.case if options.get("verify") else None
        outcome, values = checked(outcome, network, with_orders, verify_on)
        if not isinstance(answer := outcome.answer, Coupled):
            return run.finish(outcome, {})
        run.notices += answer.ignored
        grid = homes.grid() if homes else run.case.optional_grid
        tables = exchange_tables(grid, network, answer, run.notices)
        if homes:
            tables["zones"] = public_part(tables["zones"])
        if method == "central":
            tables |= settlement_tables(books, answer)
        else:
            tables |= stacked(list(private.values()))
        bound = max(float(answer.bound.sum()), values["welfare"])
        return run.finish(outcome, tables, upper_bound=bound, **values)
