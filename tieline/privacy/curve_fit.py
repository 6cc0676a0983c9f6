"""Fit a zone's marginal cost, as a function of its net export, to its replies.

On a grid the cost depends on every tie. The curve is then the one through the solve's last point
on which the prices at all ties move together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from tieline.privacy.inference import tie_prices
from tieline.privacy.observations import Clearings, Solve
from tieline_protocol.arrays import Floats

_RESOLUTION = 1e-3
"""Share of the range of exports, or of prices, below which a difference is solver noise."""
_STEEP_SLOPE = 10.0
"""Multiple of the mean slope above which a stretch is the gap between two offers."""
_STEP_SHARE = 0.1
"""A mean price within this share of either end of a rise shows a step, such as a price cap."""
_RANDOM_WALK = 0.3
"""Expected drift of a curve, as a share of the zone's price, over as many MW as its load."""
_PATH_ERROR = 2.0
"""Error of a point on the central path, as a multiple of the price that the barrier exerts."""
_MIN_RESPONSE = 0.1
"""Share of its load that doubling a zone's price must move. Less may be regularisation."""
_MAX_GAP_RATIO = 3.0
"""Cap on the far offer's price gap, as a multiple of that of the near offer, which hides it."""


@dataclass(frozen=True, kw_only=True)
class FittedCurve:
    price_at: Callable[[Floats], Floats]
    """The marginal cost per MWh at net exports in MW, which must be in rising order."""
    visited: tuple[float, float]
    """The least and the greatest net export of the run."""
    export: float
    price: float
    """The price at `export`, which is the net export at which the run ended."""
    volume: float
    """The zone's load as it stated it, or the MW that a market trades."""


def grid_curve(solve: Solve) -> FittedCurve:
    exports = np.array(solve.values) @ solve.export_weights
    price, scale = solve.border_price(solve.prices[-1]), solve.equivalent.scale
    volume = (scale.volume if scale else 0.0) or float(np.abs(exports).max())
    if solve.steps:
        rise = _from_barrier(solve, exports, volume, (scale.price if scale else 0.0) or abs(price))
    else:
        rise = _from_proposals(solve, exports)
    return FittedCurve(
        price_at=lambda mw: price + rise(mw),
        visited=(exports.min(), exports.max()),
        export=exports[-1],
        price=price,
        volume=volume,
    )


def _from_proposals(solve: Solve, exports: Floats) -> Callable[[Floats], Floats]:
    """Fit the price rise from the last point, as a function of the net export, to ADMM proposals.

    Each proposal comes with an exact gradient, but at prices that have not moved together.
    """
    moves, changes = (np.array(rows) - rows[-1] for rows in (solve.values, solve.prices))
    further = exports - exports[-1]
    rises = np.array([solve.border_price(change) for change in changes])
    if np.ptp(exports) > _RESOLUTION * np.abs(moves).max():
        # The prices count by the share that each tie has had in the changes of the export.
        rises = changes @ (further @ moves) / (further @ further)
    if not np.ptp(rises):
        return np.zeros_like
    noise, resolution = _disagreement(solve, changes, rises), _RESOLUTION * np.ptp(rises)
    weights = 1 / (noise + resolution)
    # The cost is convex, so any other change of prices makes the curve look steeper than it is.
    rises = rises**3 / (rises**2 + 2 * noise**2 + (_RESOLUTION * resolution) ** 2)
    # Between two offers the curve is vertical, and its points must go in the order of price.
    order = np.argsort(exports + _RESOLUTION * np.ptp(exports) * rises / np.ptp(rises))
    mw, rise = (isotonic_regression(y[order], weights=weights[order]).x for y in (exports, rises))
    mw, rise = _with_corners(mw, rise)
    return lambda at: np.interp(at, mw, rise)


