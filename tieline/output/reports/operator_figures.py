"""Figures of one operator's own part in a run."""

from collections.abc import Iterator

from tieline.output.reports.figures import Picture, stacked_bars
from tieline.output.results.operator_results import OperatorResult


def operator_figures(result: OperatorResult) -> Iterator[Picture]:
    # The zone's tables hold no probabilities, so scenarios cannot be averaged here.
    two_stage = "day_ahead" in result._tables
    if not (units := result._frame("day_ahead" if two_stage else "generation")).empty:
        caption = "The day-ahead schedule" if two_stage else "What each unit generates"
        caption += ", as a plain mean of the periods." if "period" in units else "."
        output = units.groupby("generator", sort=False)[["mw"]].mean()
        yield from stacked_bars(output, "output", "Output by generator", caption, "MW")
    if not (orders := result._frame("orders")).empty:
        accepted = (
            orders.groupby(["period", "side"], sort=False).accepted.sum().unstack(fill_value=0)
        )
        volumes = accepted.reindex(orders.period.unique(), columns=["sell", "buy"], fill_value=0)
        caption = "Of simple orders. Purchases are to the left."
        sides = (volumes * [1, -1]).set_axis(["Sold", "Bought"], axis=1)
        yield from stacked_bars(sides, "volumes", "Accepted volume by period", caption, "MW")
