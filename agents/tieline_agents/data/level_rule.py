"""The levels that storage can reach within its own limits, whatever the rest of the grid does."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import VARYING, by_period, periods_of
from tieline_protocol.arrays import Bools, Floats

_ROUNDING = 1e-9
"""A difference below this share of a storage's largest level or gain is rounding."""


class LevelRange(NamedTuple):
    """The lowest and the highest level of each storage, in MWh."""

    low: Floats
    high: Floats

    def within(self, other: "LevelRange") -> "LevelRange":
        """Return the levels that are in both ranges. If there are none, `low` is above `high`."""
        return LevelRange(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


class Cycle(NamedTuple):
    """The levels that the gains of a storage allow if it must end where it began."""

    levels: LevelRange
    must_lose: Bools
    """The storage that ends below its starting level, whichever that is."""
    must_gain: Bools


@dataclass(frozen=True, kw_only=True)
class LevelRule:
    """The bounds on each level in MWh, with a row for each period and a column for each storage:

    min_gain <= level - retained * level before <= max_gain
    floor <= level <= ceiling
    """

    retained: Floats
    """The share of the level before that the standing loss leaves."""
    min_gain: Floats
    max_gain: Floats
    floor: Floats
    ceiling: Floats
    initial: Floats
    """The level of each storage before the first period. It is NaN for a cyclic one."""

    @staticmethod
    def of(
        grid: Grid, charge: Floats | None = None, discharge: Floats | None = None
    ) -> "LevelRule":
        """Return the grid's rule. A given `charge` and `discharge` (MW) leave only spill free."""
        columns = {name: by_period(grid, f"storage.{name}") for name in VARYING["storage"]}
        for name, given in (("charge", charge), ("discharge", discharge)):
            if given is not None:
                columns[f"{name}_minimum"] = columns[f"{name}_capacity"] = given
        hours, initial = periods_of(grid).hours[:, np.newaxis], grid.storage.initial_energy

        def gain(charged: str, discharged: str, inflow: Floats) -> Floats:
            stored = _product(columns["charge_efficiency"], columns[charged])
            return hours * (inflow + stored - columns[discharged] / columns["discharge_efficiency"])

        retained = (1 - columns["standing_loss"]) ** hours
        retained[0, ~np.isnan(initial)] = 1
        unspillable = np.minimum(columns["inflow"], 0)
        return LevelRule(
            retained=retained,
            min_gain=gain("charge_minimum", "discharge_capacity", unspillable),
            max_gain=gain("charge_capacity", "discharge_minimum", columns["inflow"]),
            floor=columns["energy_minimum"],
            ceiling=columns["energy_capacity"],
            initial=initial,
        )

    @property
    def cyclic(self) -> Bools:
        return np.isnan(self.initial)

    @cached_property
    def tolerance(self) -> Floats:
        """The MWh that count as rounding, for each storage."""
        figures = self.floor, self.ceiling, self.max_gain, self.min_gain, self.initial
        sizes = np.abs(np.vstack(figures))
        return np.asarray(_ROUNDING * np.where(np.isfinite(sizes), sizes, 0).max(axis=0))

    def during(self, span: slice) -> "LevelRule":
        per_period = ("retained", "min_gain", "max_gain", "floor", "ceiling")
        return replace(self, **{name: getattr(self, name)[span] for name in per_period})

    def limits(self, period: int) -> LevelRange:
        return LevelRange(self.floor[period], self.ceiling[period])

    def advance(self, period: int, start: LevelRange) -> LevelRange:
        """Return the levels at a period's end from those at its start, whatever the limits."""
        return LevelRange(
            _product(self.retained[period], start.low) + self.min_gain[period],
            _product(self.retained[period], start.high) + self.max_gain[period],
        )

    def reachable(self, start: LevelRange) -> LevelRange:
        """Return the levels at which the last period can end, from those before the first."""
        for period in range(len(self.retained)):
            start = self.advance(period, start).within(self.limits(period))
        return start

    def leading_to(self, end: LevelRange) -> list[LevelRange]:
        """Return the levels that can lead to `end`: before the first period, and after each."""
        ranges = []
        for period in reversed(range(len(self.retained))):
            end, retained = end.within(self.limits(period)), self.retained[period]
            ranges.append(end)
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                end = LevelRange(
                    np.where(retained > 0, (end.low - self.max_gain[period]) / retained, -np.inf),
                    np.where(retained > 0, (end.high - self.min_gain[period]) / retained, np.inf),
                )
        return [end, *reversed(ranges)]

    def cycle(self, slack: Floats | float = 0.0) -> Cycle:
        """Return the starting levels that a cycle allows, within the last period's limits alone.

        A cycle returns to its start only if its gain makes up for the share `lost` of that level:
        min gain - slack <= lost * start <= max gain + slack.
        """
        gain = LevelRange(*np.zeros((2, len(self.initial))))
        for period in range(len(self.retained)):
            gain = self.advance(period, gain)
        lost, (low, high) = 1 - self.retained.prod(axis=0), self.limits(-1)
        must_lose = _product(lost, low) > gain.high + self.tolerance
        must_gain = _product(lost, high) < gain.low - self.tolerance
        lossy = (lost > 0) & ~must_lose & ~must_gain
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            low = np.where(lossy, np.maximum(low, (gain.low - slack) / lost), low)
            high = np.where(lossy, np.minimum(high, (gain.high + slack) / lost), high)
        return Cycle(levels=LevelRange(low, high), must_lose=must_lose, must_gain=must_gain)

    def cyclic_levels(self) -> LevelRange:
        """Return the levels at which each storage can both begin and end, within all limits."""
        cycle = self.cycle()
        levels = cycle.levels.within(self.leading_to(cycle.levels)[0])
        low, high = levels.within(self.reachable(levels))
        return LevelRange(low, np.where(cycle.must_lose | cycle.must_gain, -np.inf, high))


def _product(factor: Floats, values: Floats) -> Floats:
    """Multiply, with zero times infinity equal to zero."""
    with np.errstate(invalid="ignore"):
        return np.where(factor == 0, 0.0, factor * values)