def _with_corners(mw: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Add corners, so that a vertical stretch of the curve goes on half way to the next price.

    Several prices at one export only bound the prices of the offers on either side.
    """
    starts = np.flatnonzero(np.r_[True, np.diff(mw) > _RESOLUTION * np.ptp(mw)])
    ends = np.r_[starts[1:], len(mw)] - 1
    heights, widths = prices[ends] - prices[starts], mw[ends] - mw[starts]
    vertical = heights * np.ptp(mw) > _STEEP_SLOPE * widths * np.ptp(prices)
    left, right = ends[:-1], starts[1:]
    step = (prices[right] - prices[left]) / 2
    corners = np.r_[prices[left] + vertical[:-1] * step, prices[right] - vertical[1:] * step]
    places = np.r_[right, right]
    return np.insert(mw, places, np.r_[mw[left], mw[right]]), np.insert(prices, places, corners)


def _disagreement(solve: Solve, changes: Floats, rises: Floats) -> Floats:
    """Return, for each round, how far the price changes are from a common rise at all ties."""
    layout, (day_ahead, blocks) = solve.layout, solve.layout.split(changes)
    apart = tie_prices(solve.opened, layout, changes) - rises[:, np.newaxis, np.newaxis]
    squares = (apart**2).mean(axis=2)
    if layout.voltage_laws:  # At given Ward injections, a price on flows is one on inner lines.
        squares += blocks[..., : layout.voltage_laws].var(axis=2) / solve.shares**2
    links = (day_ahead**2).sum(axis=1) / max(layout.day_ahead_size, 1)
    return np.asarray(np.sqrt(squares @ solve.shares + links))


def _from_barrier(
    solve: Solve, exports: Floats, volume: float, price: float
) -> Callable[[Floats], Floats]:
    """Fit the price rise from the last point, as a function of the net export, to Newton steps.

    The last steps give the curve's shape at its end point. The earlier ones give noisy points,
    which are weighed against a random walk from there. `volume` and `price` are the zone's scales.
    """
    weights, prices, steps = solve.export_weights, solve.prices[-1], solve.steps
    elasticity = np.array([step.response @ weights for step in steps])  # MW per unit of price
    barrier = np.array([step.barrier for step in steps])
    usable = np.flatnonzero((elasticity > 0) & (barrier > 0))
    if not len(usable) or not volume:
        return np.zeros_like
    last = usable[-2:]  # A long step leaves the offers nearer their limits than the mean product.
    push = steps[last[-1]].centring / barrier[last[-1]]
    down, up = _offer_gaps(push, max(elasticity[last] / barrier[last]))
    # An elasticity that falls with the barrier is the barrier's. One that stays is a cost's.
    stays = len(steps) > 2 and elasticity[-1] > max(elasticity[-2] / 2, elasticity[-3] / 4)
    slope = 1 / elasticity[-1] if stays and elasticity[-1] * price > _MIN_RESPONSE * volume else 0.0

    def local(further: Floats) -> Floats:
        return np.where(further > 0, up, -down) + slope * further

    def covariance(first: Floats, second: Floats) -> Floats:
        shared = np.minimum.outer(np.abs(first), np.abs(second)) * (np.outer(first, second) > 0)
        return np.asarray((_RANDOM_WALK * price) ** 2 / volume * shared)

    seen = exports[usable] - exports[-1]
    rises = np.array([-steps[k].offset - steps[k].response @ prices for k in usable])
    noise = np.diag(_PATH_ERROR**2 * barrier[usable] / elasticity[usable])
    misses = rises / elasticity[usable] - local(seen)
    pulls = np.linalg.lstsq(covariance(seen, seen) + noise, misses)[0]

    def rise(mw: Floats) -> Floats:
        further = mw - exports[-1]
        fitted = isotonic_regression(local(further) + covariance(further, seen) @ pulls).x
        return np.asarray(np.where(further > 0, np.maximum(fitted, 0), np.minimum(fitted, 0)))

    return rise


def _offer_gaps(push: float, give: float) -> tuple[float, float]:
    """Return the gaps from the price down to the dearest full offer, and up to the next idle one.

    A barrier m holds an offer at a distance d off its limit by m / d MW. So per unit of barrier
    it adds `push` = 1 / up - 1 / down to the export, and `give` = 1 / up^2 + 1 / down^2 to the
    elasticity. Where an offer is marginal, both gaps come out as next to nothing.
    """
    root = np.sqrt(max(2 * give - push**2, push**2))
    near = 2 / (root + abs(push))
    far = 2 / max(root - abs(push), 2 / (_MAX_GAP_RATIO * near))
    return (far, near) if push > 0 else (near, far)


def market_curve(clearings: Clearings) -> FittedCurve | None:
    """Fit a market's curve, or return None if no reply has a price.

    Replies are exact points, and their welfare gives the mean price from each to the next.
    """
    replies = np.array(clearings.replies).reshape(-1, 4)
    replies = replies[np.isfinite(replies[:, 1:3]).any(axis=1)]
    if not len(replies):
        return None
    ends = replies[:, 1:3]
    replies[:, 1:3] = np.where(np.isfinite(ends), ends, ends[:, ::-1])
    mw, low, high, cost = replies[np.unique(replies[:, 0], return_index=True)[1]].T
    # A stretch runs from each reply to the next. Beyond the outer ones the curve is flat.
    start, end = np.r_[low[0], high], np.maximum(np.r_[low, high[-1]], np.r_[low[0], high])
    mean = np.r_[np.nan, np.diff(cost) / np.diff(mw), np.nan]
    level = np.divide(mean - start, end - start, out=np.full(len(mean), np.nan), where=end > start)
    level = np.clip(np.nan_to_num(level, nan=0.5), 0, 1)

    def price_at(exports: Floats) -> Floats:
        k = np.searchsorted(mw, exports)
        along = np.clip(np.interp(exports, mw, np.arange(len(mw))) - k + 1, 0, 1)
        return np.asarray(start[k] + (end[k] - start[k]) * _rising(along, level[k]))

    export, price = clearings.settled or (replies[-1, 0], np.inf)
    return FittedCurve(
        price_at=price_at,
        visited=(mw[0], mw[-1]),
        export=export,
        price=price if np.isfinite(price) else replies[-1, 1:3].mean(),
        volume=clearings.volume or mw[-1] - mw[0],
    )


def _rising(along: Floats, mean: Floats) -> Floats:
    """Return a curve from 0 to 1 with the given mean: a power of `along`, or a single step."""
    odds = np.clip(mean, _STEP_SHARE, None) / np.clip(1 - mean, _STEP_SHARE, None)
    smooth = np.where(mean < 0.5, along ** (1 / odds), 1 - (1 - along) ** odds)
    return np.asarray(np.where(np.minimum(mean, 1 - mean) < _STEP_SHARE, along > 1 - mean, smooth))
