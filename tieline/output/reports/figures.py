"""What all figures share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tieline_protocol.text import printable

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
_MOST_BARS = 40
_COLOURS = 10
"""In matplotlib's cycle. Further parts of a bar are summed."""


@dataclass(frozen=True, kw_only=True)
class Picture:
    name: str
    """Of its file."""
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
    """A bar for each row, made of its columns. Negative parts go to the left."""
    if table.empty:
        return
    if len(table) > _MOST_BARS:
        table = table.loc[table.abs().sum(axis=1).nlargest(_MOST_BARS).index]
        caption += f" These are the {_MOST_BARS} largest."
    if table.shape[1] > _COLOURS:
        order = table.abs().sum().sort_values(ascending=False).index
        named, rest = order[: _COLOURS - 1], order[_COLOURS - 1 :]
        table = table[named].assign(**{"all others": table[rest].sum(axis=1)})
    figure, axes = canvas(max(1.4 + 0.25 * len(table), 0.5 + 0.25 * table.shape[1]))
    rows, ends = np.arange(len(table)), np.zeros((2, len(table)))
    for column, values in table.items():
        side = (values.to_numpy() < 0).astype(np.int64), rows
        axes.barh(rows, values, left=ends[side], label=label(column, 24))
        ends[side] += values.to_numpy()
    axes.set_yticks(rows, list(map(label, table.index)))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel=unit, ylim=(len(table) - 0.4, -0.6))
    axes.grid(False, axis="y")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if table.shape[1] > 1:
        figure.legend(loc="outside right upper")
    yield Picture(name=name, title=title, caption=caption, figure=figure)


def logarithmic(axes: Any, which: str) -> None:
    """With plain tick labels: mathematics is off, so that a `$` in a user's id stays text."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(
        lambda value, _: f"{value:g}" if high < 30 * low and f"{value:e}"[0] in "235" else ""
    )


def label(text: object, longest: int = 18) -> str:
    """A user's id, short enough for a figure. Legends skip labels that start with `_`."""
    words = printable(str(text))
    words = words if len(words) <= longest else words[: longest - 1] + "…"
    return " " + words if words.startswith("_") else words
