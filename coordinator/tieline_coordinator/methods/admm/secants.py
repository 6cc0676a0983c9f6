"""Accelerate ADMM with a model of each zone's response, learnt from the proposals so far.

With P the projection on agreement, ADMM is the Douglas-Rachford iteration on one state s:

    u = (2P - I) s,   v = prox(u),   s += v - P s

Each zone computes its own part of v. That map is piecewise linear, and on each piece
d(2v - u) = R du, where R is symmetric with eigenvalues in [-1, 1] and has a block for each zone.
So one round gives a secant for every block, where Anderson's method would get one in all. The next
state comes from a damped Newton step on the fitted R:

    ((damping + 1/2) I - 1/2 R (2P - I)) ds = v - P s

With nothing fitted and a damping of 1/2, that is the plain step. Where the iterate drifts the
matrix is singular but for the damping, so the step there is 1 / damping plain ones long.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from tieline_coordinator.methods.admm.consensus import Consensus
from tieline_coordinator.methods.coupled_zones import Zones
from tieline_protocol.arrays import Floats

_MEMORY = 25
"""The number of secants that enter the fit, for a single period."""
_MAX_MEMORY = 200
"""Cap on the memory over linked periods, where it grows with the root of their number. They have
more slow directions than `_MEMORY` secants can span, so the iterate would spiral."""
_MAX_SECANTS = 1000
"""Cap on the secants of all zones together, as a step costs their cube."""
_FORGETTING = 2.5
"""Each secant weighs this much over the memory less than the next, as older ones more often belong
to another linear piece."""
_RIDGE = 1e-4
"""Ridge term of the fit, by which directions that the secants barely span keep R = 0."""
_NEGLIGIBLE = 1e-3
"""An eigenvalue of R below this counts as zero, as does this share of growth in a step."""
_MIN_DAMPING, _MAX_DAMPING = 1e-5, 2.0
"""Bounds on the damping. Above the upper one, a plain step is taken."""
_DAMPING_DOWN, _DAMPING_UP = 1.5, 3.0
"""The divisor of the damping after an accepted step, and its factor after a rejected one."""
_GROWTH, _GROWTH_OVER_BEST = 2.0, 5.0
"""Allowed growth of the residual over its last and its best value. A step into a new linear piece
raises it, and is still progress."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """The zones' response to one state, weighted so that the Euclidean norm applies."""

    state: Floats
    step: Floats
    """The plain ADMM step, v - P s."""
    proposals: Floats
    marginal_costs: Floats
    """The proposals' marginal costs, rho (u - v). Unlike u, they mean the same under every rho."""


class SecantAcceleration:
    def __init__(self, consensus: Consensus) -> None:
        self._consensus = consensus
        self._memory = _memory(consensus.zones)
        self._secants: deque[tuple[Floats, Floats]] = deque(maxlen=self._memory)
        self._base: Response | None = None
        self._damping, self._best = 0.5, np.inf
        self._monotone, self._mark, self._stale = False, np.inf, 0
        self.extrapolated = False
        """True unless the latest state is the result of a plain step."""

    def accepts(self, response: Response) -> bool:
        """Learn from a response, and say whether the next step starts from it."""
        size, base = float(np.linalg.norm(response.step)), self._base
        self._switch_if_stale(size)
        if base is not None:
            change = response.marginal_costs - base.marginal_costs
            self._secants.append((response.proposals - base.proposals, change))
            before = float(np.linalg.norm(base.step))
            if self._monotone:
                allowed = (1 + _NEGLIGIBLE) * before
            else:
                allowed = min(_GROWTH * before, _GROWTH_OVER_BEST * self._best)
            if self.extrapolated and size > allowed:
                self.reject()
                return False
            self._damping = max(self._damping / _DAMPING_DOWN, _MIN_DAMPING)
        self._base, self._best = response, min(self._best, size)
        return True

    def _switch_if_stale(self, size: float) -> None:
        """Switch between monotone and non-monotone steps whenever a whole memory of steps has not
        taken a tenth off the residual. Non-monotone steps can go round in circles."""
        if size < 0.9 * self._mark:
            self._mark, self._stale = size, 0
        else:
            self._stale += 1
        if self._stale >= self._memory:
            self._monotone, self._stale, self._damping = not self._monotone, 0, 0.5
            self._secants.clear()

    def reject(self) -> None:
        self._damping *= _DAMPING_UP

    def restart(self) -> None:
        """Restart from a state that is set from outside, as after a new rho. The secants stay."""
        self._best, self._mark, self.extrapolated = np.inf, np.inf, False

    def next_state(self, rho: float) -> Floats:
        base, consensus = self._base, self._consensus
        assert base is not None
        self.extrapolated = bool(self._secants) and self._damping <= _MAX_DAMPING
        if not self.extrapolated:
            self._damping = min(self._damping, _MAX_DAMPING / 2)
            return base.state + base.step

        moves, changes = np.array(self._secants).transpose(1, 0, 2)
        inputs, outputs = moves + changes / rho, moves - changes / rho
        blocks = {
            zone: _fit(inputs[:, at], outputs[:, at], 1 - _FORGETTING / self._memory)
            for zone, at in consensus.positions.items()
        }
        # R = W' diag(e) W, where W has few rows, all orthonormal. So Woodbury's identity applies.
        half = np.concatenate([values for values, _ in blocks.values()]) / 2
        agreeing = np.vstack([consensus.coordinates(z, rows) for z, (_, rows) in blocks.items()])
        diagonal, identity = self._damping + 0.5, np.eye(len(half))
        reflected = 2 * consensus.project(base.step) - base.step
        weights = half * np.linalg.solve(
            diagonal * identity - (2 * agreeing @ agreeing.T - identity) * half,
            np.concatenate([w @ reflected[consensus.positions[z]] for z, (_, w) in blocks.items()]),
        )
        step, start = base.step.copy(), 0
        for zone, (_, rows) in blocks.items():
            step[consensus.positions[zone]] += weights[start : start + len(rows)] @ rows
            start += len(rows)
        return base.state + step / diagonal


def _memory(zones: Zones) -> int:
    periods = len(zones.probabilities) if zones.model.linked else 1
    wanted = min(_MEMORY * np.sqrt(periods), _MAX_MEMORY, _MAX_SECANTS / len(zones.names))
    return max(int(wanted), _MEMORY)


def _fit(inputs: Floats, outputs: Floats, forgetting: float) -> tuple[Floats, Floats]:
    """Fit the symmetric contraction that best maps each row of `inputs` to that of `outputs`.

    Return its eigenvalues, and its eigenvectors as rows.
    """
    sizes = np.linalg.norm(inputs, axis=1)
    if not sizes.any():
        return np.empty(0), inputs[:0]
    weights = forgetting ** np.arange(len(sizes))[::-1] / (sizes + 1e-12 * sizes.max())
    inputs, outputs = (weights[:, np.newaxis] * rows for rows in (inputs, outputs))
    span = np.linalg.qr(np.vstack([inputs, outputs]).T)[0]
    inputs, outputs = inputs @ span, outputs @ span
    # With G = inputs' inputs + ridge, least squares is R G + G R = outputs' inputs + its transpose.
    spread, axes = np.linalg.eigh(inputs.T @ inputs)
    spread = np.maximum(spread, 0) + _RIDGE
    cross = (outputs @ axes).T @ (inputs @ axes)
    values, vectors = np.linalg.eigh((cross + cross.T) / (spread[:, np.newaxis] + spread))
    kept = np.abs(values) > _NEGLIGIBLE
    return np.clip(values[kept], -1, 1), (span @ axes @ vectors[:, kept]).T
