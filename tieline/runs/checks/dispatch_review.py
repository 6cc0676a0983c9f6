"""Check and describe the schedule of a dispatch or a redispatch, intact and after each outage."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tieline.central.secure_dispatch import CentralSecurity, emergency_limits
from tieline.output.results.result import Columns
from tieline.output.tables.dispatch_tables import (
    dispatch_tables,
    period_totals,
    public_dispatch_tables,
)
from tieline.output.tables.outage_tables import outage_tables, redispatch_table, with_period_costs
from tieline.runs.checks.period_review import Description, PeriodReview, allowed_mw
from tieline.runs.checks.review import Review
from tieline.runs.solved import Solved
from tieline_agents.checks.unit_limits import broken_continuity
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import by_period, periods_of
from tieline_agents.data.schedule import Schedule
from tieline_agents.security.screening import screened_loadings, worst_overloads
from tieline_coordinator.methods.agreement import Agreement, OutageCounts
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed

_HEAVY = 0.9
"""A line is reported if some outage loads it to this share of its emergency capacity."""
_NOISE = 0.1
"""An overload is listed only above this share of the mismatch that an answer may have."""


def describe_dispatch(review: Review[Any], solved: Solved) -> Description:
    """Check a converged dispatch or redispatch, and return its tables, costs and other figures."""
    problem, agreement, schedules = review.problem, solved.agreement, solved.schedules
    assert agreement is not None
    values = review.costs(solved)
    tables, figures = review.each_period(partial(_describe_period, solved))
    if schedules and not problem.calendar.implicit:
        grid, allowed = problem.zoned.grid, allowed_mw(agreement, problem.zoned.scale)
        review.failures.append(broken_continuity(grid, schedules, allowed))
        review.run.notices += _wasteful_storage(grid, schedules, allowed)
    if "redispatch" in tables:
        premiums = np.reshape(tables["redispatch"]["premiums"], (len(schedules), -1))
        tables = with_period_costs(tables, "premiums", premiums.sum(axis=1))
    if problem.model.secure:
        tables, overloads = _with_outages(review, agreement, tables)
        values |= overloads
    return tables, values | figures


def _describe_period(solved: Solved, period: PeriodReview) -> Description:
    problem, (agreement, schedule) = period.problem, solved.in_period(period.index)
    if schedule is None:
        return public_dispatch_tables(period.border, agreement.tie_flows[0]), {}
    schedule, figures = period.check_physics(agreement, schedule)
    tables = dispatch_tables(period.zoned, schedule)
    if problem.model.moves:
        premium = problem.outages.security.premium
        tables["redispatch"] = redispatch_table(period.zoned, schedule, premium)
    if not problem.calendar.implicit:
        figures |= period_totals(period.zoned, schedule)
    return tables, figures


def _wasteful_storage(grid: Grid, schedules: Sequence[Schedule], noise_mw: float) -> list[str]:
    """Warn of charging and discharging at once, which the LP allows but few stores can do."""
    both = np.vstack([np.minimum(part.charge, part.discharge) for part in schedules])
    round_trip = by_period(grid, "storage.charge_efficiency")
    round_trip *= by_period(grid, "storage.discharge_efficiency")
    if not (wasting := (both > noise_mw) & (round_trip < 1)).any():
        return []
    return [
        f"Storage {listed(grid.storage.ids[wasting.any(axis=0)])} charges and discharges at "
        f"once in period {listed(periods_of(grid).ids[wasting.any(axis=1)])}, by up to "
        f"{both[wasting].max():.3g} MW. The model allows that, as a way to shed energy that is "
        "worth nothing or less. A cost on discharge discourages it."
    ]


def _with_outages(
    review: Review[Any], agreement: Agreement, tables: dict[str, Columns]
) -> Description:
    """Add the overloads after outages. In a whole case, they come from its own power flows."""
    problem = review.problem
    price, weights = problem.outages.security.overload_cost, problem.calendar.periods.weights
    assert agreement.outages is not None
    assert agreement.figures is not None
    if problem.partitioned:
        total, worst = agreement.figures.overload_mw, agreement.figures.worst_mw.max()
        skipped = agreement.outages.skipped_ties
    else:
        overloads, more = _power_flows(problem.central_security, tables["flows"], len(weights))
        total, worst = overloads.sum(axis=1), overloads.max(initial=0)
        tables, skipped = tables | more, tuple(more["skipped_outages"]["line"].tolist())
        # The power flows must find no overload but those that the method has paid for.
        paid = 0.0 if price is None else agreement.figures.worst_mw.max()
        allowed = allowed_mw(agreement, problem.zoned.scale)
        if not (worst <= paid + allowed or problem.inexact_by_choice):
            review.failures.append(f"an outage overloads a line by {worst:.3g} MW")
    review.run.notices += skipped_outage_notices(agreement.outages, skipped)
    costs = (price or 0.0) * total
    figures = {
        "overload_cost": float(weights @ costs),
        "max_outage_overload_mw": float(worst),
        "outages": agreement.outages.count,
        "skipped_outages": skipped,
    }
    return with_period_costs(tables, "overload_cost", costs), figures


def skipped_outage_notices(counts: OutageCounts, named: tuple[str, ...]) -> list[str]:
    if not counts.skipped:
        return []
    names = [f"line {listed(named)}"] if named else []
    if inner := counts.skipped - len(named):
        names.append(f"{inner:,} inner lines, which their operators' results list")
    return [f"These outages would split the grid, and are skipped: {'; and '.join(names)}."]


def _power_flows(
    security: CentralSecurity, table: Columns, periods: int
) -> tuple[Floats, dict[str, Columns]]:
    """Return each line's worst overload by period, in MW, and the tables of the outages."""
    grid, factors = security.zoned.grid, security.factors
    flows = np.reshape(table["mw"], (periods, -1))[:, : len(grid.lines)]
    limits, lost_flows = emergency_limits(grid), factors.lost_flows(flows)
    tolerated = limits + _NOISE * security.zoned.scale.mismatch
    heavy = screened_loadings(factors, flows, lost_flows, _HEAVY * limits, 1, tolerated)
    heaviest = heavy.heaviest(1)
    tables = outage_tables(grid, factors, limits, heaviest, heavy.beyond(tolerated))
    return worst_overloads(heaviest, limits), tables
