"""Recover a zone's Ward susceptance from messages that do not state it.

A condensed Newton matrix is the curvature of the zone's barrier problem in its AC exports and the
angles at those ties:

    | A   A R |      If the angles move by d and the exports by -B d, where B is the susceptance,
    | R'A  C  |      no injection changes. Only the barriers of the lines feel that, with curvature

    E(B) = (C - R' A R) + (B - R)' A (B - R)

Few lines are near their limits, so the true B leaves E of nearly low rank at every step. The fit
minimises the sum of log det E over the steps, by reweighted least squares.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tieline.privacy.observations import Solve
from tieline_protocol.arrays import Floats
from tieline_protocol.messages.security import Reduction

_REWEIGHTINGS = 40
_FLOOR, _ROUNDING = 1e-4, 1e-13
"""No eigenvalue of E counts as less than these shares of its median, and of the whole curvature."""
_MIN_BARRIER = 1e-5
"""Smallest usable barrier, relative to the first. Below it, full lines hide their reactances."""
_CURVATURE_FACTOR = 10.0
"""Safety factor on a full line's curvature on the central path, which the steps do not keep to."""
_MAX_PAIRS = 800
"""Cap on the pairs of ties in the same piece of the grid. The work grows with its cube."""


class _Step(NamedTuple):
    """One Newton matrix: `curvature` is A, `reaction` is R, and `rest` is C - R' A R."""

    curvature: Floats
    reaction: Floats
    rest: Floats
    prices: Floats
    """The gradients by export and by angle, over the root of the barrier."""


def stated_susceptance(reduction: Reduction) -> Floats:
    """Return the susceptance from its inverse, which each zone sends in an outage run."""
    first = np.unique(reduction.pieces, return_index=True)[1][reduction.pieces]
    identity = np.eye(len(first))
    differences = identity - identity[first]
    return np.asarray(differences.T @ np.linalg.pinv(reduction.reactance) @ differences)


def fitted_susceptance(solves: Sequence[Solve]) -> Floats:
    """Fit the susceptance to the Newton steps of one zone's solves."""
    pieces = solves[0].equivalent.pieces
    count, joined = len(pieces), pieces[:, np.newaxis] == pieces
    first, second = np.nonzero(np.triu(joined, 1))
    steps = [step for solve in solves for step in _steps(solve)]
    if not (len(first) and steps):
        return np.zeros((count, count))
    centred = np.eye(count) - joined / joined.sum(axis=1)
    if len(first) > _MAX_PAIRS:  # Then the one step that the lines distort least must do.
        best = min((step.reaction for step in steps), key=_asymmetry)
        return np.asarray(centred @ (best + best.T) @ centred / 2)
    incidence = (np.eye(count)[first] - np.eye(count)[second]).T
    stiffness = [incidence.T @ step.curvature for step in steps]
    susceptance = steps[0].reaction
    for _ in range(_REWEIGHTINGS):
        normal, rhs = np.zeros((len(first), len(first))), np.zeros(len(first))
        for step, left in zip(steps, stiffness, strict=True):
            right = incidence.T @ _weights(step, susceptance)
            normal += (left[:, first] - left[:, second]) * (right[:, first] - right[:, second])
            rhs += (left @ step.reaction * right).sum(axis=1)
        unit = np.sqrt(np.abs(np.diag(normal)))
        balanced = normal / np.outer(unit, unit) + _ROUNDING * np.eye(len(unit))
        susceptance = incidence * (np.linalg.solve(balanced, rhs / unit) / unit) @ incidence.T
    return susceptance


def _steps(solve: Solve) -> Iterator[_Step]:
    """Yield the usable steps of the first scenario or period, with any DC ties held still."""
    layout, count = solve.layout, solve.layout.voltage_laws
    ac = np.r_[:count, layout.ties : layout.tie_values]
    for step, gradient in zip(solve.steps, solve.prices, strict=True):
        if step.barrier > _MIN_BARRIER * solve.steps[0].barrier:
            block, prices = step.block[np.ix_(ac, ac)], layout.split(gradient).blocks[0, ac]
            curvature, mixed = block[:count, :count], block[:count, count:]
            reaction = np.linalg.lstsq(curvature, mixed, np.finfo(float).eps)[0].astype(np.float64)
            yield _Step(
                curvature=curvature,
                reaction=reaction,
                rest=block[count:, count:] - mixed.T @ reaction,
                prices=prices.reshape(2, count) / np.sqrt(step.barrier * solve.shares[0]),
            )


def _weights(step: _Step, susceptance: Floats) -> Floats:
    """Return the inverse of E."""
    miss = susceptance - step.reaction
    # A marginal unit can relieve a full line for nothing, which hides the line from the matrix.
    # Its shadow price still shows in the gradient, and gives its barrier's curvature.
    congestion = step.prices[1] - step.prices[0] @ susceptance
    hidden = _CURVATURE_FACTOR * np.outer(congestion, congestion)
    sizes, directions = np.linalg.eigh(step.rest + miss.T @ step.curvature @ miss + hidden)
    whole = np.abs(step.reaction.T @ step.curvature @ step.reaction).max()
    sizes = np.maximum(sizes, 0)
    sizes += _FLOOR * np.median(sizes) + _ROUNDING * whole
    return np.asarray(directions / sizes @ directions.T)


def _asymmetry(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix - matrix.T) / np.linalg.norm(matrix))
