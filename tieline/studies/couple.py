"""Decentralised market coupling."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np

from tieline.choices import BandRule, CouplingMethod, LinkRole, check_choice
from tieline.designs.central_coupling import couple_centrally
from tieline.designs.plug_in import Market, PluggedIn
from tieline.inputs import Case, Source
from tieline.inputs.exchange import with_link_role
from tieline.results.markets import CouplingResult
from tieline.runtimes import Makers
from tieline.studies.exchange_tables import exchange_tables, stacked
from tieline.studies.options import Options
from tieline.studies.run import Run, directly
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.link_tables import AREA_LINKS, national_market
from tieline_agents.market.national import OrderMarket
from tieline_coordinator.coupling.markets import Coupled
from tieline_coordinator.job import CouplingJob
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed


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
            books = {book.name: book.for_periods for book in national_markets(run.case)}
            own = {zone: partial(PluggedIn, market) for zone, market in plugged.items()}
            return {zone: partial(CouplingAgent, own.get(zone) or books[zone]) for zone in books}

        if method == "central":
            books = national_markets(run.case)
            outcome = directly(partial(couple_centrally, network, books))
        else:
            job = CouplingJob(method, run.settings, network, band_rule == "literal")
            outcome, private = run.coordinate(job, makers)
        if not isinstance(answer := outcome.answer, Coupled):
            return run.finish(outcome, {})
        cleared, welfare = answer.cleared, float(answer.cleared.welfare.sum())
        by_zone = {"net_position": answer.exports, "sold": cleared.sold, "bought": cleared.bought}
        tables = exchange_tables(
            homes.grid() if homes else run.case.optional_grid,
            network,
            answer.unknowns,
            answer.prices,
            run.notices,
            **by_zone,
            welfare=cleared.welfare,
        )
        if homes:
            tables["zones"] = {
                k: tables["zones"][k] for k in ("period", "zone", "price", "net_position")
            }
        if method == "central":
            prices = np.where(np.isfinite(answer.prices), answer.prices, np.nan)
            tables |= stacked(
                [book.settle(answer.exports[:, k], prices[:, k]) for k, book in enumerate(books)]
            )
        else:
            tables |= stacked(list(private.values()))
        if ((answer.prices < cleared.low - 0.002) | (answer.prices > cleared.high + 0.002)).any():
            run.notices.append(
                "The run stopped at the tolerance, where prices do not suit every order."
            )
        values = {"welfare": welfare, "upper_bound": max(float(answer.bound.sum()), welfare)}
        return run.finish(outcome, tables, **values, **verified(run, network))


def national_markets(case: Case) -> list[OrderMarket]:
    orders, network = case.order_case.orders, case.order_case.network
    tables = case.table_set("orders")
    area_links = tables.read(AREA_LINKS, required=False)
    area_links.reject(
        ~np.isin(area_links.text("zone"), ["", *network.zones]),
        "zone",
        "has no orders or links. Correct it.",
    )
    markets = [
        national_market(zone, network.periods, orders.take(orders.zone == k), area_links)
        for k, zone in enumerate(network.zones)
    ]
    tables.check()
    return markets


def verified(run: Run[Any], network: ExchangeNetwork) -> dict[str, float]:
    if not run.options.get("verify"):
        return {}
    central = couple_centrally(network, national_markets(run.case))
    return {"central_welfare": float(central.cleared.welfare.sum())}
