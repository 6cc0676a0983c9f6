"""What all figures share."""

from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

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
