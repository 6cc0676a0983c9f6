"""What each method must reach, on a case of a given scale."""

import math
from dataclasses import dataclass
from statistics import median

from tieline_coordinator.loop.settings import Settings
from tieline_protocol.scale import Scale, power_of_two

_GAP = 5e-5
"""Half of the 1e-4 to which an answer's cost is meant to hold."""
LEAST_COST_SHARE = 1e-4
"""A constant in all prices inflates the cost, so the gap is a share of the surplus if that is less.
Where one price clears everything there is no surplus, and this much of the cost stands in."""
_ADMM_MISMATCH = 5e-5
"""Of a typical load. It is tighter than an answer needs, as the last digits take few rounds."""
_ADMM_DUAL = 3e-4
"""Of the price. Below it, the zones' bounds are worth asking for."""
_ADMM_USUAL = 0.01
"""The tolerance, in MW and per MWh, that a user would give for `_GAP` on a transmission grid."""
_IN_SEARCH = 0.2
"""Branching reads which offers run from a schedule, which must be that much more exact."""
_LOOSEST = 20.0
"""However loose a user's tolerance, an answer is no more than this many times less exact than by
default: 1e-3 of its cost, and 2 MW on a transmission grid."""
_PRINTED = 0.001
"""The thesis' tolerance for (3.11) and (3.12)."""
_THESIS_POWER, _THESIS_PRICE = 256.0, 32.0
"""A typical load in MW, and a typical price per MWh, for which its constants are meant."""
_THESIS_RANGE = 16.0
"""Within this factor of those sizes, a case is in the units that the thesis' constants assume."""
_ADMM_NEGLIGIBLE, _THESIS_NEGLIGIBLE = 5.0, 10.0
"""Times the primal tolerance: a schedule can be so far from a bound that it should be on."""
_NEWTON_GAP = 1e-7
"""An interior point converges so fast at the end that a tight default costs a step or two."""
_NEWTON_DUAL = 1e-4
"""Of the price."""
_NEWTON_ROW = 1e-3
"""Of the mismatch that an answer may have, for each row, since the rows' errors add up."""
_NEWTON_NEGLIGIBLE = 1e-2
"""Of that mismatch: an interior point keeps about so far from the bounds that it ends on."""


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    primal: float
    """On the largest primal residual, in MW."""
    dual: float
    """On the largest dual residual, per MWh."""
    mismatch: float
    """On a scenario's primal residuals in sum, in MW."""
    gap: float | None
    """From the cost to its lower bound, as a share. None stops on `primal` alone."""
    negligible_mw: float
    """Less than this in a schedule is noise."""
    dual_share: float = 0.0
    """Of the largest multiplier, in place of `dual` if that is more: congestion can lift prices far
    above those of the cheapest offers."""


def admm_tolerances(scale: Scale, settings: Settings, searching: bool) -> Tolerances:
    share = _IN_SEARCH if searching else 1.0
    mismatch = min(scale.mismatch, _ADMM_MISMATCH * scale.power)
    if settings.tolerance is not None:
        negligible_mw = _ADMM_NEGLIGIBLE * settings.tolerance
        return _given(scale, settings, _ADMM_USUAL, mismatch, negligible_mw)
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
    negligible_mw = _THESIS_NEGLIGIBLE * _PRINTED * power
    if settings.tolerance is not None:
        return _given(scale, settings, _PRINTED, _PRINTED * power, negligible_mw)
    return Tolerances(
        primal=_PRINTED * power,
        dual=_PRINTED * price,
        mismatch=scale.mismatch,
        gap=None if settings.stop == "primal" else _GAP,
        negligible_mw=negligible_mw,
    )


@dataclass(frozen=True, kw_only=True)
class NewtonTolerances:
    gap: float
    """From the cost to its lower bound, as a share."""
    primal: float
    """On each row's residual, in MW."""
    dual: float
    """On each variable's, per MWh."""
    mismatch: float
    """The MW that these leave uncertain in an answer."""
    negligible_mw: float
    infeasible_mw: float
    """The least shortage that a certificate must prove."""


def newton_tolerances(scale: Scale, settings: Settings) -> NewtonTolerances:
    gap = settings.tolerance or _NEWTON_GAP
    looseness = min(math.sqrt(gap / _NEWTON_GAP), _LOOSEST)
    return NewtonTolerances(
        gap=gap,
        primal=_NEWTON_ROW * scale.mismatch * looseness,
        dual=_NEWTON_DUAL * power_of_two(scale.price) * looseness,
        mismatch=scale.mismatch * looseness,
        negligible_mw=_NEWTON_NEGLIGIBLE * scale.mismatch,
        infeasible_mw=_NEWTON_ROW * scale.mismatch,
    )


def thesis_units(scale: Scale) -> tuple[float, float]:
    """What stands for the thesis' MW, and for its currency per MWh."""
    power, price = (
        1.0 if 1 / _THESIS_RANGE <= ratio <= _THESIS_RANGE else ratio
        for ratio in (scale.power / _THESIS_POWER, scale.price / _THESIS_PRICE)
    )
    return power, price


def _given(
    scale: Scale, settings: Settings, usual: float, default: float, negligible_mw: float
) -> Tolerances:
    """A user's tolerance is on the residuals themselves. The other tests loosen or tighten with
    it only as far as it departs both from the `usual` figure and from the case's own `default`."""
    tolerance = settings.tolerance
    assert tolerance is not None
    looseness = min(median([1.0, tolerance / usual, tolerance / default]), _LOOSEST)
    return Tolerances(
        primal=tolerance,
        dual=tolerance,
        mismatch=looseness * scale.mismatch,
        gap=None if settings.stop == "primal" else looseness * _GAP,
        negligible_mw=negligible_mw,
    )
