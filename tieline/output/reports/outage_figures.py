"""Figures of what outages do to the lines. A partitioned case has none: the names are private."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tieline.output.reports.figures import Picture, canvas, label, stacked_bars
from tieline.output.reports.leads import strained_lines
from tieline.output.reports.over_time import heat_map
from tieline.output.reports.wording import cell
from tieline.output.results.grid_results import DispatchResult

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 15
_WITHIN, _BEYOND, _INK = "#c3d3e6", "#c0392b", "#1c2430"


def outage_figures(result: DispatchResult) -> Iterator[Picture]:
    if (lines := strained_lines(result)).empty:
        return
    yield _flows(result, lines)
    yield from _worst_outages(result)
    if len(result.periods) > 1:
        yield _over_time(result, lines)


def _flows(result: DispatchResult, lines: "DataFrame") -> Picture:
    count, lines = len(lines), lines.head(_MOST_ROWS)
    keys = list(zip(lines.period, lines.line, strict=True)) if "period" in lines else lines.line
    intact = result.flows.mw.loc[keys].to_numpy() * np.where(lines.mw < 0, -1, 1)
    rows, limits, overloaded = range(len(lines)), lines.emergency_capacity, lines.overload.any()
    figure, axes = canvas(1.3 + 0.3 * len(lines))
    axes.barh(rows, np.minimum(lines.mw.abs(), limits), color=_WITHIN, label="After the outage")
    if overloaded:
        bars = axes.barh(rows, lines.overload, left=limits, color=_BEYOND, label="Overload")
        axes.bar_label(bars, [f"+{cell(mw)}" for mw in lines.overload], padding=4)
    axes.plot(intact, rows, "o", color=_INK, ms=5, label="Before it")
    axes.plot(limits, rows, "|", color=_INK, ms=16, mew=1.5, label="Emergency capacity")
    names = [
        f"{label(row.line)} after {label(row.outage)}"
        + (f", {label(row.period, 16)}" if "period" in lines else "")
        for row in lines.itertuples()
    ]
    axes.set_yticks(rows, names)
    axes.use_sticky_edges = bool(intact.min() > 0)
    axes.margins(x=0.12 if overloaded else 0.04)
    axes.set(xlabel="MW", ylim=(len(lines) - 0.4, -0.6))
    axes.grid(False, axis="y")
    figure.legend(loc="outside upper center", ncols=4)
    caption = "Each line's flow before and after its worst outage."
    if not overloaded:
        caption += " None is overloaded, but these have no room left."
    caption += " Below zero, it ran the other way." * bool(intact.min() < 0)
    caption += f" These are {_MOST_ROWS} of {count:,}." * (count > _MOST_ROWS)
    title = "Lines that outages overload" if overloaded else "Outages that bind"
    return Picture(name="outage_flows", title=title, caption=caption, figure=figure)


def _worst_outages(result: DispatchResult) -> Iterator[Picture]:
    if (overloads := result.overloads).empty:
        return
    pairs = overloads.groupby(["outage", "line"]).overload.max()
    totals = pairs.groupby("outage").sum()
    worst = totals.nlargest(_MOST_ROWS).index
    table = pairs.loc[worst].unstack(fill_value=0).loc[worst].rename(columns="on {}".format)
    caption = "Each bar is an outage, and each part of it a line that it overloads"
    caption += ", in that line's worst period." if result._over_periods else "."
    if table.shape[1] == 1:  # There is no legend to name it.
        caption += f" Here that is always {label(pairs.loc[worst].index[0][1], 40)}."
    caption += f" These are {_MOST_ROWS} of {len(totals):,}." * (len(totals) > _MOST_ROWS)
    yield from stacked_bars(table, "worst_outages", "The worst outages", caption, "Overload, MW")


def _over_time(result: DispatchResult, lines: "DataFrame") -> Picture:
    rows, periods = result._frame("worst_outages"), result.periods
    names = lines.line.unique()[:_MOST_ROWS]
    limits = rows.emergency_capacity
    rows["loading"] = 100 * rows.mw.abs() / limits.where(limits > 0)
    table = rows.pivot(index="period", columns="line", values="loading")
    table = table.reindex(index=periods.index, columns=names)
    most = float(table.fillna(0).to_numpy().max(initial=100))
    unit = "% of emergency\ncapacity"
    figure = heat_map(table, periods, unit, cmap="YlOrRd", vmin=90, vmax=most)
    caption = "Each line's flow after its worst outage. A white cell is below 90%."
    title = "When outages strain the lines"
    return Picture(name="outage_periods", title=title, caption=caption, figure=figure)
