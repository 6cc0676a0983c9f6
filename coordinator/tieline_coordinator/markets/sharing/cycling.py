"""Detect when the paper's iteration goes round in a cycle, or comes no closer to stopping."""

from collections import deque

import numpy as np

from tieline_coordinator.markets.sharing.shared_limits import Loading
from tieline_protocol.arrays import Floats

_CYCLE_DISTANCE = 1e-3
"""A schedule within this share of the last move from an earlier one is in a cycle. An iteration
that converges does not come back so closely."""
PATIENCE = 25
"""Rounds in which the iteration must make `_PROGRESS`, or it counts as cycling."""
_PROGRESS = 0.99
"""The error must fall to this share of the least so far, or a cycle that drifts could go on."""


class CycleDetector:
    def __init__(self) -> None:
        self._seen = deque[Floats](maxlen=PATIENCE + 1)
        self._least_error, self._idle_rounds = np.inf, 0

    def move(self, loading: Loading) -> float:
        """Return the move in MW since the last schedule. A first schedule that fits has none."""
        if self._seen:
            return loading.move_from(self._seen[-1])
        return np.inf if loading.overloaded.any() else 0.0

    def is_cycling(self, loading: Loading, settled: float, improving: bool) -> bool:
        """Record a schedule, and return whether the iteration is cycling.

        `settled` is the move in MW at which the iteration stops. A schedule that is known to be
        `improving` counts as progress, whatever its error.
        """
        move = self.move(loading)
        error = max(_worst_ratio(loading.overloads, loading.allowance), _worst_ratio(move, settled))
        if closer := error < _PROGRESS * self._least_error:
            self._least_error = error
        self._idle_rounds = 0 if closer or improving else self._idle_rounds + 1
        near = max(_CYCLE_DISTANCE * move, loading.rounding)
        returned = any(loading.move_from(earlier) <= near for earlier in list(self._seen)[:-1])
        self._seen.append(loading.injections)
        return returned or self._idle_rounds >= PATIENCE

    def restart(self, loading: Loading) -> None:
        """Forget the earlier schedules, which say nothing of those under new rules."""
        self._seen.clear()
        self._seen.append(loading.injections)
        self._least_error = np.inf


def _worst_ratio(values: Floats | float, tolerances: Floats | float) -> float:
    """Return the largest ratio of a value to its tolerance, or zero if nothing is traded."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nanmax(np.divide(values, tolerances), initial=0))
