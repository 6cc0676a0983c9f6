"""Find storage that cannot stay within its limits, whatever the rest of the grid does."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.level_rule import LevelRange, LevelRule
from tieline_agents.data.period_grids import periods_of
from tieline_agents.files.tables.problems import Problems, quote


def check_storage_levels(grid: Grid, place: str) -> None:
    """Raise an InputError that names each such storage, and the period in which it fails."""
    if grid.periods is None or not len(grid.storage):
        return
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        faults = _faults(grid)
    problems, rows = Problems(), np.arange(len(grid.storage))
    problems.add_each(
        np.isin(rows, list(faults)),
        lambda row: (
            f"{place}: storage {quote(grid.storage.ids[row])} {faults[row]}. Widen its limits, or "
            "correct its initial energy or its inflow."
        ),
    )
    problems.check()


def _faults(grid: Grid) -> dict[int, str]:
    """Describe the first fault of each storage, by following the range of levels it can reach."""
    names, rule = periods_of(grid).ids.tolist(), LevelRule.of(grid)
    floor, ceiling, cyclic, tolerance = rule.floor, rule.ceiling, rule.cyclic, rule.tolerance
    cycle = rule.cycle(slack=tolerance)
    low, high = np.where(cyclic, cycle.levels, rule.initial)
    faults: dict[int, str] = {}
    # A cycle is followed twice, the second time from the levels at which the first can end.
    every_storage = np.ones(len(cyclic), bool)
    for checked in (every_storage, cyclic) if cyclic.any() else (every_storage,):
        for period, name in enumerate(names):
            low, high = rule.advance(period, LevelRange(low, high))
            for row in np.flatnonzero(checked & (high < floor[period] - tolerance)).tolist():
                faults.setdefault(
                    row,
                    f"can hold at most {high[row]:g} MWh at the end of period {name}, and must "
                    f"hold {floor[period, row]:g}",
                )
            for row in np.flatnonzero(checked & (low > ceiling[period] + tolerance)).tolist():
                faults.setdefault(
                    row,
                    f"holds at least {low[row]:g} MWh at the end of period {name}, and has room "
                    f"for {ceiling[period, row]:g}",
                )
            low, high = np.maximum(low, floor[period]), np.minimum(high, ceiling[period])
    for row in np.flatnonzero(cyclic & (cycle.must_lose | cycle.must_gain)).tolist():
        faults.setdefault(
            row,
            f"cannot end period {names[-1]} at the level at which it began {names[0]}, as it "
            f"must {'lose' if cycle.must_lose[row] else 'gain'} energy",
        )
    return faults
