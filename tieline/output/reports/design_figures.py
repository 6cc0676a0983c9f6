"""Each design's own picture, and who pays and who gains."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline.output.reports.figures import Picture, canvas, label, panels, stacked_bars
from tieline.output.reports.wording import AT_LIMIT, heading
from tieline.output.results.market_results import AuctionResult, ExchangeResult, SharingResult
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-6
"""Of what a zone sells and buys."""
_MOST_ZONES = 24
_WIDEST = 5
"""The MW that a zone's curves show at most, as a multiple of what it sells and buys."""


def money_by_zone(table: Any, caption: str) -> Iterator[Picture]:
    yield from stacked_bars(
        table.rename(columns=heading), "accounts", "Who pays and who gains", caption, "Currency"
    )


def supply_and_demand(result: ExchangeResult, period: str) -> Iterator[Picture]:
    """Plugged-in and partitioned markets list no orders, so a period may have none to draw."""
    orders = result.orders
    if orders.empty or (orders := orders[orders.period == period]).empty:
        return
    books = list(orders.groupby("zone", sort=False))[:_MOST_ZONES]
    with_blocks = set(result._tables.get("blocks", {}).get("zone", ()))
    figure, grid = panels(len(books))
    for axes, (zone, book) in zip(grid, books, strict=True):
        own = result.zones.loc[period, zone]
        price, position = own.price, own.net_position
        # What the simple orders leave of the net position is the accepted blocks', net.
        by_blocks = position - book.accepted.where(book.side == "sell", -book.accepted).sum()
        for side, name, sign in (
            ("sell", "Supply and imports", 1),
            ("buy", "Demand and exports", -1),
        ):
            start, colour = max(-sign * position, 0), f"C{int(side == 'buy')}"
            if zone in with_blocks and sign * by_blocks > _ROUNDING * (own.sold + own.bought):
                end = start + sign * by_blocks
                axes.axvspan(
                    start, end, color=colour, alpha=0.2, lw=0, label=f"Blocks that {side}, net"
                )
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
            if own.price_low < own.price_high:
                ends = max(own.price_low, low), min(own.price_high, high)
                axes.axhspan(*ends, color="black", alpha=0.1, linewidth=0, label="Valid prices")
        # So would an order for an unlimited amount.
        widest = _WIDEST * (book.accepted.sum() + abs(position) + abs(by_blocks))
        if 0 < widest < axes.get_xlim()[1]:
            axes.set_xlim(0, widest)
        axes.set(title=label(zone), xlabel="MW")
    entries = {
        name: line
        for axes in grid
        for line, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=4 if len(entries) <= 4 else 3
    )
    caption = f"Prices against volume in period {label(period, 40)}. Extreme orders are cut off."
    caption += " Accepted blocks are fixed volumes, which shift the curves." * bool(with_blocks)
    yield Picture(name="curves", title="Supply and demand", caption=caption, figure=figure)


def _curve(orders: Any, sign: int) -> tuple[Floats, Floats]:
    """The MW and the price of each corner, in merit order. `sign` is -1 for bids."""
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
    prices = result.zones.price.unstack().loc[periods].iloc[:, : 2 * _MOST_ZONES].T
    figure, axes = canvas(1.8 + 0.25 * len(prices))
    image = axes.imshow(prices, aspect="auto", interpolation="none", cmap="YlGnBu")
    figure.colorbar(image, label="Price")
    ticks = np.unique(np.linspace(0, len(periods) - 1, 5).astype(np.int64))
    axes.set_xticks(ticks, list(map(label, periods[ticks])))
    axes.set_yticks(range(len(prices)), list(map(label, prices.index)))
    axes.grid(False)
    yield Picture(
        name="prices", title="Prices by period", caption="A white cell has no price.", figure=figure
    )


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
        caption = "Without the cap, a higher price always pays."
        yield Picture(
            name="incumbent", title="The incumbent's profit", caption=caption, figure=figure
        )
