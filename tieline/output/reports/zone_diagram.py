"""Draw zones as circles, and the exchanges between them as arrows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import FancyArrowPatch
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path

from tieline.output.reports.figures import Picture, canvas, label
from tieline.output.reports.wording import AT_LIMIT, decimals_for
from tieline_protocol.arrays import Floats

_MAX_ZONES = 60
_MAX_LABELLED_ARROWS = 16
_MAX_LARGE_CIRCLES = 10
_FULL, _FREE = "#c0392b", "#7f8c9a"


def zone_diagram(zones: list[str], prices: Any, flows: Any, caption: str) -> Iterator[Picture]:
    """Draw the zones. `flows` has from_zone, to_zone, mw and capacity. `prices` may be NaN."""
    if not 1 < len(zones) <= _MAX_ZONES:
        return
    borders = _borders(zones, flows)
    places = _layout(len(zones), list(borders))
    figure, axes = canvas(2.6 + min(len(zones), 24) / 6)
    few = len(zones) <= _MAX_LARGE_CIRCLES
    diameter = 50 if few else 32
    prices = np.array(prices, np.float64)
    known = prices[np.isfinite(prices)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    margin = 1e-3 * max(abs(low), abs(high)) or 1.0  # Prices that agree share one colour.
    colours = ScalarMappable(Normalize(low - margin, high + margin + (high - low) / 3), "YlGnBu")
    largest = max((abs(mw) for mw, _ in borders.values()), default=0) or 1
    flow_decimals, price_decimals = decimals_for([float(largest)], 0), decimals_for(known)
    for pair, (mw, full) in borders.items():
        start, end = places[list(pair if mw >= 0 else pair[::-1])]
        axes.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                arrowstyle="-|>" if abs(mw) >= 1e-4 * largest else "-",
                mutation_scale=14,
                shrinkA=diameter / 2,
                shrinkB=diameter / 2,
                linewidth=0.7 + 3 * abs(mw) / largest,
                color=_FULL if full else _FREE,
            )
        )
        if len(borders) <= _MAX_LABELLED_ARROWS:
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            position = 0.55 * start + 0.45 * end
            text = f"{abs(mw):,.{flow_decimals}f}"
            axes.text(*position, text, ha="center", va="center", size=9, bbox=box)
    for zone, price, place in zip(zones, prices, places, strict=True):
        priced = np.isfinite(price)
        face = colours.to_rgba(price) if priced else "#eeeeee"
        dark = priced and price > low + 0.7 * (high - low) + margin
        axes.plot(*place, "o", ms=diameter, mfc=face, mec="#44505e", clip_on=False)
        text = label(zone, 8 if few else 6)
        if priced:
            text += f"\n{price:,.{price_decimals}f}"
        ink = "white" if dark else "black"
        axes.text(*place, text, ha="center", va="center", size=9 if few else 7, color=ink)
    figure.set_layout_engine("none")
    edge = 0.6 * diameter / 72 / figure.get_size_inches()
    axes.set_position([*edge, *(1 - 2 * edge)])
    axes.margins(0.15 if few else 0.02, 0.01)
    axes.set_axis_off()
    caption = f"Arrows are net flows in MW, red where a line or link is at its limit. {caption}"
    yield Picture(name="zones", title="Zones, flows and prices", caption=caption, figure=figure)


def _borders(zones: list[str], flows: Any) -> dict[tuple[int, int], tuple[float, bool]]:
    """Map each pair of neighbours to its net flow, and to whether any connection is full."""
    rank = {zone: row for row, zone in enumerate(zones)}
    borders: dict[tuple[int, int], tuple[float, bool]] = {}
    for row in flows.itertuples():
        a, b = rank.get(row.from_zone), rank.get(row.to_zone)
        if a is not None and b is not None and a != b:
            mw, full = borders.get(pair := (min(a, b), max(a, b)), (0.0, False))
            mw += row.mw if a < b else -row.mw
            borders[pair] = mw, full or abs(row.mw) >= AT_LIMIT * row.capacity
    return borders


def _layout(count: int, pairs: list[tuple[int, int]]) -> Floats:
    """Place the zones at distances that follow the number of borders between them, widthwise."""
    graph = np.zeros((count, count))
    graph[tuple(np.array(pairs, np.int64).reshape(-1, 2).T)] = 1
    hops = shortest_path(graph, directed=False)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1

    def stress(flat: Floats) -> tuple[float, Floats]:
        apart = flat.reshape(-1, 1, 2) - flat.reshape(1, -1, 2)
        distance = np.linalg.norm(apart, axis=2) + np.eye(count) + 1e-9
        ideal = hops + np.eye(count)
        # The last term keeps the neighbours of a hub from piling up.
        slope = 2 * (distance - ideal) / ideal**2 - 0.2 / distance**3
        value = (((distance - ideal) / ideal) ** 2 + 0.1 / distance**2).sum()
        return value, 2 * ((slope / distance)[..., np.newaxis] * apart).sum(axis=1).ravel()

    starts = np.random.default_rng(0).normal(size=(8, 2 * count))
    fits = (minimize(stress, start, jac=True, method="L-BFGS-B") for start in starts)
    best = min(fits, key=lambda fit: fit.fun)
    places = best.x.reshape(-1, 2) - best.x.reshape(-1, 2).mean(axis=0)
    return np.asarray((places @ np.linalg.svd(places)[2].T).round(3))
