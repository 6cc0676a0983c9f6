"""Figures of the market designs, of who pays and who gains, and of one operator's results."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline.output.reports.figures import Picture, canvas, label, panels, stacked_bars
from tieline.output.reports.wording import AT_LIMIT, heading
from tieline.output.results.market_results import AuctionResult, ExchangeResult, SharingResult
from tieline.output.results.operator_results import OperatorResult
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-6
"""Share of a zone's traded volume below which its blocks' net volume is not drawn."""
_MAX_ZONES = 24
_MAX_WIDTH = 5
"""Cap on the MW axis of a zone's curves, as a multiple of what the zone trades."""


def accounts(table: Any, caption: str) -> Iterator[Picture]:
    table = table.rename(columns=heading)
    return stacked_bars(table, "accounts", "Who pays and who gains", caption, "Currency")


def supply_and_demand(result: ExchangeResult, period: str) -> Iterator[Picture]:
    orders = result.orders  # Plugged-in and partitioned markets list none.
    if orders.empty or (orders := orders[orders.period == period]).empty:
        return
    books = list(orders.groupby("zone", sort=False))[:_MAX_ZONES]
    with_blocks = set(result._tables.get("blocks", {}).get("zone", ()))
    figure, grid = panels(len(books))
    for axes, (zone, book) in zip(grid, books, strict=True):
        cleared = result.zones.loc[period, zone]
        price, position = cleared.price, cleared.net_position
        # The accepted blocks make up the part of the net position that simple orders do not.
        by_blocks = position - book.accepted.where(book.side == "sell", -book.accepted).sum()
        noise = _ROUNDING * (cleared.sold + cleared.bought)
        for side, name, sign in (
            ("sell", "Supply and imports", 1),
            ("buy", "Demand and exports", -1),
        ):
            start, colour = max(-sign * position, 0), f"C{int(side == 'buy')}"
            if zone in with_blocks and sign * by_blocks > noise:
                end = start + sign * by_blocks
                text = f"Blocks that {side}, net"
                axes.axvspan(start, end, color=colour, alpha=0.2, lw=0, label=text)
                start = end
            if len(offered := book[book.side == side]):
                volumes, prices = _curve(offered, sign)
                axes.plot(start + volumes, prices, lw=1.6, label=name, color=colour)
        axes.set_xlim(left=0)
        if np.isfinite(price):
            axes.axhline(price, color="black", linestyle=":", linewidth=1, label="Price")
            # Orders at the market's floor and cap would flatten all the rest.
            span = 4 * max(abs(price), (book.price - price).abs().median() / 2) or np.inf
            low, high = axes.get_ylim()
            low, high = axes.set_ylim(max(low, price - span / 2), min(high, price + span))
            if cleared.price_low < cleared.price_high:
                ends = max(cleared.price_low, low), min(cleared.price_high, high)
                axes.axhspan(*ends, color="black", alpha=0.1, linewidth=0, label="Valid prices")
        # An order for an unlimited amount would squeeze all the rest.
        widest = _MAX_WIDTH * (book.accepted.sum() + abs(position) + abs(by_blocks))
        if 0 < widest < axes.get_xlim()[1]:
            axes.set_xlim(0, widest)
        axes.set(title=label(zone), xlabel="MW")
    entries: dict[str, Any] = {}
    for axes in grid:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    columns = 4 if len(entries) <= 4 else 3
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
    caption = f"Prices against volume in period {label(period, 40)}. Extreme orders are cut off."
    if with_blocks:
        caption += " Accepted blocks are fixed volumes, which shift the curves."
    yield Picture(name="curves", title="Supply and demand", caption=caption, figure=figure)


