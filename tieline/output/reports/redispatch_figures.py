"""Figures of a redispatch: what it adds to the market's cost, who pays that, and what moves."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from tieline.output.reports.figures import INK, Picture, canvas, label, label_bars, stacked_bars
from tieline.output.reports.highlights import zone_totals
from tieline.output.reports.over_time import label_time_plot, period_edges
from tieline.output.reports.wording import decimals_for
from tieline.output.results.redispatch_result import RedispatchResult

_MAX_ZONES = 10
"""Most zones that are named, one for each colour. The others are summed."""
_ROUNDING = 1e-6
"""Share of the total cost, or of all generation, below which a cost or a move is not drawn."""
_PAID, _SAVED, _NODAL = "#e8710a", "#2e9e5b", "#1f77b4"


def redispatch_figures(result: RedispatchResult) -> Iterator[Picture]:
    yield _costs(result)
    if (totals := zone_totals(result)).empty:
        return
    generated = result.generation.mw.abs().sum() / max(len(result.periods), 1)
    if (result.moved_mw or 0) <= _ROUNDING * generated:
        return
    moves = (totals.filter(like="_mw") * [1, -1]).set_axis(["Up", "Down"], axis=1)
    caption = "How far each zone's units move from their set points. Down is to the left."
    unit = "MWh" if result._over_periods else "MW"
    yield from stacked_bars(moves, "moves", "Moves by zone", caption, unit)
    if len(result.periods) > 1:
        yield _moves_over_time(result, totals)


def cost_steps(result: RedispatchResult) -> list[tuple[str, float]]:
    """Split `redispatch_cost` by who pays it, and return each part with its label."""
    whole, overloads = result.redispatch_cost or 0.0, result.overload_cost or 0.0
    if (totals := zone_totals(result)).empty:
        steps = [("All operators", whole - overloads)]
    else:
        paid = totals.redispatch_cost
        named = paid[paid.index.isin(paid.abs().nlargest(_MAX_ZONES).index)]
        steps = [(f"Operator of {label(zone)}", float(cost)) for zone, cost in named.items()]
        if len(named) < len(paid):
            steps.append(("Other operators", float(paid.sum() - named.sum())))
    rest = whole - overloads - sum(cost for _, cost in steps)
    noise = _ROUNDING * abs(result.total_cost or 0.0)
    further = (("Overloads", overloads), ("Other costs", rest))
    return steps + [(name, cost) for name, cost in further if abs(cost) > noise]


def _costs(result: RedispatchResult) -> Picture:
    start, total, nodal = result.market_cost or 0.0, result.total_cost or 0.0, result.nodal_cost
    names, costs = zip(*cost_steps(result), strict=True)
    ends, rows = start + np.cumsum([0, *costs]), list(range(1, len(costs) + 1))
    levels = [(0, result._start_label, start, INK), (len(costs) + 1, "Total cost", total, INK)]
    if nodal is not None:
        levels.append((len(costs) + 2, "Nodal optimum", nodal, _NODAL))
    decimals = decimals_for([start, total], 0)
    figure, axes = canvas(1.0 + 0.32 * (len(costs) + len(levels)))
    axes.barh(rows, costs, 0.6, ends[:-1], color=[_PAID if c > 0 else _SAVED for c in costs])
    axes.vlines(ends, np.r_[0, rows], np.r_[rows, len(costs) + 1], color=INK, lw=0.7)
    texts = [
        (row, max(ends[row - 1 : row + 1]), f"{round(cost, decimals) + 0.0:+,.{decimals}f}")
        for row, cost in zip(rows, costs, strict=True)
    ]
    for row, _, value, colour in levels:
        axes.plot(value, row, "o", color=colour)
        texts.append((row, value, f"{value:,.{decimals}f}"))
    for row, value, text in texts:
        axes.annotate(text, (value, row), (7, 0), textcoords="offset points", va="center")
    if nodal is not None:
        axes.axvline(nodal, color=_NODAL, ls=":", lw=1.2)
    # Costs that agree must not be drawn apart, as if their rounding were a finding.
    shown = np.r_[ends, [value for _, _, value, _ in levels]]
    span = max(np.ptp(shown), 1e-3 * np.abs(shown).max()) or 1.0
    axes.set_xlim(shown.min() - 0.04 * span, shown.min() + 1.17 * span)
    unit = "Cost of all periods" if result._over_periods else "Cost per hour"
    label_bars(axes, [levels[0][1], *names, *(level[1] for level in levels[1:])], unit)
    axes.locator_params(axis="x", nbins=6)
    ticks = decimals_for([float(span)], 0)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value + 0.0:,.{ticks}f}")
    caption = "Each operator pays its own units for their moves. Orange is a cost, green a saving."
    if nodal is not None:
        caption += " The nodal optimum is the secure dispatch, with no moves."
    return Picture(name="costs", title="Cost, and who pays it", caption=caption, figure=figure)


def _moves_over_time(result: RedispatchResult, totals: DataFrame) -> Picture:
    periods, table = result.periods, result._tables["redispatch"]
    edges, zones = period_edges(periods), list(map(label, totals.index))
    up, down = (np.reshape(table[name], (len(periods), -1)).T for name in ("up_mw", "down_mw"))
    if len(zones) > _MAX_ZONES:
        named, rest = np.split(np.argsort(-(up + down).sum(axis=1)), [_MAX_ZONES - 1])
        zones = [*(zones[row] for row in named), "all others"]
        up, down = (np.vstack([mw[named], mw[rest].sum(axis=0)]) for mw in (up, down))
    figure, axes = canvas()
    for moves, names in ((up, zones), (-down, [None] * len(zones))):
        for row, (top, name) in enumerate(zip(moves.cumsum(axis=0), names, strict=True)):
            axes.stairs(top, edges, baseline=top - moves[row], fill=True, fc=f"C{row}", label=name)
    axes.axhline(0, color="black", lw=0.8)
    axes.use_sticky_edges = False
    label_time_plot(axes, periods, "MW down and up", legend_columns=5)
    caption = "Units that are turned up are above the line, and those turned down below it."
    return Picture(name="moves_by_period", title="Moves by period", caption=caption, figure=figure)
