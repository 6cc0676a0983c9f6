"""Handle a case with periods under a command that does not run its grid over them."""

from dataclasses import replace

from tieline.runs.run import R, Run
from tieline_agents.data.period_grids import has_ramp_limits, in_period, is_linked
from tieline_protocol.errors import InputError


def only_period(run: Run[R]) -> None:
    """Make the run's case that of its one chosen period, or refuse a case with several."""
    if (periods := run.case.periods) is None:
        return
    if len(periods) > 1:
        raise InputError(
            f"{run.command} takes one period, and {run.case.name} has {len(periods):,}. "
            f"Say which, as in --periods {periods.ids[0]}."
        )
    if run.case.optional_grid is not None:
        if is_linked(run.case.grid):
            run.notices.append(f"Storage and ramp limits play no part in {run.command}.")
        run.case = replace(run.case, optional_grid=in_period(run.case.grid, 0))


def name_ignored_series(run: Run[R]) -> None:
    """Name the series, storage and ramp limits that a command on a fixed grid ignores."""
    if (periods := run.case.periods) is None:
        return
    if (homes := run.case.partitioned) is not None and "ties" not in homes.tables():
        return  # It has no grid, so its periods are the market's.
    if (grid := run.case.optional_grid) is None:
        ignored = ["any series, storage and ramp limits in the operators' folders"]
    else:
        ignored = [name.replace(".", "-") for name in periods.series]
        if len(grid.storage):
            ignored.append("storage")
        if has_ramp_limits(grid):
            ignored.append("ramp limits")
    if ignored:
        run.notices.append(
            f"{run.command} does not run the grid over periods, so it ignores {', '.join(ignored)}."
        )
