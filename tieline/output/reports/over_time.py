"""Figures of a grid's periods. Time runs to the right, and a period is as wide as it is long."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps

from tieline.output.reports.figures import Picture, canvas, label
from tieline.output.results.grid_results import AtcResult, GridResult
from tieline_protocol.arrays import Floats

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LINES = 10
"""One for each colour. More become the rows of a heat map."""
_MOST_ROWS = 30
_MOST_TICKS = 8
_TICK_STEPS = (1, 2, 3, 4, 6, 12, 24, 48, 96, 168)
"""In periods. With hourly ones, the ticks fall on the same hours of each day."""
_LONGEST_NAME = 10
"""A longer name of a period gets two lines."""
_TIMESTAMP = re.compile(r"([\d./-]{8,10})[T ](\d\d:\d\d)(?!.*[AaPp][Mm])")


def over_time(result: GridResult) -> Iterator[Picture]:
    figures = _Figures(result)
    if isinstance(result, AtcResult):
        yield from figures.atcs()
    yield from figures.zones()
    yield from figures.supply()
    yield from figures.ties()
    yield from figures.storage()


class _Figures:
    def __init__(self, result: GridResult) -> None:
        self._result, self._periods = result, result.periods
        self._edges = period_edges(self._periods)

    def atcs(self) -> Iterator[Picture]:
        if (links := self._result._frame("atc")).empty:
            return
        # A link's row points the way of its flow, which may turn from one period to the next.
        shape = len(self._periods), -1
        start, end = (links[side].to_numpy().reshape(shape) for side in ("from_zone", "to_zone"))
        table = self._wide("atc", "from_zone", "mw") * np.where(start == start[0], 1, -1)
        table.columns = [
            f"{label(a, 12)} → {label(b, 12)}" for a, b in zip(start[0], end[0], strict=True)
        ]
        caption = "The ATC in the direction of the day-ahead flow. Below zero it is the other way."
        yield self._curves(table, "atcs", "ATCs", caption, "MW")

    def zones(self) -> Iterator[Picture]:
        if "market" in self._result._tables:
            prices = self._wide("market", "zone", "price")
            caption = (
                "Of the zonal market, before the redispatch. They part where trade is limited."
            )
            yield self._curves(prices, "prices", "Market prices", caption, "Price per MWh")
            return
        for column, caption in (
            ("mean_price", "Means over each zone's buses."),
            ("price", "Day-ahead prices."),
        ):
            if column in self._result._tables["zones"]:
                prices = self._wide("zones", "zone", column)
                yield self._curves(prices, "prices", "Prices by zone", caption, "Price per MWh")
                return
        exports = self._wide("zones", "zone", "net_export")
        caption = "Prices, generation and storage are in each operator's own folder."
        yield self._curves(exports, "exports", "Net exports", caption, "MW")

    def supply(self) -> Iterator[Picture]:
        if "load" not in (periods := self._periods):
            return
        figure, axes = canvas()
        made, edges = periods.generation.to_numpy(), self._edges
        axes.stairs(made, edges, fill=True, color="#c3d3e6", label="Generation")
        if "storage_output" in periods:
            given = periods.storage_output.to_numpy()
            for mw, colour, name in (
                (given.clip(min=0), "#2e9e5b", "From storage"),
                (given.clip(max=0), "#e69f00", "Into storage"),
            ):
                axes.stairs(made + mw, edges, baseline=made, fill=True, color=colour, label=name)
        axes.stairs(periods.load, edges, baseline=None, color="#1c2430", lw=1.4, label="Load")
        axes.set_ylabel("MW")
        time_axis(axes, self._periods)
        figure.legend(loc="outside upper center", ncols=4)
        caption = (
            "All zones together, with storage net. Any other gap is losses or load not served."
        )
        yield Picture(name="supply", title="Generation and load", caption=caption, figure=figure)

    def ties(self) -> Iterator[Picture]:
        if (ties := self._result._frame("ties")).empty:
            return
        flows, limits = self._wide("ties", "tie", "mw"), self._wide("ties", "tie", "capacity")
        if not self._result._partitioned and np.isfinite(limits.to_numpy()).all():
            table, unit, most = 100 * flows / limits.where(limits > 0, np.inf), "% of capacity", 100
        else:  # Some have no limit, or their limits by period are private.
            table, unit, most = flows, "MW", flows.abs().to_numpy().max() or 1
        table.columns = [
            f"{label(tie.tie, 16)} ({label(tie.from_zone, 8)} → {label(tie.to_zone, 8)})"
            for tie in ties.iloc[: table.shape[1]].itertuples()
        ]
        shown, note = _largest(table, table.abs().mean(), "most used")
        caption = "Red runs with the arrow, and blue against it."
        if isinstance(self._result, AtcResult):
            caption += " Flows are expected values."
        figure = heat_map(shown, self._periods, unit, cmap="RdBu_r", vmin=-most, vmax=most)
        yield Picture(name="tie_flows", title="Tie flows", caption=caption + note, figure=figure)

    def storage(self) -> Iterator[Picture]:
        if "storage" not in self._result._tables:
            return
        levels = self._wide("storage", "storage", "stored")
        caption = "At the end of each period."
        if levels.shape[1] > _MOST_LINES:
            sizes = self._wide("storage", "storage", "energy_capacity").max()
            sizes = sizes.where(np.isfinite(sizes), levels.max())
            full = 100 * levels / sizes.where(sizes > 0, np.inf)
            shown, note = _largest(full, levels.max() - levels.min(), "whose level moves most")
            figure = heat_map(shown, self._periods, "% full", cmap="YlGnBu", vmin=0, vmax=100)
            caption += note
        else:
            figure, axes = canvas()
            for name, own in levels.items():
                axes.plot(self._edges[1:], own, marker="." * (len(own) < 60), label=label(name, 28))
            axes.set_ylabel("MWh")
            time_axis(axes, self._periods)
            figure.legend(loc="outside upper center", ncols=4)
        yield Picture(name="storage", title="Storage levels", caption=caption, figure=figure)

    def _wide(self, name: str, key: str, value: str) -> "DataFrame":
        """A row for each period and a column for each id, both in the table's order."""
        from pandas import DataFrame

        table = self._result._tables[name]
        values = np.asarray(table[value], np.float64).reshape(len(self._periods), -1)
        return DataFrame(values, columns=table[key][: values.shape[1]])

    def _curves(
        self, table: "DataFrame", name: str, title: str, caption: str, unit: str
    ) -> Picture:
        if (count := table.shape[1]) > _MOST_LINES:
            shown, note = _largest(table, table.std(ddof=0), "that vary most")
            most = shown.abs().max().max() or 1
            signed = {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
            figure = heat_map(
                shown, self._periods, unit, **signed if unit == "MW" else {"cmap": "YlGnBu"}
            )
            return Picture(name=name, title=title, caption=caption + note, figure=figure)
        figure, axes = canvas()
        # Each is thinner than the one before, so that equal values all stay in sight.
        widths = np.linspace(1.2, min(1 + 0.7 * count, 4), count)[::-1]
        for (key, own), width, colour in zip(
            table.items(), widths, colormaps["tab10"](range(count)), strict=True
        ):
            axes.stairs(own, self._edges, baseline=None, lw=width, ec=colour, label=label(key, 28))
        axes.set_ylabel(unit)
        time_axis(axes, self._periods)
        figure.legend(loc="outside upper center", ncols=5)
        return Picture(name=name, title=title, caption=caption, figure=figure)


def period_edges(periods: "DataFrame") -> Floats:
    return np.cumsum([0.0, *periods.hours])


def heat_map(table: "DataFrame", periods: "DataFrame", unit: str, **colours: Any) -> Any:
    rows = table.shape[1]
    figure, axes = canvas(max(2.2, 1.2 + 0.21 * rows))
    # As an image: a shape for each cell would make a year's page very large.
    cells = axes.pcolormesh(
        period_edges(periods), range(rows + 1), table.T, rasterized=True, **colours
    )
    figure.colorbar(cells, label=unit, aspect=max(10, rows))
    axes.set_yticks(np.arange(rows) + 0.5, [label(name, 40) for name in table], fontsize=9)
    axes.invert_yaxis()
    axes.grid(False)
    time_axis(axes, periods)
    return figure


def time_axis(axes: Any, periods: "DataFrame") -> None:
    """A name stands where its period begins, and gives way if it would touch the one before."""
    names, edges = periods.index, period_edges(periods)
    least = -(-len(names) // _MOST_TICKS)
    step, ticks = next((n for n in _TICK_STEPS if n >= least), least), [0]
    for row in range(step, len(names), step):
        if edges[row] - edges[ticks[-1]] >= 0.99 * edges[-1] / _MOST_TICKS:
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


def _largest(table: "DataFrame", sizes: Any, which: str) -> tuple["DataFrame", str]:
    """As many columns as a heat map can show, and a sentence if those are not all."""
    if table.shape[1] <= _MOST_ROWS:
        return table, ""
    kept = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:_MOST_ROWS])
    return table.iloc[:, kept], f" Of {table.shape[1]:,}, these are the {_MOST_ROWS} {which}."
