"""Describing one period of a dispatch, or of a redispatch."""

from tieline.output.tables.dispatch_tables import (
    dispatch_tables,
    period_totals,
    public_dispatch_tables,
)
from tieline.runs.run import R
from tieline.runs.solved import Description, Solved
from tieline.runs.zonal import ZonalRun


def describe_dispatch(study: ZonalRun[R], solved: Solved) -> Description:
    assert solved.agreement is not None
    if solved.schedule is None:
        return public_dispatch_tables(study.border, solved.agreement.tie_flows[0]), {}
    schedule, physics = study.physics(solved.agreement, solved.schedule)
    totals = period_totals(study.territory, schedule) if study.run.case.periods else {}
    return dispatch_tables(study.territory, schedule), physics | totals
