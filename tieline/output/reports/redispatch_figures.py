"""Figures of a redispatch: what it adds to the market's cost, who pays that, and what moves."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tieline.output.reports.figures import Picture, canvas, label, stacked_bars
from tieline.output.reports.leads import zone_totals
from tieline.output.reports.over_time import period_edges, time_axis
from tieline.output.reports.wording import decimals_for
from tieline.output.results.redispatch_result import RedispatchResult

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ZONES = 10
"""One for each colour. The others are summed."""
_ROUNDING = 1e-6
"""Of the total cost, or of all that is generated."""
_PAID, _SAVED, _NODAL, _INK = "#e8710a", "#2e9e5b", "#1f77b4", "#1c2430"


def redispatch_figures(result: RedispatchResult) -> Iterator[Picture]:
    yield _costs(result)
    if (totals := zone_totals(result)).empty:
        return
    generated = result.generation.mw.abs().sum() / max(len(result.periods), 1)
    if (result.moved_mw or 0) <= _ROUNDING * generated:
        return
    moves = (totals.filter(like="_mw") * [1, -1]).set_axis(["Up", "Down"], axis=1)
    caption = "How far each zone's units move from where they started. Down is to the left."
    unit = "MWh" if result._over_periods else "MW"
    yield from stacked_bars(moves, "moves", "Moves by zone", caption, unit)
    if len(result.periods) > 1:
        yield _moves_over_time(result, totals)


def cost_steps(result: RedispatchResult) -> list[tuple[str, float]]:
    """The parts of `redispatch_cost`, by who pays them."""
    whole, overloads = result.redispatch_cost or 0.0, result.overload_cost or 0.0
    if (totals := zone_totals(result)).empty:
        steps = [("All operators", whole - overloads)]
    else:
        paid = totals.redispatch_cost
        named = paid[paid.index.isin(paid.abs().nlargest(_MOST_ZONES).index)]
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
    levels = [(0, result._start_label, start, _INK), (len(costs) + 1, "Total cost", total, _INK)]
    if nodal is not None:
        levels.append((len(costs) + 2, "Nodal optimum", nodal, _NODAL))
    decimals = decimals_for([start, total], 0)
    figure, axes = canvas(1.0 + 0.32 * (len(costs) + len(levels)))
    axes.barh(rows, costs, 0.6, ends[:-1], color=[_PAID if c > 0 else _SAVED for c in costs])
    axes.vlines(ends, np.r_[0, rows], np.r_[rows, len(costs) + 1], color=_INK, lw=0.7)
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
    axes.set_yticks(range(len(texts)), [levels[0][1], *names, *(own[1] for own in levels[1:])])
    unit = "Cost of all periods" if result._over_periods else "Cost per hour"
    axes.set(xlabel=unit, ylim=(len(texts) - 0.4, -0.6))
    axes.locator_params(axis="x", nbins=6)
    ticks = decimals_for([float(span)], 0)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value + 0.0:,.{ticks}f}")
    axes.grid(False, axis="y")
    caption = (
        "Each operator pays its own units for their moves: orange is a payment, and green a saving."
    )
    caption += " The nodal optimum is the secure dispatch, with no moves." * (nodal is not None)
    return Picture(
        name="costs", title="What it costs, and who pays", caption=caption, figure=figure
    )


def _moves_over_time(result: RedispatchResult, totals: "DataFrame") -> Picture:
    periods, table = result.periods, result._tables["redispatch"]
    edges, zones = period_edges(periods), list(map(label, totals.index))
    up, down = (np.reshape(table[name], (len(periods), -1)).T for name in ("up_mw", "down_mw"))
    if len(zones) > _MOST_ZONES:
        named, rest = np.split(np.argsort(-(up + down).sum(axis=1)), [_MOST_ZONES - 1])
        zones = [*(zones[row] for row in named), "all others"]
        up, down = (np.vstack([mw[named], mw[rest].sum(axis=0)]) for mw in (up, down))
    figure, axes = canvas()
    for moves, names in ((up, zones), (-down, [None] * len(zones))):
        for row, (top, name) in enumerate(zip(moves.cumsum(axis=0), names, strict=True)):
            axes.stairs(top, edges, baseline=top - moves[row], fill=True, fc=f"C{row}", label=name)
    axes.axhline(0, color="black", lw=0.8)
    axes.use_sticky_edges = False
    axes.set_ylabel("MW down and up")
    time_axis(axes, periods)
    figure.legend(loc="outside upper center", ncols=5)
    caption = "Units that are turned up are above the line, and those turned down below it."
    return Picture(name="moves_by_period", title="Moves by period", caption=caption, figure=figure)
