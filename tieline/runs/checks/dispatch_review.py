"""Check and describe the schedule of a dispatch or of a redispatch."""

from functools import partial
from typing import Any

from tieline.output.tables.dispatch_tables import (
    dispatch_tables,
    period_totals,
    public_dispatch_tables,
)
from tieline.output.tables.redispatch_tables import redispatch_table
from tieline.runs.checks.period_review import Description, PeriodReview
from tieline.runs.checks.review import Review
from tieline.runs.solved import Solved
from tieline_agents.checks.unit_limits import broken_continuity


def describe_dispatch(review: Review[Any], solved: Solved) -> Description:
    description = review.each_period(partial(_describe_period, solved))
    if solved.agreement and solved.schedules and not review.problem.calendar.implicit:
        checks, grid = review.checks(solved.agreement), review.problem.territory.grid
        review.failures.append(broken_continuity(grid, solved.schedules, checks.allowed_mw))
        if notice := checks.wasteful_storage(grid, solved.schedules):
            review.run.notices.append(notice)
    return description


def _describe_period(solved: Solved, period: PeriodReview) -> Description:
    problem, (agreement, schedule) = period.problem, solved.in_period(period.index)
    if schedule is None:
        return public_dispatch_tables(period.border, agreement.tie_flows[0]), {}
    schedule, figures = period.check_physics(agreement, schedule)
    tables = dispatch_tables(period.territory, schedule)
    if problem.model.moves:
        premium = problem.outages.security.premium
        tables["redispatch"] = redispatch_table(period.territory, schedule, premium)
    if not problem.calendar.implicit:
        figures |= period_totals(period.territory, schedule)
    return tables, figures
