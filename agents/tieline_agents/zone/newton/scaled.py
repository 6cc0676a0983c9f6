"""A zone's problem in per unit, and what can be read off a primal-dual point of it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_agents.zone.zone_model import ZoneModel
from tieline_protocol.arrays import Floats
from tieline_protocol.messages.newton import MAX_BORDER_VALUE, Certificate, Start

_START_COMPLEMENTARITY = 5.0
"""Starting product of each slack and its multiplier. Too low costs far more steps than too high."""
_MIN_BOUND_GAP = 1e-11
"""A variable whose bounds are closer than this, in per unit, has no interior and is held fixed."""
_INFINITE_BOUND = 1e6
"""A bound beyond this many per unit, far above `MAX_BORDER_VALUE`, stands for "no limit"."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Point:
    """An iterate, or a direction. Each row has a dual, and each bound a slack and a multiplier."""

    x: Floats
    slacks: Floats
    duals: Floats
    multipliers: Floats

    def moved(self, direction: "Point", primal: float, dual: float) -> "Point":
        return Point(
            x=self.x + primal * direction.x,
            slacks=self.slacks + primal * direction.slacks,
            duals=self.duals + dual * direction.duals,
            multipliers=self.multipliers + dual * direction.multipliers,
        )

    def longest_steps(self, direction: "Point") -> tuple[float, float]:
        """Return the primal and the dual step length to the boundary, each capped at 2."""
        primal = float((-direction.slacks / self.slacks).max(initial=0.5))
        return 1 / primal, 1 / float((-direction.multipliers / self.multipliers).max(initial=0.5))


class ScaledProblem:
    def __init__(self, model: ZoneModel, units: Start) -> None:
        self.program = program = model.program
        if (program.row_lower != program.row_upper).any() or program.integer.any():
            raise ValueError(
                "Newton steps need continuous variables, and a slack in each inequality"
            )
        self.power, self.price = power, price = units.power_scale, units.price_scale
        self.matrix, self.transposed = program.matrix, sparse.csr_array(program.matrix.T)
        self.cost, self.curvature = program.cost / price, program.curvature * power / price
        self.rhs = program.row_lower / power
        self.lower, self.upper = program.lower / power, program.upper / power
        self.column_weights, self.row_weights = model.stages.weights()
        self.free = self.upper - self.lower > _MIN_BOUND_GAP
        self._coupling, self._signs = model.coupling, model.signs
        self.inner = np.ones(len(self.free), np.bool_)
        """The columns that are not in the coupling vector."""
        self.inner[self._coupling] = False

        below = np.flatnonzero(self.free & (self.lower > -_INFINITE_BOUND))
        above = np.flatnonzero(self.free & (self.upper < _INFINITE_BOUND))
        self.bounded = np.r_[below, above]
        """The column of each bound. Its `side` is +1 for a lower bound, and -1 for an upper one."""
        self.side = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bounds = np.r_[self.lower[below], self.upper[above]]
        self.bound_weights = self.column_weights[self.bounded]

        self.row_units = model.stages.error_units()
        self._balances = model.stages.balances()

    def starting_point(self) -> Point:
        """Return a point well inside the bounds, with border values of zero so that zones agree."""
        margin = np.minimum((self.upper - self.lower) / 2, 10.0)
        x = self.inner * np.clip(0.0, self.lower + margin, self.upper - margin)
        slacks = np.maximum(self.distances(x), 1.0)
        cost_at_bound = np.maximum(self.side * (self.cost + self.curvature * x)[self.bounded], 0)
        multipliers = _START_COMPLEMENTARITY * self.bound_weights / slacks + cost_at_bound
        return Point(x=x, slacks=slacks, duals=np.zeros(len(self.rhs)), multipliers=multipliers)

    def distances(self, x: Floats) -> Floats:
        """Return the distance to each bound, which is negative beyond it."""
        return np.asarray(self.side * (x[self.bounded] - self._bounds))

    def by_column(self, by_bound: Floats) -> Floats:
        return np.bincount(self.bounded, by_bound, len(self.free)).astype(np.float64)

    def at_border(self, values: Floats) -> Floats:
        return self._signs * values[self._coupling]

    def best_change(self, x: Floats, slope: Floats) -> float:
        """Return the lowest change of a linear function from `x` within the bounds. A fall is < 0.

        Where there is no bound the slope is a residual, taken over a move of the variable's size.
        """
        distance = np.where(slope > 0, self.lower, self.upper) - x
        size = np.sign(distance) * np.maximum(np.abs(x), 1)
        return float(slope @ np.where(np.abs(distance) < MAX_BORDER_VALUE, distance, size))

    def certificate(self, direction: Point) -> Certificate:
        """Weight the rows by a direction of the duals. As in Farkas' lemma, the duals of an
        infeasible problem head for weights under which the rows contradict the bounds."""
        weighted_rows = self.transposed @ direction.duals
        bound_duals = self.by_column(self.side * direction.multipliers)
        held_by_bounds = np.where(self.inner | ~self.free, weighted_rows, -bound_duals)
        corner = np.where(held_by_bounds > 0, self.upper, self.lower)
        corner = np.clip(corner, -MAX_BORDER_VALUE, MAX_BORDER_VALUE)
        return Certificate(
            excess=float(self.rhs @ direction.duals - held_by_bounds @ corner),
            border=self.at_border(weighted_rows - held_by_bounds),
            largest=float(np.abs(direction.duals[self._balances]).max()),
        )
