"""Anderson acceleration (type II) of a fixed-point iteration, within a trust region."""

from collections import deque

import numpy as np

from tieline_protocol.arrays import Floats

_MEMORY = 20
"""The number of earlier steps that enter the fit."""
_FIRST_RADIUS = 10.0
"""The trust region's first radius, in multiples of the plain step."""
_RIDGE = 1e-10
"""Ridge term, relative to the history's squared size, as parallel steps make the fit singular."""


class Anderson:
    """Anderson acceleration of `point += step(point)`, where plain steps never grow in size.

    A zone's response is piecewise linear, so an extrapolation can leave the piece that it was
    fitted on. One that makes the step grow is taken back, and the next may not go as far.
    """

    def __init__(self) -> None:
        self._points: deque[Floats] = deque(maxlen=_MEMORY + 1)
        self._steps: deque[Floats] = deque(maxlen=_MEMORY + 1)
        self._radius = _FIRST_RADIUS
        self._extrapolation = 0.0
        """The length of the latest extrapolation, in multiples of the plain step."""

    def _rejects(self, step: Floats) -> bool:
        return self._extrapolation > 0 and bool(
            np.linalg.norm(step) > np.linalg.norm(self._steps[-1])
        )

    def advance(self, point: Floats, step: Floats) -> Floats:
        """Return the next point to try, given the plain step at this one."""
        if self._rejects(step):
            point, step = self._points[-1], self._steps[-1]
            self._radius = max(1.0, self._extrapolation / 4)
            self._points.clear()
            self._steps.clear()
        elif self._extrapolation >= self._radius:
            self._radius *= 2
        self._points.append(point)
        self._steps.append(step)
        self._extrapolation = 0.0
        size = float(np.linalg.norm(step))
        if len(self._points) < 2 or size == 0:
            return point + step
        moves, changes = np.diff(self._points, axis=0), np.diff(self._steps, axis=0)
        damping = _RIDGE * (np.sum(moves**2) + np.sum(changes**2)) + np.finfo(float).tiny
        mix = np.linalg.solve(changes @ changes.T + damping * np.eye(len(moves)), changes @ step)
        leap = -mix @ (moves + changes)
        extrapolation = float(np.linalg.norm(leap)) / size
        if not 0 < extrapolation < np.inf:
            return point + step
        self._extrapolation = min(extrapolation, self._radius)
        return np.asarray(point + step + leap * (self._extrapolation / extrapolation))
