"""What a report on outages, a redispatch or blocks leads with: digests of its long tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tieline.output.reports.block_list import block_list
from tieline.output.reports.wording import AT_LIMIT
from tieline.output.results.grid_results import DispatchResult
from tieline.output.results.market_results import CouplingResult
from tieline.output.results.redispatch_result import RedispatchResult
from tieline.output.results.result import Columns, Result

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LINES = 8
_MOST_ZONES = 30


@dataclass(frozen=True, kw_only=True)
class Lead:
    title: str
    columns: Columns
    note: str


def leads(result: Result) -> list[Lead]:
    if isinstance(result, CouplingResult) and result._by("blocks", "block", "zone"):
        columns, note = block_list(result)
        return [Lead(title="Block orders", columns=columns, note=note)]
    if not (isinstance(result, DispatchResult) and result.converged):
        return []
    return [*_redispatch(result), *_outages(result)]


def strained_lines(result: DispatchResult) -> "DataFrame":
    """Each overloaded line at its worst, the worst first.

    If there is none: each line and outage that bind, in the first of their `periods`.
    """
    if not (overloads := result.overloads).empty:
        return overloads.drop_duplicates("line")
    if (rows := result._frame("worst_outages")).empty:
        return rows
    # What overload is left is a method's rounding, which must not decide the order.
    rows = rows[rows.mw.abs() >= AT_LIMIT * rows.emergency_capacity].assign(overload=0.0)
    if result._over_periods:
        rows = rows.iloc[np.argsort(result.periods.index.get_indexer(rows.period), kind="stable")]
    rows = rows.assign(periods=rows.groupby(["line", "outage"]).line.transform("size"))
    rows = rows.drop_duplicates(["line", "outage"])
    return rows.sort_values(["periods", "line"], ascending=[False, True])


def zone_totals(result: RedispatchResult) -> "DataFrame":
    """The table `redispatch` by zone. Over periods, with MWh and the costs of all the hours."""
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


def _redispatch(result: DispatchResult) -> Iterator[Lead]:
    if not isinstance(result, RedispatchResult):
        return
    title = "Redispatch by zone" + ", all periods" * result._over_periods
    if (totals := zone_totals(result)).empty:
        note = "Each zone's moves are private, and in its operator's own results."
        yield Lead(title=title, columns={}, note=note)
        return
    note = "Each operator pays its own units the redispatch cost, which includes the premiums."
    note += " Below zero, they pay back what they save." * bool((totals.redispatch_cost < 0).any())
    if "market" not in result._tables:
        totals = totals.rename(columns={"market_cost": "set_point_cost"})
    if len(totals) > _MOST_ZONES:
        note += f" Of {len(totals):,} zones, these {_MOST_ZONES} move most."
        totals = totals.loc[totals.filter(like="_mw").sum(axis=1).nlargest(_MOST_ZONES).index]
    yield Lead(title=title, columns=_columns(totals.reset_index()), note=note)


def _outages(result: DispatchResult) -> Iterator[Lead]:
    if not result.outages:
        return
    if result._partitioned:
        note = "Which lines they overload is private, and in each operator's own results."
        yield Lead(title="Outages", columns={}, note=note)
        return
    if (lines := strained_lines(result)).empty:
        note = "None takes a line to its emergency capacity."
        yield Lead(title="Outages", columns={}, note=note)
        return
    shown = ["line", "zone", "outage", "outage_zone", "mw", "emergency_capacity"]
    if (overloads := result.overloads).empty:
        title = "Outages that bind"
        note = "No line is overloaded. These are at their emergency capacity after the outage."
        note += f" There are {len(lines):,}, in worst_outages." * (len(lines) > _MOST_LINES)
        shown += ["periods"] * result._over_periods
    else:
        title = "Worst overloads after an outage"
        note = (
            f"{_count(overloads.outage.nunique(), 'outage')} can overload "
            f"{_count(len(lines), 'line')}. The table overloads has every pair."
        )
        shown += ["overload", *["period"] * result._over_periods]
    yield Lead(title=title, columns=_columns(lines[shown].head(_MOST_LINES)), note=note)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _columns(frame: "DataFrame") -> Columns:
    return {str(name): own.tolist() for name, own in frame.items()}
