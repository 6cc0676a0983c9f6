"""The short tables that open a report on outages, a redispatch or block orders."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tieline.output.reports.wording import AT_LIMIT
from tieline.output.results.grid_results import DispatchResult
from tieline.output.results.market_results import CouplingResult
from tieline.output.results.redispatch_result import RedispatchResult
from tieline.output.results.result import Columns, Result, counted

if TYPE_CHECKING:
    from pandas import DataFrame

BLOCK_OUTCOMES = ("paradoxically rejected", "accepted", "rejected")
_MAX_LINES = 8
_MAX_ZONES = 30


@dataclass(frozen=True, kw_only=True)
class Highlight:
    title: str
    columns: Columns = field(default_factory=dict)
    note: str


def highlights(result: Result) -> list[Highlight]:
    if isinstance(result, CouplingResult) and result._by("blocks", "block", "zone"):
        return [_blocks(result)]
    if not (isinstance(result, DispatchResult) and result.converged):
        return []
    items = [_redispatch(result)] if isinstance(result, RedispatchResult) else []
    return [*items, _outages(result)] if result.outages else items


def block_outcomes(result: CouplingResult) -> "DataFrame":
    """Return the blocks with their `outcome`, in the order of `BLOCK_OUTCOMES`, then by gain."""
    blocks = result.blocks.reset_index()
    rank = np.select([blocks.paradoxically_rejected, blocks.accepted_ratio > 0], [0, 1], 2)
    blocks["outcome"] = np.array(BLOCK_OUTCOMES)[rank]
    return blocks.iloc[np.lexsort((-blocks.gain, rank))]


def critical_lines(result: DispatchResult) -> "DataFrame":
    """Return each overloaded line after its worst outage, the worst line first.

    Without overloads, return each binding pair of line and outage in the first period in which it
    binds. The column `periods` then counts the periods in which it does.
    """
    if not (overloads := result.overloads).empty:
        return overloads.drop_duplicates("line")
    if (rows := result._frame("worst_outages")).empty:
        return rows
    # Any overload here is the method's rounding, which must not decide the order.
    rows = rows[rows.mw.abs() >= AT_LIMIT * rows.emergency_capacity].assign(overload=0.0)
    if result._over_periods:
        rows = rows.iloc[np.argsort(result.periods.index.get_indexer(rows.period), kind="stable")]
    rows = rows.assign(periods=rows.groupby(["line", "outage"]).line.transform("size"))
    rows = rows.drop_duplicates(["line", "outage"])
    return rows.sort_values(["periods", "line"], ascending=[False, True])


def zone_totals(result: RedispatchResult) -> "DataFrame":
    """Return the table `redispatch` by zone. Periods are summed to MWh and to total costs."""
    rows = result._frame("redispatch")
    if rows.empty or not result._over_periods:
        return result._frame("redispatch", "zone")
    periods = result.periods.loc[rows.period]
    hours, weights = periods.hours.to_numpy(), periods.get("weight", periods.hours).to_numpy()
    rows = rows.drop(columns="period").set_index("zone")
    for name in rows:
        rows[name] *= hours if name.endswith("_mw") else weights
    totals = rows.groupby("zone", sort=False).sum()
    return totals.rename(columns={"up_mw": "up_mwh", "down_mw": "down_mwh"})


def _blocks(result: CouplingResult) -> Highlight:
    blocks, max_rows = block_outcomes(result), result._terminal_rows
    shown = blocks.head(max_rows).rename(columns={"accepted_ratio": "ratio"})
    shown = shown[["block", "zone", "side", "price", "ratio", "gain", "outcome"]]
    note = "Gains are at the final prices: at the accepted ratio, or in full if rejected."
    if len(blocks) > max_rows:
        note += f" {len(blocks) - max_rows:,} more are in the blocks table, which --out writes."
    return Highlight(title="Block orders", columns=shown.to_dict("list"), note=note)


def _redispatch(result: RedispatchResult) -> Highlight:
    title = "Redispatch by zone, all periods" if result._over_periods else "Redispatch by zone"
    if (totals := zone_totals(result)).empty:
        note = "Each zone's moves are private, and in its operator's own results."
        return Highlight(title=title, note=note)
    note = "Each operator pays its own units the redispatch cost, which includes the premiums."
    if (totals.redispatch_cost < 0).any():
        note += " Where it is negative, the units pay back what they save."
    if "market" not in result._tables:
        totals = totals.rename(columns={"market_cost": "set_point_cost"})
    if len(totals) > _MAX_ZONES:
        note += f" Of {len(totals):,} zones, these {_MAX_ZONES} move most."
        totals = totals.loc[totals.filter(like="_mw").sum(axis=1).nlargest(_MAX_ZONES).index]
    return Highlight(title=title, columns=totals.reset_index().to_dict("list"), note=note)


def _outages(result: DispatchResult) -> Highlight:
    if result._partitioned:
        note = "The lines that outages overload are private, and in each operator's own results."
        return Highlight(title="N-1 outages", note=note)
    if (lines := critical_lines(result)).empty:
        note = "No outage takes a line to its emergency capacity."
        return Highlight(title="N-1 outages", note=note)
    shown = ["line", "zone", "outage", "outage_zone", "mw", "emergency_capacity"]
    if (overloads := result.overloads).empty:
        title = "Binding N-1 constraints"
        note = "No line is overloaded. These are at their emergency capacity after the outage."
        if len(lines) > _MAX_LINES:
            note += f" The table worst_outages has all {len(lines):,}."
        if result._over_periods:
            shown.append("periods")
    else:
        title = "Worst overloads after an outage (N-1)"
        note = (
            f"{counted(overloads.outage.nunique(), 'outage')} can overload "
            f"{counted(len(lines), 'line')}. The table overloads has every pair."
        )
        shown += ["overload", "period"] if result._over_periods else ["overload"]
    return Highlight(title=title, columns=lines[shown].head(_MAX_LINES).to_dict("list"), note=note)