def _curve(orders: Any, sign: int) -> tuple[Floats, Floats]:
    """Return the MW and the price of each corner, in merit order. `sign` is -1 for bids."""
    first, quantity = sign * orders.price.to_numpy(), orders.quantity.to_numpy()
    last = np.fmax(first, sign * orders.get("price_end", orders.price).to_numpy())
    prices, places = np.unique(np.r_[first, last], return_inverse=True)
    slope = quantity / np.where(last > first, last - first, np.inf)
    per_price = np.bincount(places, np.r_[slope, -slope]).cumsum()
    on_slopes = np.r_[0, per_price[:-1] * np.diff(prices)]
    on_steps = np.bincount(places[: len(first)], quantity * (last == first), len(prices))
    return np.column_stack([on_slopes, on_steps]).cumsum(), sign * np.repeat(prices, 2)


def prices_over_time(result: ExchangeResult) -> Iterator[Picture]:
    periods = result.periods.index
    if len(periods) < 2:
        return
    prices = result.zones.price.unstack().loc[periods].iloc[:, : 2 * _MAX_ZONES].T
    figure, axes = canvas(1.8 + 0.25 * len(prices))
    image = axes.imshow(prices, aspect="auto", interpolation="none", cmap="YlGnBu")
    figure.colorbar(image, label="Price")
    ticks = np.unique(np.linspace(0, len(periods) - 1, 5).astype(np.int64))
    axes.set_xticks(ticks, list(map(label, periods[ticks])))
    axes.set_yticks(range(len(prices)), list(map(label, prices.index)))
    axes.grid(False)
    caption = "A white cell has no price."
    yield Picture(name="prices", title="Prices by period", caption=caption, figure=figure)


def line_shares(result: SharingResult) -> Iterator[Picture]:
    flows = result.flows
    loading = flows.mw.abs() / flows.capacity
    lines = loading[loading >= AT_LIMIT].index.union(loading.nlargest(5).index, sort=False)
    used = result._frame("contributions", "line", "market").mw.unstack().loc[lines]
    caption = "Each market's part of the flow on the fullest lines. Counterflows go to the left."
    along = used.mul(np.sign(flows.mw[lines]), axis=0)
    yield from stacked_bars(along, "line_shares", "Line shares by market", caption, "MW")


def charges_by_bid(result: AuctionResult) -> Iterator[Picture]:
    if not (charges := result.charges).empty:
        table = charges.pivot_table("charge", "bid", "line", "sum", fill_value=0, sort=False)
        caption = "Each bid's charge on each congested line. A bid that relieves a line is paid."
        yield from stacked_bars(table, "charges", "Charges by bid", caption, "Currency")
    if not (profits := result._frame("incumbent", "home_price")).empty:
        figure, axes = canvas()
        for column in ("profit_without_cap", "profit_with_cap"):
            axes.plot(profits[column], label=heading(column))
        axes.set(xlabel="Price that the incumbent sets at home", ylabel="Profit on imports")
        axes.legend()
        caption = "Without the cap, a higher price at home always raises the profit."
        title = "The incumbent's profit"
        yield Picture(name="incumbent", title=title, caption=caption, figure=figure)


def operator_figures(result: OperatorResult) -> Iterator[Picture]:
    # The zone's tables hold no probabilities, so scenarios cannot be averaged here.
    two_stage = "day_ahead" in result._tables
    if not (units := result._frame("day_ahead" if two_stage else "generation")).empty:
        caption = "The day-ahead schedule" if two_stage else "Each unit's output"
        caption += ", as a plain mean of the periods." if "period" in units else "."
        output = units.groupby("generator", sort=False)[["mw"]].mean()
        yield from stacked_bars(output, "output", "Output by generator", caption, "MW")
    if not (orders := result._frame("orders")).empty:
        totals = orders.groupby(["period", "side"], sort=False).accepted.sum()
        accepted = totals.unstack(fill_value=0)
        volumes = accepted.reindex(orders.period.unique(), columns=["sell", "buy"], fill_value=0)
        caption = "Only simple orders are shown. Purchases are to the left."
        sides = (volumes * [1, -1]).set_axis(["Sold", "Bought"], axis=1)
        yield from stacked_bars(sides, "volumes", "Accepted volume by period", caption, "MW")
