"""Figures of a grid's periods. Time runs to the right, and a period is as wide as it is long."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from pandas import DataFrame

from tieline.output.reports.figures import COLOUR_COUNT, INK, Picture, canvas, label
from tieline.output.results.grid_results import AtcResult, GridResult
from tieline_protocol.arrays import Floats

_MAX_ROWS = 30
_MAX_TICKS = 8
_TICK_STEPS = (1, 2, 3, 4, 6, 12, 24, 48, 96, 168)
"""Periods between ticks. With hourly periods, the ticks fall on the same hours of each day."""
_LONGEST_NAME = 10
"""A longer name of a period gets two lines."""
_TIMESTAMP = re.compile(r"([\d./-]{8,10})[T ](\d\d:\d\d)(?!.*[AaPp][Mm])")


def over_time(result: GridResult) -> Iterator[Picture]:
    if isinstance(result, AtcResult) and not result.atc.empty:
        yield _atcs(result)
    yield _zones(result)
    if "load" in result.periods:
        yield _supply(result.periods)
    if not result.ties.empty:
        yield _ties(result)
    if "storage" in result._tables:
        yield _storage(result)


def _atcs(result: GridResult) -> Picture:
    # A link's row points the way of its flow, which may turn from one period to the next.
    links, shape = result._frame("atc"), (len(result.periods), -1)
    start, end = (links[side].to_numpy().reshape(shape) for side in ("from_zone", "to_zone"))
    table = _wide(result, "atc", "from_zone", "mw") * np.where(start == start[0], 1, -1)
    ends = zip(start[0], end[0], strict=True)
    table.columns = [f"{label(a, 12)} → {label(b, 12)}" for a, b in ends]
    caption = "The ATC in the direction of the day-ahead flow, negative against the arrow."
    figure, note = _curves(table, result.periods, "MW")
    return Picture(name="atcs", title="ATCs", caption=caption + note, figure=figure)


def _zones(result: GridResult) -> Picture:
    name, title, unit, source = "prices", "Prices by zone", "Price per MWh", "zones"
    if "market" in result._tables:
        title, source, column = "Market prices", "market", "price"
        caption = "Zonal prices before the redispatch. They differ where congestion limits trade."
    elif "mean_price" in result._tables["zones"]:
        column, caption = "mean_price", "Means over each zone's buses."
    elif "price" in result._tables["zones"]:
        column, caption = "price", "Day-ahead prices."
    else:
        name, title, unit, column = "exports", "Net exports", "MW", "net_export"
        caption = "Prices, generation and storage are in each operator's own folder."
    figure, note = _curves(_wide(result, source, "zone", column), result.periods, unit)
    return Picture(name=name, title=title, caption=caption + note, figure=figure)


def _supply(periods: DataFrame) -> Picture:
    figure, axes = canvas()
    output, edges = periods.generation.to_numpy(), period_edges(periods)
    axes.stairs(output, edges, fill=True, color="#c3d3e6", label="Generation")
    if "storage_output" in periods:
        discharge = periods.storage_output.to_numpy()
        for mw, colour, name in (
            (discharge.clip(min=0), "#2e9e5b", "From storage"),
            (discharge.clip(max=0), "#e69f00", "Into storage"),
        ):
            axes.stairs(output + mw, edges, baseline=output, fill=True, color=colour, label=name)
    axes.stairs(periods.load, edges, baseline=None, color=INK, lw=1.4, label="Load")
    label_time_plot(axes, periods, "MW", legend_columns=4)
    caption = "All zones together, with storage net. Any other gap is losses or load not served."
    return Picture(name="supply", title="Generation and load", caption=caption, figure=figure)


def _ties(result: GridResult) -> Picture:
    flows, limits = _wide(result, "ties", "tie", "mw"), _wide(result, "ties", "tie", "capacity")
    if not result._partitioned and np.isfinite(limits.to_numpy()).all():
        table, unit, scale = 100 * flows / limits.where(limits > 0, np.inf), "% of capacity", 100
    else:  # Some ties have no limit, or their limits by period are private.
        table, unit, scale = flows, "MW", flows.abs().to_numpy().max() or 1
    table.columns = [
        f"{label(tie.tie, 16)} ({label(tie.from_zone, 8)} → {label(tie.to_zone, 8)})"
        for tie in result._frame("ties").iloc[: table.shape[1]].itertuples()
    ]
    shown, note = _largest(table, table.abs().mean(), "most used")
    caption = "Red runs with the arrow, and blue against it."
    if isinstance(result, AtcResult):
        caption += " Flows are expected values."
    figure = heat_map(shown, result.periods, unit, cmap="RdBu_r", vmin=-scale, vmax=scale)
    return Picture(name="tie_flows", title="Tie flows", caption=caption + note, figure=figure)


def _storage(result: GridResult) -> Picture:
    levels, periods = _wide(result, "storage", "storage", "stored"), result.periods
    caption = "The state of charge at the end of each period."
    if levels.shape[1] > COLOUR_COUNT:
        sizes = _wide(result, "storage", "storage", "energy_capacity").max()
        sizes = sizes.where(np.isfinite(sizes), levels.max())
        full = 100 * levels / sizes.where(sizes > 0, np.inf)
        shown, note = _largest(full, levels.max() - levels.min(), "whose level moves most")
        figure = heat_map(shown, periods, "% full", cmap="YlGnBu", vmin=0, vmax=100)
        caption += note
    else:
        figure, axes = canvas()
        ends, marker = period_edges(periods)[1:], "." if len(periods) < 60 else ""
        for name, level in levels.items():
            axes.plot(ends, level, marker=marker, label=label(name, 28))
        label_time_plot(axes, periods, "MWh", legend_columns=4)
    return Picture(name="storage", title="Storage levels", caption=caption, figure=figure)


def _wide(result: GridResult, name: str, key: str, value: str) -> DataFrame:
    """Return a row for each period and a column for each id, both in the table's order."""
    table = result._tables[name]
    values = np.asarray(table[value], np.float64).reshape(len(result.periods), -1)
    return DataFrame(values, columns=table[key][: values.shape[1]])


