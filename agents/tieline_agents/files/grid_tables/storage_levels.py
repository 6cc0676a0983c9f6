"""Finds storage that cannot stay within its limits, whatever the rest of the grid does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.periods import VARYING, by_period, periods_of
from tieline_agents.files.tables.problems import Problems, quote
from tieline_protocol.arrays import Bools, Floats

_ROUNDING = 1e-9
"""Of the largest level or gain of a storage."""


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


@dataclass(frozen=True, kw_only=True)
class _LevelRule:
    """What bounds each level, in MWh, with a row for each period and a column for each storage:

    least_gain <= level - retained * level before <= most_gain
    floor <= level <= ceiling
    """

    retained: Floats
    """The share of the level before that the standing loss leaves."""
    least_gain: Floats
    most_gain: Floats
    floor: Floats
    ceiling: Floats
    initial: Floats
    """One for each storage. NaN for a level that ends where it began."""

    @staticmethod
    def of(grid: Grid) -> "_LevelRule":
        columns = {name: by_period(grid, f"storage.{name}") for name in VARYING["storage"]}
        hours, initial = periods_of(grid).hours[:, np.newaxis], grid.storage.initial_energy

        def gain(charge: str, discharge: str, inflow: Floats) -> Floats:
            stored = _product(columns["charge_efficiency"], columns[charge])
            return hours * (inflow + stored - columns[discharge] / columns["discharge_efficiency"])

        retained = (1 - columns["standing_loss"]) ** hours
        retained[0, ~np.isnan(initial)] = 1
        unspillable = np.minimum(columns["inflow"], 0)
        return _LevelRule(
            retained=retained,
            least_gain=gain("charge_minimum", "discharge_capacity", unspillable),
            most_gain=gain("charge_capacity", "discharge_minimum", columns["inflow"]),
            floor=columns["energy_minimum"],
            ceiling=columns["energy_capacity"],
            initial=initial,
        )

    @property
    def cyclic(self) -> Bools:
        return np.isnan(self.initial)

    @cached_property
    def tolerance(self) -> Floats:
        """MWh, for each storage."""
        figures = self.floor, self.ceiling, self.most_gain, self.least_gain, self.initial
        sizes = np.abs(np.vstack(figures))
        return np.asarray(_ROUNDING * np.where(np.isfinite(sizes), sizes, 0).max(axis=0))

    def advance(self, period: int, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The range of levels at the period's end, from that at its start, whatever the limits."""
        return (
            _product(self.retained[period], low) + self.least_gain[period],
            _product(self.retained[period], high) + self.most_gain[period],
        )


def _faults(grid: Grid) -> dict[int, str]:
    """By storage. It follows the range of levels that each can reach, period by period."""
    names, rule = periods_of(grid).ids.tolist(), _LevelRule.of(grid)
    floor, ceiling, cyclic, tolerance = rule.floor, rule.ceiling, rule.cyclic, rule.tolerance
    low, high, drains, fills = _starting_levels(rule)
    faults: dict[int, str] = {}
    # A cycle is followed twice, the second time from the levels at which the first can end.
    for checked in (np.ones(len(cyclic), bool), cyclic)[: 1 + cyclic.any()]:
        for period, name in enumerate(names):
            low, high = rule.advance(period, low, high)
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
    for row in np.flatnonzero(drains | fills).tolist():
        faults.setdefault(
            row,
            f"cannot end period {names[-1]} at the level at which it began {names[0]}, as it "
            f"must {'lose' if drains[row] else 'gain'} energy",
        )
    return faults


def _starting_levels(rule: _LevelRule) -> tuple[Floats, Floats, Bools, Bools]:
    """The lowest and the highest; and the cycles that must lose energy, and that must gain it.

    A cycle returns to its start only if its gain makes up for the share `lost` of that level:
    least <= lost * start <= most.
    """
    least = most = np.zeros(len(rule.initial))
    for period in range(len(rule.retained)):
        least, most = rule.advance(period, least, most)
    least, most = least - rule.tolerance, most + rule.tolerance
    lost, low, high = 1 - rule.retained.prod(axis=0), rule.floor[-1], rule.ceiling[-1]
    drains = rule.cyclic & (_product(lost, low) > most)
    fills = rule.cyclic & (_product(lost, high) < least)
    lossy = (lost > 0) & ~drains & ~fills
    low = np.where(lossy, np.maximum(low, least / lost), low)
    high = np.where(lossy, np.minimum(high, most / lost), high)
    low, high = np.where(rule.cyclic, [low, high], rule.initial)
    return low, high, drains, fills


def _product(factor: Floats, values: Floats) -> Floats:
    """Zero times infinity is zero here."""
    return np.where(factor == 0, 0.0, factor * values)
