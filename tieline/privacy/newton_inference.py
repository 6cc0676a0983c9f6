"""Infer a zone's cost, as a function of its net export, from one condensed Newton system."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages.newton import (
    Condensed,
    Predicted,
    Start,
    across_strips,
    block_pattern,
)

_RIDGE = 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class BarrierStep:
    """The zone's own quadratic model of its cost, in MW and currency."""

    block: Floats
    """The Newton matrix of the first scenario or period."""
    response: Floats
    """The move of the coupling vector if the prices at all ties rise by one."""
    offset: float
    """Constant of the model: at border prices g it would export `offset + response . g` more."""
    centring: float = 0.0
    """Further MW of export if the step kept to the barrier instead of aiming at the optimum."""
    barrier: float = 0.0
    """The mean product of a slack and its multiplier, in currency per hour."""

    def with_prediction(self, reply: Predicted, units: Start) -> "BarrierStep":
        product = float(reply.complementarity[0, 0]) / (reply.pairs or 1)
        return replace(
            self,
            centring=units.price_scale * product * float(self.response @ reply.rhs[0]),
            barrier=units.price_scale * units.power_scale * product,
        )


def barrier_step(
    reply: Condensed, groups: Ints, layout: CouplingLayout, export_weights: Floats, units: Start
) -> BarrierStep:
    rows, columns = block_pattern(groups)
    blocks = np.zeros((layout.block_count, layout.block_size, layout.block_size))
    blocks[:, rows, columns] = blocks[:, columns, rows] = reply.blocks
    first = units.price_scale / units.power_scale * blocks[0]
    # A common shift of the angles costs nothing, which can leave the matrix singular to rounding.
    np.einsum("kii->ki", blocks)[:] *= 1 + _RIDGE
    try:
        response = _solve(reply, blocks, export_weights)
    except (RuntimeError, np.linalg.LinAlgError):
        response = np.full(layout.size, np.nan)
    return BarrierStep(
        block=first,
        response=units.power_scale / units.price_scale * response,
        offset=units.power_scale * float(response @ reply.rhs),
    )


def _solve(reply: Condensed, blocks: Floats, rhs: Floats) -> Floats:
    """Solve for `rhs` with the matrix that `Condensed` describes."""
    diagonal = sparse.block_diag([np.diag(reply.links), *blocks], format="csc")
    if reply.across is not None:
        count, width = blocks.shape[:2]
        lower = np.zeros(diagonal.shape)
        for period, strip in enumerate(across_strips(reply.across, count, width)):
            lower[period * width : (period + 1) * width, : strip.shape[1]] = strip
        return np.linalg.solve(diagonal.toarray() + np.tril(lower) + np.tril(lower, -1).T, rhs)
    # Bordering with the low-rank terms keeps the system sparse, however many scenarios it has.
    low_rank = sparse.csc_array(np.vstack([reply.raising, reply.lowering]))
    signs = np.repeat([-1.0, 1.0], [len(reply.raising), len(reply.lowering)])
    system = sparse.block_array([[diagonal, low_rank.T], [low_rank, np.diag(signs)]], format="csc")
    return np.asarray(splu(system).solve(np.r_[rhs, 0 * signs])[: len(rhs)])