def _curves(table: DataFrame, periods: DataFrame, unit: str) -> tuple[Any, str]:
    """Draw a curve for each column, or a heat map of many. Return it with a note on omissions."""
    if (count := table.shape[1]) > COLOUR_COUNT:
        shown, note = _largest(table, table.std(ddof=0), "that vary most")
        if unit != "MW":
            return heat_map(shown, periods, unit, cmap="YlGnBu"), note
        scale = shown.abs().max().max() or 1
        return heat_map(shown, periods, unit, cmap="RdBu_r", vmin=-scale, vmax=scale), note
    figure, axes = canvas()
    # Each curve is thinner than the one before, so that equal values all stay in sight.
    widths = np.linspace(1.2, min(1 + 0.7 * count, 4), count)[::-1]
    edges, colours = period_edges(periods), colormaps["tab10"](range(count))
    for (key, values), width, colour in zip(table.items(), widths, colours, strict=True):
        axes.stairs(values, edges, baseline=None, lw=width, ec=colour, label=label(key, 28))
    label_time_plot(axes, periods, unit, legend_columns=5)
    return figure, ""


def period_edges(periods: DataFrame) -> Floats:
    return np.cumsum([0.0, *periods.hours])


def heat_map(table: DataFrame, periods: DataFrame, unit: str, **colours: Any) -> Any:
    rows = table.shape[1]
    figure, axes = canvas(max(2.2, 1.2 + 0.21 * rows))
    # The cells become one image, as a shape for each would make a year's page very large.
    edges = period_edges(periods)
    cells = axes.pcolormesh(edges, range(rows + 1), table.T, rasterized=True, **colours)
    figure.colorbar(cells, label=unit, aspect=max(10, rows))
    axes.set_yticks(np.arange(rows) + 0.5, [label(name, 40) for name in table], fontsize=9)
    axes.invert_yaxis()
    axes.grid(False)
    _time_axis(axes, periods)
    return figure


def label_time_plot(axes: Any, periods: DataFrame, unit: str, legend_columns: int) -> None:
    axes.set_ylabel(unit)
    _time_axis(axes, periods)
    axes.figure.legend(loc="outside upper center", ncols=legend_columns)


def _time_axis(axes: Any, periods: DataFrame) -> None:
    """Put each period's name where the period begins, unless it would touch the name before."""
    names, edges = periods.index, period_edges(periods)
    min_step = -(-len(names) // _MAX_TICKS)
    step, ticks = next((n for n in _TICK_STEPS if n >= min_step), min_step), [0]
    for row in range(step, len(names), step):
        if edges[row] - edges[ticks[-1]] >= 0.99 * edges[-1] / _MAX_TICKS:
            ticks.append(row)
    axes.set_xticks(edges[ticks], [_tick(names[row]) for row in ticks], fontsize=8)
    axes.set_xlim(0, edges[-1])


def _tick(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return label(name)
    if stamp := _TIMESTAMP.match(name):
        return "\n".join(stamp.groups())
    first, _, rest = name.partition(" ")
    return f"{label(first, 11)}\n{label(rest, 11)}".rstrip()


def _largest(table: DataFrame, sizes: Any, which: str) -> tuple[DataFrame, str]:
    """Keep as many columns as a heat map can show. Return them, and a note if others are cut."""
    if table.shape[1] <= _MAX_ROWS:
        return table, ""
    kept = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:_MAX_ROWS])
    return table.iloc[:, kept], f" Of {table.shape[1]:,}, these are the {_MAX_ROWS} {which}."
