"""Choose the figures for each kind of result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.output.reports import design_figures as designs
from tieline.output.reports.atc_costs import costs_against_atc
from tieline.output.reports.block_figures import block_gains
from tieline.output.reports.convergence import convergence, rounds_against_rho
from tieline.output.reports.domain_figures import domain_figures
from tieline.output.reports.figures import Picture, label
from tieline.output.reports.outage_figures import outage_figures
from tieline.output.reports.over_time import over_time
from tieline.output.reports.redispatch_figures import redispatch_figures
from tieline.output.reports.zone_diagram import zone_diagram
from tieline.output.results.capacity_result import CapacityResult
from tieline.output.results.grid_results import AtcResult, DispatchResult, GridResult
from tieline.output.results.market_results import (
    AuctionResult,
    CouplingResult,
    ExchangeResult,
    SharingResult,
)
from tieline.output.results.operator_results import OperatorResult
from tieline.output.results.redispatch_result import RedispatchResult
from tieline.output.results.result import Result
from tieline.output.results.sweep_results import AtcSweepResult, RhoSweepResult


def pictures(result: Result) -> Iterator[Picture]:
    if isinstance(result, CapacityResult):
        yield from domain_figures(result)
    if isinstance(result, RedispatchResult) and result.converged:
        yield from redispatch_figures(result)
    if isinstance(result, DispatchResult):
        yield from outage_figures(result)
    if isinstance(result, GridResult) and result._over_periods:
        yield from over_time(result)
        yield from convergence(result)
        return
    yield from convergence(result)
    if isinstance(result, CouplingResult) and result._cut_short:
        for picture in _exchange(result):
            yield replace(picture, caption=f"Not proved optimal. {picture.caption}")
    if not result.converged:
        return
    match result:
        case RhoSweepResult():
            yield from rounds_against_rho(result)
        case AtcSweepResult():
            yield from costs_against_atc(result)
        case GridResult():
            yield from _grid(result)
        case ExchangeResult():
            yield from _exchange(result)
        case OperatorResult():
            yield from designs.operator_figures(result)
        case SharingResult():
            markets = result.markets
            prices = markets.get("marginal_offer", markets.cost * np.nan)
            caption = "Each zone shows the dearest offer that its market takes."
            yield from zone_diagram(list(markets.index), prices, result.flows, caption)
            yield from designs.accounts(markets[["cost"]], "Each market's cost per hour.")
            yield from designs.line_shares(result)
        case AuctionResult():
            zones = result._frame("zones")
            caption = "Between two zones, capacity costs the difference of their prices."
            yield from zone_diagram(list(zones.zone), zones.price, result.lines, caption)
            bidders = result._frame("bidders", "bidder")[["payment", "surplus"]]
            yield from designs.accounts(bidders, "Payment and surplus make up each bidder's value.")
            yield from designs.charges_by_bid(result)


def _grid(result: GridResult) -> Iterator[Picture]:
    zones, no_prices = result.zones, result.zones.net_export * np.nan
    if "market" in result._tables:
        prices = result._frame("market").price
        caption = "Prices are the market's, and flows those after the redispatch."
    elif isinstance(result, AtcResult):
        prices = zones.get("price", no_prices)
        caption = "Flows are expected values, and prices day-ahead."
    else:
        prices = zones.get("mean_price", no_prices)
        caption = "Prices are means over a zone's buses."
    yield from zone_diagram(list(zones.index), prices, result.ties, caption)
    # Nobody trades at the bus prices of a redispatch.
    if "production_cost" in zones and not isinstance(result, RedispatchResult):
        income = zones.filter(regex="revenue|rent")
        caption = "Each zone's cost per hour. Income from trade and congestion counts as negative."
        yield from designs.accounts(zones[["production_cost"]].join(-income), caption)


def _exchange(result: ExchangeResult) -> Iterator[Picture]:
    period = result.periods.congestion_rent.idxmax()
    zones, flows = result.zones.loc[period], result.flows.reset_index()
    several = len(result.periods) > 1
    caption = f"Period {label(period, 40)} has the most congestion rent." if several else ""
    yield from zone_diagram(list(zones.index), zones.price, flows[flows.period == period], caption)
    yield from designs.prices_over_time(result)
    if isinstance(result, CouplingResult):
        yield from block_gains(result)
    if "surplus" not in zones:
        return
    surplus = result.zones.groupby("zone", sort=False)[["surplus"]].sum()
    caption = "Surplus of buyers and sellers. With the congestion rent, it adds up to the welfare."
    yield from designs.accounts(surplus, caption)
    yield from designs.supply_and_demand(result, period)
