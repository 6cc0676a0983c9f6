"""Figures of a sweep over ATCs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline.output.reports.figures import Picture, label, panels
from tieline.output.results.sweep_results import AtcSweepResult

_PARTS = {"total_cost": "System", "day_ahead_cost": "Day-ahead", "real_time_cost": "Real time"}
_MAX_ZONES = 24
_GREY = "#dddddd"


def costs_against_atc(result: AtcSweepResult) -> Iterator[Picture]:
    points, optima = result.points, result.optima
    if optima.empty:
        return
    zones = [name for name in points.columns if name.startswith("net_cost_")][:_MAX_ZONES]
    best = dict(zip(["total_cost", *zones], optima.to_dict("records"), strict=False))
    by_zone = {column: f"Zone {label(column.removeprefix('net_cost_'))}" for column in zones}
    draw = _curve if len(result.links) == 1 else _heat_map
    caption = "Expected cost per hour. A star is the system's optimum, and a circle a zone's own."
    caption += " Grey ATCs are infeasible."
    for name, title, shown in (
        ("system_cost", "System cost and its parts", _PARTS),
        ("zone_costs", "Who pays and who gains", by_zone),
    ):
        figure, grid = panels(len(shown))
        for axes, (column, heading) in zip(grid, shown.items(), strict=True):
            draw(axes, points, result.links, column)
            system = _position(best["total_cost"], points, result.links, column)
            axes.plot(*system, "*", ms=13, mfc="#d95f02", mec="black", clip_on=False)
            if column in zones:
                optimum = _position(best[column], points, result.links, column)
                axes.plot(*optimum, "o", ms=13, mfc="none", mec="black", clip_on=False)
            axes.set(title=heading, xlabel=f"ATC {label(result.links[0])}, MW")
        yield Picture(name=name, title=title, caption=caption, figure=figure)


def _position(optimum: Any, points: Any, links: tuple[str, ...], column: str) -> list[float]:
    """Locate an optimum: by its two ATCs on a heat map, or by its ATC and cost on a curve."""
    atcs = [optimum[link] for link in links]
    if len(links) > 1:
        return atcs
    return [atcs[0], points[column][points[links[0]] == atcs[0]].iloc[0]]


def _curve(axes: Any, points: Any, links: tuple[str, ...], column: str) -> None:
    x = points[links[0]].to_numpy()
    axes.plot(x, points[column], marker="." if len(x) < 30 else "")
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    for k in np.flatnonzero(points.status == "infeasible"):
        axes.axvspan(edges[k], edges[k + 1], color=_GREY, zorder=0)


def _heat_map(axes: Any, points: Any, links: tuple[str, ...], column: str) -> None:
    table = points.pivot(index=links[1], columns=links[0], values=column)
    axes.set(facecolor=_GREY, ylabel=f"ATC {label(links[1])}, MW")
    axes.grid(False)
    axes.figure.colorbar(axes.pcolormesh(table.columns, table.index, table, cmap="viridis_r"))
