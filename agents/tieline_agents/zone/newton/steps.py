"""The three rounds of an interior-point step, on a zone's own problem in per unit:

    minimise c . x + 1/2 x . Q x   subject to   A x = b,   S x - l = s >= 0

S picks the variable of each bound, with a sign. With duals y, and multipliers z >= 0 for the
slacks s, a step that aims at products s z = mu solves

    | Q + S' (z / s) S   A' | |  dx |   | A' y - c - Q x + S' ((mu - z r) / s) |
    | A                  0  | | -dy | = | b - A x                              |

    r = S x - l - s,   ds = S dx + r,   dz = (mu - s z - z ds) / s

The predictor has mu = `aim`, which is usually 0. The corrector adds centring, and Mehrotra's
term -ds dz. The right-hand side is linear in mu, so each term is condensed on its own, and the
coordinator weighs them.
"""

from dataclasses import replace

import numpy as np

from tieline_agents.zone.newton.condensing import Condensation
from tieline_agents.zone.newton.scaled import Point, ScaledProblem
from tieline_agents.zone.newton.structure import Structure
from tieline_numerics.solvers.program import Solution
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.newton import (
    Advance,
    Condensed,
    Correct,
    Corrected,
    Predict,
    Predicted,
)

_PRIMAL_REGULARISATION = 1e-8
_DUAL_REGULARISATION = 1e-9
"""Diagonal terms that keep the system quasi-definite where variables are free or rows dependent.
Iterative refinement takes their error out again."""
_SHORT_LINE_REACTANCE = 1e-2
"""Reactance (per unit) below which a line's regularisation shrinks in proportion. Doing so for
longer lines too makes the border system so stiff that rounding spoils it."""
_LARGE_VALUE = 10.0
"""Size in per unit above which a variable's regularisation shrinks in proportion. A reservoir's
level may have thousands of per unit to go, with only a small standing loss to drive it."""
_MAX_RELATIVE_FALL = 2.0
"""A slack or multiplier that the predictor lowers by more than this many times its size has its
second-order term scaled down. Over linked periods a few of the many fall far below zero, and their
terms would spoil the step."""
_FIXED_CURVATURE = 1e30
"""The curvature that keeps a fixed variable in place."""


