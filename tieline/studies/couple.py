"""Decentralised market coupling."""

from collections.abc import Mapping
from functools import partial
from typing import Unpack

import numpy as np

from tieline.central.blocks.block_coupling import CentralCoupling
from tieline.central.exchange_checks import check_outcome
from tieline.central.order_books import national_markets
from tieline.choices import BandRule, CouplingMethod, LinkRole, check_choice
from tieline.inputs import Source
from tieline.inputs.block_refusals import refuse_blocks_in_coupling
from tieline.output.results.market_results import CouplingResult
from tieline.output.tables.exchange_tables import exchange_tables
from tieline.output.tables.period_tables import concatenated
from tieline.runs.one_period import name_ignored_series
from tieline.runs.options import Options
from tieline.runs.run import Run, directly
from tieline.runtimes.interface import Factories
from tieline_agents.files.market_tables.network import with_link_role
from tieline_agents.market.block_market import with_its_blocks
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.plug_in import Market, PluggedIn
from tieline_coordinator.job import CouplingJob
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.method_specs import checked_method

_PUBLIC_COLUMNS = ("period", "zone", "price", "price_low", "price_high", "net_position")
"""The zones' columns in a partition's result. Volumes and surpluses stay private."""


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
    """Couple national markets, each with a private order book, over the network between them.

    `markets` replaces a zone's orders with the user's own clearing routine. `time_limit`, in
    seconds, limits the search over block orders.
    """
    checked_method(method, "coupling")
    check_choice("band_rule", band_rule, BandRule)
    check_choice("link_role", link_role, LinkRole)
    if not time_limit > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    plugged = dict(markets or {})
    if plugged and (method == "central" or options.get("verify")):
        raise InputError("A plugged-in market has no orders, so it cannot be solved centrally.")
    record = {"band_rule": band_rule, "link_role": link_role, "time_limit": time_limit}
    with Run(CouplingResult, case, method, options, **record) as run:
        name_ignored_series(run)
        parts = run.case.partitioned
        given = parts.exchange_network(run.notices) if parts else run.case.order_case.network
        network, notices = with_link_role(given, link_role)
        run.notices += [*(() if parts else run.case.order_case.notices), *notices]
        if unknown := plugged.keys() - set(network.zones):
            raise InputError(f"markets: the case has no zone {listed(sorted(unknown))}.")
        if plugged and parts:
            raise InputError("A plugged-in market cannot join a partitioned case.")

        refuse_blocks_in_coupling(run.case, method, plugged)

        def central() -> CentralCoupling:
            simple = national_markets(run.case, run.notices)
            return CentralCoupling(network, simple, run.case.order_case.blocks)

        if method == "central":
            whole = central()
            outcome = directly(partial(whole.solve, run.settings.tolerance, time_limit))
        else:
            job = CouplingJob(
                method=method,
                settings=run.settings,
                network=network,
                literal=band_rule == "literal",
                time_limit=time_limit,
            )
            factories = partial(_factories, run, network, plugged)
            outcome, private = run.backend.coordinate(job, factories)
        with_orders = np.array([zone not in plugged for zone in network.zones])
        reference = partial(central().solve, None, time_limit) if options.get("verify") else None
        outcome, values = check_outcome(outcome, network, with_orders, reference)
        if not isinstance(answer := outcome.answer, Coupled):
            return run.finish(outcome, {})
        run.notices += answer.ignored
        grid = parts.grid() if parts else run.case.optional_grid
        tables = exchange_tables(grid, network, answer, run.notices)
        if parts:
            tables["zones"] = {name: tables["zones"][name] for name in _PUBLIC_COLUMNS}
        by_market = whole.settle(answer) if method == "central" else list(private.values())
        tables |= concatenated(by_market)
        bound = max(float(network.hours @ answer.bound), values["welfare"])
        return run.finish(outcome, tables, upper_bound=bound, **values)


def _factories(
    run: Run[CouplingResult], network: ExchangeNetwork, plugged: dict[str, Market]
) -> Factories:
    if parts := run.case.partitioned:
        return parts.factories("coupling", network.periods)
    blocks, factories = run.case.order_case.blocks, {}
    for zone, simple in enumerate(national_markets(run.case, run.notices)):
        market = with_its_blocks(simple, blocks.take(np.flatnonzero(blocks.terms.zone == zone)))
        plug_in = partial(PluggedIn, plugged[simple.name]) if simple.name in plugged else None
        factories[simple.name] = partial(CouplingAgent, plug_in or market.for_periods)
    return factories
