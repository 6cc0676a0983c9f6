"""What one window of a rolling horizon hands on to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid, Series
from tieline_agents.data.periods import by_period, periods_of
from tieline_agents.data.schedule import Schedule


def continued(window: Grid, earlier: Sequence[Schedule]) -> Grid:
    """The window, starting from the last of the `earlier` periods' levels and outputs.

    Storage that must end where it began does so in every window. The first chooses that level. So
    no window can leave the last one unable to return to it.
    """
    if not earlier:
        return window
    periods, storage, last = periods_of(window), window.storage, earlier[-1]
    level, cyclic = last.stored[0], np.isnan(storage.initial_energy)
    series = dict(periods.series)
    for name, tighter in (("energy_minimum", np.maximum), ("energy_capacity", np.minimum)):
        limits = by_period(window, f"storage.{name}")
        limits[-1, cyclic] = tighter(limits[-1], level)[cyclic]
        series[f"storage.{name}"] = Series(np.arange(len(storage)), limits)
    kept = (1 - by_period(window, "storage.standing_loss")[0]) ** periods.hours[0]
    return replace(
        window,
        storage=replace(storage, initial_energy=kept * level),
        generators=replace(window.generators, initial_output=last.output[0]),
        periods=replace(periods, series=series),
    )
