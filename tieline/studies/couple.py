"""Decentralised market coupling."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from tieline.central.coupling import couple_centrally
from tieline.central.exchange_checks import check_against_central, check_clearing
from tieline.choices import BandRule, CouplingMethod, LinkRole, check_choice
from tieline.inputs import Case, Source
from tieline.results.markets import CouplingResult
from tieline.runs.options import Options
from tieline.runs.run import Run, directly
from tieline.runtimes import Makers
from tieline.tables.exchange import exchange_tables, stacked
from tieline_agents.files.market_tables.exchange import with_link_role
from tieline_agents.files.market_tables.links import AREA_LINKS, national_market
from tieline_agents.files.market_tables.orders import respelt
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.national import OrderMarket
from tieline_agents.market.plug_in import Market, PluggedIn
from tieline_coordinator.job import CouplingJob
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.markets.coupling.markets import Coupled
from tieline_protocol.arrays import Bools
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed

_PUBLIC_COLUMNS = ("period", "zone", "price", "price_low", "price_high", "net_position")


def couple(
    case: Source,
    *,
    method: CouplingMethod = "cuts",
    band_rule: BandRule = "repaired",
    link_role: LinkRole = "auto",
    markets: Mapping[str, Market] | None = None,
    **options: Unpack[Options],
) -> CouplingResult:
    """National markets, each with a private order book, trade over the network between them.

    `markets` puts a user's own clearing routine in the place of a zone's orders.
    """
    check_choice("method", method, CouplingMethod)
    check_choice("band_rule", band_rule, BandRule)
    check_choice("link_role", link_role, LinkRole)
    plugged = dict(markets or {})
    if plugged and (method == "central" or options.get("verify")):
        raise InputError("A plugged-in market has no orders, so it cannot be solved centrally.")
    with Run(
        CouplingResult, case, method, options, band_rule=band_rule, link_role=link_role
    ) as run:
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
            books = {
                book.name: book.for_periods for book in national_markets(run.case, run.notices)
            }
            own = {zone: partial(PluggedIn, market) for zone, market in plugged.items()}
            return {zone: partial(CouplingAgent, own.get(zone) or books[zone]) for zone in books}

        if method == "central":
            books = national_markets(run.case, run.notices)
            outcome = directly(partial(couple_centrally, network, books))
        else:
            job = CouplingJob(method, run.settings, network, band_rule == "literal")
            outcome, private = run.coordinate(job, makers)
        with_orders = np.array([zone not in plugged for zone in network.zones])
        outcome, values = checked(run, outcome, network, with_orders)
        if not isinstance(answer := outcome.answer, Coupled):
            return run.finish(outcome, {})
        run.notices += answer.ignored
        grid = homes.grid() if homes else run.case.optional_grid
        tables = exchange_tables(grid, network, answer, run.notices)
        if homes:
            tables["zones"] = {key: tables["zones"][key] for key in _PUBLIC_COLUMNS}
        if method == "central":
            assert answer.rounding is not None
            prices = np.where(np.isfinite(answer.prices), answer.prices, np.nan)
            own = zip(books, answer.exports.T, prices.T, strict=True)
            tables |= stacked([book.settle(mw, at, answer.rounding) for book, mw, at in own])
        else:
            tables |= stacked(list(private.values()))
        bound = max(float(answer.bound.sum()), values["welfare"])
        return run.finish(outcome, tables, upper_bound=bound, **values)


def national_markets(case: Case, notices: list[str] | None = None) -> list[OrderMarket]:
    """What there is to say of the area_links goes to `notices`."""
    orders, network = case.order_case.orders, case.order_case.network
    tables = case.table_set("orders")
    area_links = tables.read(AREA_LINKS, required=False)
    area_links.reject(
        ~np.isin(respelt(area_links.text("zone"), network.zones), ["", *network.zones]),
        "zone",
        "has no orders or links. Correct it.",
    )
    markets = [
        national_market(zone, network.periods, orders.take(orders.zone == k), area_links)
        for k, zone in enumerate(network.zones)
    ]
    tables.check()
    if notices is not None:
        notices += tables.notices
    return markets


def checked(
    run: Run[Any], outcome: Outcome, network: ExchangeNetwork, with_orders: Bools
) -> tuple[Outcome, dict[str, float]]:
    """The outcome, which has stalled if its answer fails a check; and the answer's figures."""
    if not isinstance(answer := outcome.answer, Coupled):
        return outcome, {}
    values = {"welfare": float(answer.cleared.welfare.sum())}
    try:
        check_clearing(network, answer, with_orders)
        if run.options.get("verify"):
            central = couple_centrally(network, national_markets(run.case))
            check_against_central(answer, central)
            values["central_welfare"] = float(central.cleared.welfare.sum())
    except Stop as stop:
        return replace(outcome, status="stalled", message=str(stop), answer=None), {}
    return outcome, values
