"""Tells when the paper's iteration goes round in a cycle, or comes no closer to its stop."""

from collections import deque

import numpy as np

from tieline_coordinator.markets.sharing.shared_limits import Loading
from tieline_coordinator.markets.sharing.sharing_tolerances import (
    CYCLE_DISTANCE,
    PATIENCE,
    PROGRESS,
)
from tieline_protocol.arrays import Floats


class CycleWatch:
    def __init__(self) -> None:
        self._seen = deque[Floats](maxlen=PATIENCE + 1)
        self._least_error, self._idle_rounds = np.inf, 0

    def move(self, loading: Loading) -> float:
        """In MW, from the last schedule. A first one has settled if it fits."""
        if self._seen:
            return loading.move_from(self._seen[-1])
        return np.inf if loading.overloaded.any() else 0.0

    def is_cycling(self, loading: Loading, settled: float, improving: bool) -> bool:
        """Takes in one more schedule. `settled` is the move in MW at which the iteration stops.

        A schedule that is known to be `improving` counts as progress, whatever its error.
        """
        move = self.move(loading)
        error = max(_times(loading.overloads, loading.allowance), _times(move, settled))
        if closer := error < PROGRESS * self._least_error:
            self._least_error = error
        self._idle_rounds = 0 if closer or improving else self._idle_rounds + 1
        near = max(CYCLE_DISTANCE * move, loading.rounding)
        returned = any(loading.move_from(earlier) <= near for earlier in list(self._seen)[:-1])
        self._seen.append(loading.injections)
        return returned or self._idle_rounds >= PATIENCE

    def restart(self, loading: Loading) -> None:
        """Under new rules, earlier schedules say nothing of later ones."""
        self._seen.clear()
        self._seen.append(loading.injections)
        self._least_error = np.inf


def _times(values: Floats | float, tolerances: Floats | float) -> float:
    """How many times its tolerance the worst value is. Where nothing is traded, that is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nanmax(np.divide(values, tolerances), initial=0))
