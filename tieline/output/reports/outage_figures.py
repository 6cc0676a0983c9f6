"""Figures of what outages do to the lines. A partitioned case has none: the names are private."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from tieline.output.reports.figures import INK, Picture, canvas, label, label_bars, stacked_bars
from tieline.output.reports.highlights import critical_lines
from tieline.output.reports.over_time import heat_map
from tieline.output.reports.wording import cell
from tieline.output.results.grid_results import DispatchResult

_MAX_ROWS = 15
_WITHIN, _BEYOND = "#c3d3e6", "#c0392b"


def outage_figures(result: DispatchResult) -> Iterator[Picture]:
    if (lines := critical_lines(result)).empty:
        return
    yield _flows(result, lines)
    yield from _worst_outages(result)
    if len(result.periods) > 1:
        yield _over_time(result, lines)


def _flows(result: DispatchResult, lines: DataFrame) -> Picture:
    count, lines = len(lines), lines.head(_MAX_ROWS)
    keys = list(zip(lines.period, lines.line, strict=True)) if "period" in lines else lines.line
    intact = result.flows.mw.loc[keys].to_numpy() * np.where(lines.mw < 0, -1, 1)
    rows, limits, overloaded = range(len(lines)), lines.emergency_capacity, lines.overload.any()
    figure, axes = canvas(1.3 + 0.3 * len(lines))
    axes.barh(rows, np.minimum(lines.mw.abs(), limits), color=_WITHIN, label="After the outage")
    if overloaded:
        bars = axes.barh(rows, lines.overload, left=limits, color=_BEYOND, label="Overload")
        axes.bar_label(bars, [f"+{cell(mw)}" for mw in lines.overload], padding=4)
    axes.plot(intact, rows, "o", color=INK, ms=5, label="Before it")
    axes.plot(limits, rows, "|", color=INK, ms=16, mew=1.5, label="Emergency capacity")
    names = [
        f"{label(row.line)} after {label(row.outage)}"
        + (f", {label(row.period, 16)}" if "period" in lines else "")
        for row in lines.itertuples()
    ]
    axes.use_sticky_edges = bool(intact.min() > 0)
    axes.margins(x=0.12 if overloaded else 0.04)
    label_bars(axes, names, "MW")
    figure.legend(loc="outside upper center", ncols=4)
    caption = "Each line's flow before and after its worst outage."
    if not overloaded:
        caption += " None is overloaded, but these have no margin left."
    if intact.min() < 0:
        caption += " A flow below zero ran the other way before the outage."
    if count > _MAX_ROWS:
        caption += f" These are {_MAX_ROWS} of {count:,}."
    title = "Overloads after an outage (N-1)" if overloaded else "Flows at the binding N-1 limits"
    return Picture(name="outage_flows", title=title, caption=caption, figure=figure)


def _worst_outages(result: DispatchResult) -> Iterator[Picture]:
    if (overloads := result.overloads).empty:
        return
    pairs = overloads.groupby(["outage", "line"]).overload.max()
    totals = pairs.groupby("outage").sum()
    worst = totals.nlargest(_MAX_ROWS).index
    table = pairs.loc[worst].unstack(fill_value=0).loc[worst].rename(columns="on {}".format)
    caption = "Each bar is an outage, and each part of it a line that it overloads"
    caption += ", in that line's worst period." if result._over_periods else "."
    if table.shape[1] == 1:  # There is no legend to name it.
        caption += f" Here that is always {label(pairs.loc[worst].index[0][1], 40)}."
    if len(totals) > _MAX_ROWS:
        caption += f" These are {_MAX_ROWS} of {len(totals):,}."
    yield from stacked_bars(table, "worst_outages", "The worst outages", caption, "Overload, MW")


def _over_time(result: DispatchResult, lines: DataFrame) -> Picture:
    rows, periods = result._frame("worst_outages"), result.periods
    names = lines.line.unique()[:_MAX_ROWS]
    limits = rows.emergency_capacity
    rows["loading"] = 100 * rows.mw.abs() / limits.where(limits > 0)
    table = rows.pivot(index="period", columns="line", values="loading")
    table = table.reindex(index=periods.index, columns=names)
    highest = float(table.fillna(0).to_numpy().max(initial=100))
    unit = "% of emergency\ncapacity"
    figure = heat_map(table, periods, unit, cmap="YlOrRd", vmin=90, vmax=highest)
    caption = "Each line's flow after its worst outage. A white cell is below 90%."
    title = "N-1 loading by period"
    return Picture(name="outage_periods", title=title, caption=caption, figure=figure)
