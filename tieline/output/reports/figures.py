"""The style, the layouts and the axes that all figures share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tieline_protocol.errors import printable

STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tieline",
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "font.size": 10,
}
INK = "#1c2430"
COLOUR_COUNT = 10
"""Number of colours in matplotlib's cycle, and so of series that a legend can tell apart."""
_MAX_BARS = 40


@dataclass(frozen=True, kw_only=True)
class Picture:
    name: str
    """Name of the SVG file, without its suffix."""
    title: str
    caption: str
    figure: Figure


def canvas(
    height: float = 3.8, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **shared)


def panels(count: int) -> tuple[Figure, list[Any]]:
    columns = min(count, 3 if count <= 9 else 4)
    rows = -(-count // columns)
    figure, grid = canvas(0.6 + 2.4 * rows, rows, columns, squeeze=False)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


def stacked_bars(table: Any, name: str, title: str, caption: str, unit: str) -> Iterator[Picture]:
    """Draw a bar for each row, stacked from its columns. Negative parts go to the left."""
    if table.empty:
        return
    if len(table) > _MAX_BARS:
        table = table.loc[table.abs().sum(axis=1).nlargest(_MAX_BARS).index]
        caption += f" These are the {_MAX_BARS} largest."
    if table.shape[1] > COLOUR_COUNT:
        order = table.abs().sum().sort_values(ascending=False).index
        named, rest = order[: COLOUR_COUNT - 1], order[COLOUR_COUNT - 1 :]
        table = table[named].assign(**{"all others": table[rest].sum(axis=1)})
    figure, axes = canvas(max(1.4 + 0.25 * len(table), 0.5 + 0.25 * table.shape[1]))
    rows, ends = np.arange(len(table)), np.zeros((2, len(table)))
    for column, values in table.items():
        side = (values.to_numpy() < 0).astype(np.int64), rows
        axes.barh(rows, values, left=ends[side], label=label(column, 24))
        ends[side] += values.to_numpy()
    label_bars(axes, list(map(label, table.index)), unit)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if table.shape[1] > 1:
        figure.legend(loc="outside right upper")
    yield Picture(name=name, title=title, caption=caption, figure=figure)


def label_bars(axes: Any, names: Sequence[str], unit: str) -> None:
    """Name the rows of a horizontal bar chart, from the top down."""
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=unit, ylim=(len(names) - 0.4, -0.6))
    axes.grid(False, axis="y")


def logarithmic(axes: Any, which: str) -> None:
    """Make an axis logarithmic. Its labels are plain, as `STYLE` keeps a `$` in an id as text."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(
        lambda value, _: f"{value:g}" if high < 30 * low and f"{value:e}"[0] in "235" else ""
    )


def label(text: object, longest: int = 18) -> str:
    """Shorten a user's id for a figure. A leading `_` is padded, or a legend would skip it."""
    words = printable(str(text))
    words = words if len(words) <= longest else words[: longest - 1] + "…"
    return " " + words if words.startswith("_") else words
