"""Finds storage that cannot stay within its limits, whatever the rest of the grid does."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.periods import VARYING, by_period, periods_of
from tieline_agents.files.tables.problems import Problems, quote
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-9
"""Of the largest level or step of a storage."""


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
    periods, initial = periods_of(grid), grid.storage.initial_energy
    own = {name: by_period(grid, f"storage.{name}") for name in VARYING["storage"]}
    hours, cyclic = periods.hours[:, np.newaxis], np.isnan(initial)
    floor, ceiling = own["energy_minimum"], own["energy_capacity"]

    def step(charge: str, discharge: str, inflow: Floats) -> Floats:
        stored = _times(own["charge_efficiency"], own[charge])
        return hours * (inflow + stored - own[discharge] / own["discharge_efficiency"])

    rise = step("charge_capacity", "discharge_minimum", own["inflow"])
    fall = step("charge_minimum", "discharge_capacity", np.minimum(own["inflow"], 0))
    kept = (1 - own["standing_loss"]) ** hours
    kept[0, ~cyclic] = 1
    sizes = np.abs(np.vstack([floor, ceiling, rise, fall, initial]))
    slack = _ROUNDING * np.where(np.isfinite(sizes), sizes, 0).max(axis=0)

    # A level that ends where it began must start from one that the whole cycle can return to.
    first_low, first_high = floor[-1].copy(), ceiling[-1].copy()
    share, most, least = np.ones(len(initial)), np.zeros(len(initial)), np.zeros(len(initial))
    for t in range(len(periods)):
        share = share * kept[t]
        most, least = _times(kept[t], most) + rise[t], _times(kept[t], least) + fall[t]
    faults: dict[int, str] = {}
    drains = cyclic & (_times(1 - share, first_low) > most + slack)
    fills = cyclic & (_times(1 - share, first_high) < least - slack)

    lossy = cyclic & (share < 1) & ~drains & ~fills
    first_low = np.where(lossy, np.maximum(first_low, (least - slack) / (1 - share)), first_low)
    first_high = np.where(lossy, np.minimum(first_high, (most + slack) / (1 - share)), first_high)

    low, high = np.where(cyclic, first_low, initial), np.where(cyclic, first_high, initial)
    # The second lap starts from the levels at which the first can end.
    for lap in (np.ones(len(initial), bool), cyclic)[: 1 + cyclic.any()]:
        for t, name in enumerate(periods.ids.tolist()):
            low, high = _times(kept[t], low) + fall[t], _times(kept[t], high) + rise[t]
            for row in np.flatnonzero(lap & (high < floor[t] - slack)).tolist():
                faults.setdefault(
                    row,
                    f"can hold at most {high[row]:g} MWh at the end of period {name}, and must "
                    f"hold {floor[t, row]:g}",
                )
            for row in np.flatnonzero(lap & (low > ceiling[t] + slack)).tolist():
                faults.setdefault(
                    row,
                    f"holds at least {low[row]:g} MWh at the end of period {name}, and has room "
                    f"for {ceiling[t, row]:g}",
                )
            low, high = np.maximum(low, floor[t]), np.minimum(high, ceiling[t])
    for row in np.flatnonzero(drains | fills).tolist():
        faults.setdefault(
            row,
            f"cannot end period {periods.ids[-1]} at the level at which it began "
            f"{periods.ids[0]}, as it must {'lose' if drains[row] else 'gain'} energy",
        )
    return faults


def _times(factor: Floats, values: Floats) -> Floats:
    """With nothing for zero times infinity."""
    return np.where(factor == 0, 0.0, factor * values)
