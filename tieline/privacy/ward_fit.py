"""A zone's Ward susceptance, recovered from messages that do not state it.

A condensed Newton matrix is the curvature of the zone's barrier problem in its AC exports and the
angles at those ties:

    | A   A R |      If the angles move by d and the exports by -B d, where B is the susceptance,
    | R'A  C  |      no injection changes. Only the barriers of the lines feel that, with curvature

    E(B) = (C - R' A R) + (B - R)' A (B - R)

Few lines are near their limits, so the true B leaves E of nearly low rank at every step. The fit
minimises the sum of log det E over the steps, by reweighted least squares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.security import Reduction

_REWEIGHTINGS = 40
_FLOOR, _ROUNDING = 1e-4, 1e-13
"""No eigenvalue of E counts as less than these shares of its median, and of the whole curvature."""
_MOST_PAIRS = 800
"""Of ties on one piece of the grid. The work grows with the cube of their number."""


class _Step(NamedTuple):
    curvature: Floats
    """A"""
    reaction: Floats
    """R"""
    rest: Floats
    """C - R' A R"""


def stated_susceptance(reduction: Reduction) -> Floats:
    """A study of outages has each zone send the inverse."""
    first = np.unique(reduction.pieces, return_index=True)[1][reduction.pieces]
    identity = np.eye(len(first))
    differences = identity - identity[first]
    return np.asarray(differences.T @ np.linalg.pinv(reduction.reactance) @ differences)


def fitted_susceptance(blocks: Sequence[Floats], pieces: Ints) -> Floats:
    """Each of `blocks` is over the AC exports and then their angles."""
    count, joined = len(pieces), pieces[:, np.newaxis] == pieces
    first, second = np.nonzero(np.triu(joined, 1))
    steps = [_step(block, count) for block in blocks]
    if not len(first):
        return np.zeros((count, count))
    centred = np.eye(count) - joined / joined.sum(axis=1)
    if len(first) > _MOST_PAIRS:  # Then the one step that the lines distort least must do.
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


def _step(block: Floats, count: int) -> _Step:
    curvature, mixed = block[:count, :count], block[:count, count:]
    reaction = np.asarray(np.linalg.lstsq(curvature, mixed, np.finfo(float).eps)[0], np.float64)
    return _Step(curvature, reaction, block[count:, count:] - mixed.T @ reaction)


def _weights(step: _Step, susceptance: Floats) -> Floats:
    """The inverse of E."""
    miss = susceptance - step.reaction
    sizes, directions = np.linalg.eigh(step.rest + miss.T @ step.curvature @ miss)
    whole = np.abs(step.reaction.T @ step.curvature @ step.reaction).max()
    sizes = np.maximum(sizes, 0)
    sizes += _FLOOR * np.median(sizes) + _ROUNDING * whole
    return np.asarray(directions / sizes @ directions.T)


def _asymmetry(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix - matrix.T) / np.linalg.norm(matrix))
