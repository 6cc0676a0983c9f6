"""The stopping tolerances of the grid methods, as shares of the scale of a case."""

import math
from dataclasses import dataclass
from statistics import median

from tieline_coordinator.loop.settings import Settings
from tieline_protocol.scale import Scale, power_of_two

_GAP = 5e-5
"""The relative duality gap: half of the 1e-4 to which an answer's cost is meant to hold."""
MIN_SURPLUS_SHARE = 1e-4
"""Floor on the surplus, as a share of the cost. A constant in all prices inflates the cost, so the
gap is relative to the surplus if that is less. One price for all leaves no surplus."""
_ADMM_MISMATCH = 5e-5
"""ADMM's mismatch, as a share of a typical load. It is tight: the last digits take few rounds."""
_ADMM_DUAL = 3e-4
"""ADMM's dual residual, as a share of the price. Below it, bounds are worth asking for."""
_ADMM_USUAL = 0.01
"""The tolerance, in MW and per MWh, that a user would give for `_GAP` on a transmission grid."""
_SEARCH_FACTOR = 0.2
"""Factor on the tolerances within a search, which reads from a schedule which offers run."""
_MAX_LOOSENESS = 20.0
"""Cap on how much a user's tolerance loosens the defaults: to 1e-3 of the cost, and about 2 MW."""
_THESIS_TOLERANCE = 0.001
"""The thesis' tolerance for (3.11) and (3.12)."""
_THESIS_POWER, _THESIS_PRICE = 256.0, 32.0
"""A typical load in MW, and a typical price per MWh, for which its constants are meant."""
_THESIS_RANGE = 16.0
"""A case within this factor of those sizes is taken to be in the thesis' own units."""
_ADMM_NEGLIGIBLE, _THESIS_NEGLIGIBLE = 5.0, 10.0
"""The distance from a bound that counts as noise, as a multiple of the primal tolerance."""
_NEWTON_GAP = 1e-7
"""Newton's relative gap. It converges so fast at the end that a tight one costs a step or two."""
_NEWTON_DUAL = 1e-4
"""Newton's dual residual, as a share of the price."""
_NEWTON_ROW = 1e-3
"""Each row's residual, as a share of the allowed mismatch, since the rows' errors add up."""
_NEWTON_NEGLIGIBLE = 1e-2
"""The distance of an interior point from its active bounds, as a share of that mismatch."""


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    primal: float
    """Limit on the largest primal residual, in MW."""
    dual: float
    """Limit on the largest dual residual, per MWh."""
    mismatch: float
    """Limit on the sum of a scenario's primal residuals, in MW."""
    gap: float | None
    """Limit on the relative gap from the cost to its lower bound. None stops on `primal` alone."""
    negligible_mw: float
    """The MW below which a figure in a schedule is noise."""
    dual_share: float = 0.0
    """Limit on the dual residual as a share of the largest multiplier, if that is more than `dual`.
    Congestion can lift prices far above those of the cheapest offers."""


def admm_tolerances(scale: Scale, settings: Settings, searching: bool) -> Tolerances:
    share = _SEARCH_FACTOR if searching else 1.0
    mismatch = min(scale.mismatch, _ADMM_MISMATCH * scale.power)
    if settings.tolerance is not None:
        negligible_mw = _ADMM_NEGLIGIBLE * settings.tolerance
        return _from_user_tolerance(scale, settings, _ADMM_USUAL, mismatch, negligible_mw)
    return Tolerances(
        primal=share * mismatch,
        dual=share * _ADMM_DUAL * scale.price,
        mismatch=mismatch,
        gap=None if settings.stop == "primal" else share * _GAP,
        negligible_mw=_ADMM_NEGLIGIBLE * (share * mismatch),
        dual_share=share * _ADMM_DUAL,
    )


def thesis_tolerances(scale: Scale, settings: Settings) -> Tolerances:
    power, price = thesis_units(scale)
    negligible_mw = _THESIS_NEGLIGIBLE * _THESIS_TOLERANCE * power
    if settings.tolerance is not None:
        return _from_user_tolerance(
            scale, settings, _THESIS_TOLERANCE, _THESIS_TOLERANCE * power, negligible_mw
        )
    return Tolerances(
        primal=_THESIS_TOLERANCE * power,
        dual=_THESIS_TOLERANCE * price,
        mismatch=scale.mismatch,
        gap=None if settings.stop == "primal" else _GAP,
        negligible_mw=negligible_mw,
    )


@dataclass(frozen=True, kw_only=True)
class NewtonTolerances:
    gap: float
    """Limit on the relative gap from the cost to its lower bound."""
    primal: float
    """Limit on each row's residual, in MW."""
    dual: float
    """Limit on each variable's dual residual, per MWh."""
    mismatch: float
    """The MW that these limits leave uncertain in an answer."""
    negligible_mw: float
    infeasible_mw: float
    """The least shortage, in MW, that a certificate of infeasibility must prove."""


def newton_tolerances(scale: Scale, settings: Settings) -> NewtonTolerances:
    gap = settings.tolerance or _NEWTON_GAP
    looseness = min(math.sqrt(gap / _NEWTON_GAP), _MAX_LOOSENESS)
    return NewtonTolerances(
        gap=gap,
        primal=_NEWTON_ROW * scale.mismatch * looseness,
        dual=_NEWTON_DUAL * power_of_two(scale.price) * looseness,
        mismatch=scale.mismatch * looseness,
        negligible_mw=_NEWTON_NEGLIGIBLE * scale.mismatch,
        infeasible_mw=_NEWTON_ROW * scale.mismatch,
    )


def thesis_units(scale: Scale) -> tuple[float, float]:
    """Return the power and the price that count as one in the thesis' constants."""
    power, price = (
        1.0 if 1 / _THESIS_RANGE <= ratio <= _THESIS_RANGE else ratio
        for ratio in (scale.power / _THESIS_POWER, scale.price / _THESIS_PRICE)
    )
    return power, price


def _from_user_tolerance(
    scale: Scale, settings: Settings, usual: float, default: float, negligible_mw: float
) -> Tolerances:
    """Apply a user's tolerance to the residuals. The other limits follow it only as far as it
    departs both from the `usual` figure and from the case's `default`."""
    tolerance = settings.tolerance
    assert tolerance is not None
    looseness = min(median([1.0, tolerance / usual, tolerance / default]), _MAX_LOOSENESS)
    return Tolerances(
        primal=tolerance,
        dual=tolerance,
        mismatch=looseness * scale.mismatch,
        gap=None if settings.stop == "primal" else looseness * _GAP,
        negligible_mw=negligible_mw,
    )