class Step:
    """The Newton system at one point, and the directions found from it so far."""

    def __init__(
        self,
        scaled: ScaledProblem,
        structure: Structure,
        point: Point,
        *,
        aim: float = 0,
        damping: float = 0,
        regularisation: float = 1,
    ) -> None:
        """The keyword arguments are those of `Advance`."""
        self._scaled, self._structure, self._point = scaled, structure, point
        gradient = scaled.cost + scaled.curvature * point.x - scaled.transposed @ point.duals
        self._reduced_cost = scaled.free * gradient
        self._row_error = scaled.rhs - scaled.matrix @ point.x
        self._slack_error = scaled.distances(point.x) - point.slacks
        self._hessian = scaled.curvature + scaled.by_column(point.multipliers / point.slacks)
        proximal = max(damping, _PRIMAL_REGULARISATION) * scaled.column_weights
        rows = -regularisation * _DUAL_REGULARISATION / scaled.row_weights
        if structure.chain is not None:
            # Among so many rows, some short line's dual drifts for long, and each step leaves an
            # error in its flow unless the regularisation shrinks with its reactance.
            rows *= np.minimum(1, scaled.row_units / _SHORT_LINE_REACTANCE)
            proximal /= np.maximum(1, np.abs(point.x) / _LARGE_VALUE)
        columns = np.where(scaled.free, self._hessian + proximal, _FIXED_CURVATURE)
        self._system = Condensation(structure, np.r_[columns, rows])
        self._rhs = np.r_[-self._reduced_cost, self._row_error]
        aims = aim * scaled.bound_weights
        self._rhs += self._complementarity_rhs(aims - point.multipliers * self._slack_error)
        self._change = aims - point.slacks * point.multipliers
        self._predictor: Point | None = None
        self._directions: list[Point] = []

    def solution(self) -> Solution:
        return Solution(self._scaled.power * self._point.x, self._scaled.price * self._point.duals)

    def condensed(self) -> Condensed:
        scaled, point, system = self._scaled, self._point, self._system
        bound_duals = scaled.by_column(scaled.side * point.multipliers)
        gradient, money = self._reduced_cost - bound_duals, scaled.power * scaled.price
        cost = scaled.program.objective(scaled.power * point.x)
        row_cost = float(point.duals @ self._row_error)
        slope = np.where(scaled.inner, self._reduced_cost, bound_duals)
        change = scaled.best_change(point.x, slope)
        primal = np.abs(np.r_[self._row_error / scaled.row_units, self._slack_error])
        dual = np.abs(scaled.inner * gradient / scaled.column_weights)
        return Condensed(
            links=system.links,
            blocks=system.blocks,
            raising=system.raising,
            lowering=system.lowering,
            rhs=system.reduce(self._rhs),
            gradient=scaled.at_border(gradient),
            cost=cost,
            bound=cost + money * (row_cost + change),
            residual_cost=money * (row_cost - float(point.multipliers @ self._slack_error)),
            primal_residual=scaled.power * float(primal.max()),
            dual_residual=scaled.price * float(dual.max()),
            across=system.across(),
        )

    def predict(self, request: Predict) -> Predicted:
        if request.step.shape != self._structure.signs.shape:
            raise ProtocolError("the step does not have the size of the zone's coupling vector")
        point, weights = self._point, self._scaled.bound_weights
        direction = self._direction(self._rhs, request.step, self._change, self._slack_error)
        self._predictor = direction
        slacks = np.array([point.slacks, direction.slacks])
        terms = (
            self._complementarity_rhs(weights),
            self._complementarity_rhs(self._second_order(direction)),
            self._refinement_rhs(direction),
        )
        primal, dual = point.longest_steps(direction)
        return Predicted(
            primal=primal,
            dual=dual,
            complementarity=slacks @ np.array([point.multipliers, direction.multipliers]).T,
            pairs=float(weights.sum()),
            rhs=np.array([self._system.reduce(term) for term in terms]),
        )

    def correct(self, request: Correct) -> Corrected:
        point, predictor = self._point, self._predictor
        if predictor is None:
            raise ProtocolError("there is no predictor to correct")
        if request.steps.shape != (2, *self._structure.signs.shape) or request.weights.ndim != 1:
            raise ProtocolError("the steps do not have the size of the zone's coupling vector")
        target = request.centring * self._scaled.bound_weights
        base = self._direction(
            self._rhs + self._refinement_rhs(predictor) + self._complementarity_rhs(target),
            request.steps[0],
            target + self._change,
            self._slack_error,
        )
        second_order = self._second_order(predictor)
        second_rhs = self._complementarity_rhs(second_order)
        second = self._direction(second_rhs, request.steps[1], second_order, 0.0)
        self._directions = [base.moved(second, weight, weight) for weight in request.weights]
        lengths = np.array([point.longest_steps(direction) for direction in self._directions])
        return Corrected(lengths=lengths, ray=self._scaled.certificate(base))

    def advance(self, request: Advance) -> "Step":
        dual_number = request.dual_direction
        chosen = request.direction, request.direction if dual_number is None else dual_number
        if not 0 <= min(chosen) <= max(chosen) < len(self._directions):
            raise ProtocolError("there is no such direction")
        for_primal, for_dual = (self._directions[number] for number in chosen)
        direction = replace(for_primal, duals=for_dual.duals, multipliers=for_dual.multipliers)
        primal, dual = self._point.longest_steps(direction)
        if not (0 <= request.primal < primal and 0 <= request.dual < dual):
            raise ProtocolError("the step leaves the interior")
        self._directions = []
        moved = self._point.moved(direction, request.primal, request.dual)
        return Step(
            self._scaled,
            self._structure,
            moved,
            aim=request.aim,
            damping=request.damping,
            regularisation=request.regularisation,
        )

    def _second_order(self, predictor: Point) -> Floats:
        """Return Mehrotra's second-order term, for each slack and its multiplier."""
        term, point = -predictor.slacks * predictor.multipliers, self._point
        if self._structure.chain is None:
            return term
        fall = -np.minimum(
            predictor.slacks / point.slacks, predictor.multipliers / point.multipliers
        )
        return np.asarray(term / np.maximum(1, fall / _MAX_RELATIVE_FALL))

    def _complementarity_rhs(self, change: Floats) -> Floats:
        """Return the right-hand side that changes each complementarity product by `change`."""
        columns = self._scaled.by_column(self._scaled.side * change / self._point.slacks)
        return np.concatenate([columns, np.zeros(len(self._row_error))])

    def _refinement_rhs(self, direction: Point) -> Floats:
        """Return the predictor's residual in the equations without regularisation. Adding it to the
        corrector is a step of iterative refinement on the whole system, at no extra round."""
        scaled = self._scaled
        columns = scaled.free * (self._hessian * direction.x - scaled.transposed @ direction.duals)
        return np.asarray(self._rhs - np.concatenate([columns, scaled.matrix @ direction.x]))

    def _direction(
        self, rhs: Floats, step: Floats, change: Floats, slack_error: Floats | float
    ) -> Point:
        """Return the whole direction from its border `step`. `change` is its aim, mu - s z."""
        scaled, point = self._scaled, self._point
        solution = self._system.expand(rhs, step)
        x = solution[: len(point.x)] * scaled.free
        slacks = scaled.side * x[scaled.bounded] + slack_error
        multipliers = (change - point.multipliers * slacks) / point.slacks
        return Point(x=x, slacks=slacks, duals=-solution[len(point.x) :], multipliers=multipliers)
