"""Check and describe the schedule of a dispatch or a redispatch, intact and after each outage."""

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
from tieline.runs.checks.period_review import Description, PeriodReview
from tieline.runs.checks.review import Review
from tieline.runs.solved import Solved
from tieline_agents.checks.unit_limits import broken_continuity
from tieline_agents.security.screening import worst_overloads
from tieline_coordinator.methods.agreement import Agreement, OutageCounts
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed

_HEAVY = 0.9
"""A line is reported if some outage loads it to this share of its emergency capacity."""
_NOISE = 0.1
"""An overload is listed only above this share of the mismatch that an answer may have."""


def describe_dispatch(review: Review[Any], solved: Solved) -> Description:
    description = review.each_period(partial(_describe_period, solved))
    if solved.agreement and solved.schedules and not review.problem.calendar.implicit:
        checks, grid = review.checks(solved.agreement), review.problem.zoned.grid
        review.failures.append(broken_continuity(grid, solved.schedules, checks.allowed_mw))
        if notice := checks.wasteful_storage(grid, solved.schedules):
            review.run.notices.append(notice)
    return description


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


def with_outages(
    review: Review[Any], agreement: Agreement, description: Description
) -> Description:
    """Add the overloads after outages. In a whole case, they come from its own power flows."""
    problem, (tables, values) = review.problem, description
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
        if not (worst <= paid + review.checks(agreement).allowed_mw or problem.inexact_by_choice):
            review.failures.append(f"an outage overloads a line by {worst:.3g} MW")
    review.run.notices += skipped_outage_notices(agreement.outages, skipped)
    costs = (price or 0.0) * total
    figures = {
        "overload_cost": float(weights @ costs),
        "max_outage_overload_mw": float(worst),
        "outages": agreement.outages.count,
        "skipped_outages": skipped,
    }
    return with_period_costs(tables, "overload_cost", costs), values | figures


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
    grid = security.zoned.grid
    flows = np.reshape(table["mw"], (periods, -1))[:, : len(grid.lines)]
    limits, noise = emergency_limits(grid), _NOISE * security.zoned.scale.mismatch
    heaviest, overloads = security.loadings(flows, _HEAVY * limits, limits + noise)
    tables = outage_tables(grid, security.factors, limits, heaviest, overloads)
    return worst_overloads(heaviest, limits), tables
