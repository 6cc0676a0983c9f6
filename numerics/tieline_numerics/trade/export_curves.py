"""Export curves, and the trade between them that has the greatest welfare."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_numerics.trade.chords import Chords, newton_step
from tieline_numerics.trade.refinement import LinearProgram, Optimum, minimise, refine_near_ties
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError

ROUNDING = 1e-10
"""Less than this share of what is traded is rounding: it sets no price, and leaves no limit open.

Sums of orders are good to about 1e-14, but PTDFs magnify that, and a corner of a curve that is
found from welfare figures is less exact still.
"""
_EXPORT_TOLERANCE = ROUNDING / 16
"""The share of what is traded by which an export on a linear price may miss its zone's price."""
_MAX_REFINEMENTS = 200
_PRICE_RESOLUTION = 1e-13
"""Prices that differ by this share of the largest may be the same to an LP."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve:
    """A zone's net export curve for one period, in steps of rising price."""

    edges: Floats
    """The export in MW before each step, and after the last."""
    prices: Floats
    price_ends: Floats | None = None
    """The price at the end of each step, if it runs linearly from that in `prices`."""


def best_trade(network: LinearProgram, curves: Sequence[Curve], traded: float) -> Optimum | None:
    """Return the network's variables and the zones' prices at the greatest welfare, if feasible.

    The network's first rows are the zones' net imports. `traded` is the MW that the zones would
    trade alone. Steps are counted outward from no export, so the far ends of a curve, which may
    lie at 1e9 MW, take no part in any sum until they are reached.
    """
    if all(curve.price_ends is None for curve in curves):
        return _best_on_steps(network, curves, traded)
    # Linear prices make it a QP. Its LP on chords is refined until the duals are the true prices.
    zones = [
        Chords(c.edges, c.prices, c.prices if c.price_ends is None else c.price_ends)
        for c in curves
    ]
    for _ in range(_MAX_REFINEMENTS):
        steps = [Curve(edges=zone.points, prices=zone.prices()) for zone in zones]
        if (best := _best_on_steps(network, steps, traded)) is None:
            return None
        exports = (network.rhs - network.matrix @ best.x)[: len(zones)]
        tolerance = _EXPORT_TOLERANCE * (traded + np.abs(exports).sum())
        states = list(zip(zones, exports.tolist(), best.duals.tolist(), strict=True))
        if all(zone.is_accurate(export, price, tolerance) for zone, export, price in states):
            return best
        tangents = np.array(
            [zone.tangent(export, price, tolerance) for zone, export, price in states]
        )
        moves = newton_step(network, best.x, *tangents.T)
        for (zone, export, _price), move in zip(states, moves.tolist(), strict=True):
            zone.refine(export, export + move, tolerance)
    raise SolverError("the linear prices did not reach the accuracy of their data")


def _best_on_steps(
    network: LinearProgram, curves: Sequence[Curve], traded: float
) -> Optimum | None:
    """Solve the LP [network.matrix | steps], in which each step has a 1 in its zone's row.

    A zone's anchor is its export nearest to zero. A step above it runs from zero up to its width,
    and one below it from zero down.
    """
    counts, zones = [len(curve.prices) for curve in curves], len(curves)
    anchors = np.array([min(max(curve.edges[0], 0.0), curve.edges[-1]) for curve in curves])
    anchor = np.repeat(anchors, counts)
    starts = np.concatenate([curve.edges[:-1] for curve in curves])
    ends = np.concatenate([curve.edges[1:] for curve in curves])
    matrix, steps = network.matrix, len(anchor)
    columns = (
        np.concatenate([matrix.data, np.ones(steps)]),
        np.concatenate([matrix.indices, np.repeat(np.arange(zones), counts)]),
        np.concatenate([matrix.indptr, matrix.nnz + np.arange(1, steps + 1)]),
    )
    program = LinearProgram(
        cost=np.concatenate([network.cost, *(curve.prices for curve in curves)]),
        matrix=sparse.csc_array(columns, (matrix.shape[0], matrix.shape[1] + steps)),
        rhs=np.concatenate([network.rhs[:zones] - anchors, network.rhs[zones:]]),
        lower=np.concatenate(
            [network.lower, np.minimum(starts, anchor) - np.minimum(ends, anchor)]
        ),
        upper=np.concatenate(
            [network.upper, np.maximum(ends, anchor) - np.maximum(starts, anchor)]
        ),
    )
    if (best := minimise(program, traded)) is None:
        return None
    # Linear prices near zero, beside a zone at the cap, make steps that this LP cannot order.
    prices = program.cost[matrix.shape[1] :]
    rises, resolution = np.diff(prices), _PRICE_RESOLUTION * np.abs(best.duals).max(initial=0)
    if ((_PRICE_RESOLUTION * np.abs(prices[1:]) < rises) & (rises < resolution)).any():
        best = refine_near_ties(program, best, resolution, traded)
    return Optimum(x=best.x[: matrix.shape[1]], duals=best.duals[:zones])
