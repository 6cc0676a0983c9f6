"""Figures of a sweep over ATCs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline.reports.figures import Picture, label, panels
from tieline.results.sweeps import AtcSweepResult

_PARTS = {"total_cost": "System", "day_ahead_cost": "Day-ahead", "real_time_cost": "Real time"}
_MOST_ZONES = 24
_GREY = "#dddddd"


def costs_against_atc(result: AtcSweepResult) -> Iterator[Picture]:
    points, optima = result.points, result.optima
    if optima.empty:
        return
    zones = [name for name in points.columns if name.startswith("net_cost_")][:_MOST_ZONES]
    own = dict(zip(["total_cost", *zones], optima.to_dict("records"), strict=False))
    marks = "A star marks the system's optimum, a circle a zone's own, and grey infeasible ATCs."
    for name, title, shown in (
        ("system_cost", "System cost and its parts", _PARTS),
        ("zone_costs", "Who pays and who gains", {z: f"Zone {label(z[9:])}" for z in zones}),
    ):
        figure, grid = panels(len(shown))
        for axes, (column, heading) in zip(grid, shown.items(), strict=True):
            draw = _curve if len(result.links) == 1 else _heat_map
            draw(axes, points, result.links, column)
            for payer, marker in (("total_cost", "*"), (column, "o" if column in zones else "")):
                if marker:
                    optimum = [own[payer][link] for link in result.links]
                    if len(optimum) == 1:
                        optimum.append(
                            points[column][points[result.links[0]] == optimum[0]].iloc[0]
                        )
                    face = "#d95f02" if marker == "*" else "none"
                    axes.plot(*optimum, marker, ms=13, mfc=face, mec="black", clip_on=False)
            axes.set(title=heading, xlabel=f"ATC {label(result.links[0])}, MW")
        yield Picture(
            name=name, title=title, caption=f"Expected cost per hour. {marks}", figure=figure
        )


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
