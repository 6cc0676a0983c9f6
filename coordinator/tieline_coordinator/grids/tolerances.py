"""What each ADMM scheme must reach, on a case of a given scale."""

from dataclasses import dataclass
from statistics import median

from tieline_coordinator.loop.settings import Settings
from tieline_protocol.scale import Scale

_GAP = 5e-5
"""Half of the 1e-4 to which an answer's cost is meant to hold."""
_ADMM_MISMATCH = 5e-5
"""Of a typical load. It is tighter than an answer needs, as the last digits take few rounds."""
_ADMM_DUAL = 3e-4
"""Of the price. Below it, the zones' bounds are worth asking for."""
_ADMM_USUAL = 0.01
"""The tolerance, in MW and per MWh, that a user would give for `_GAP` on a transmission grid."""
_IN_SEARCH = 0.2
"""Branching reads which offers run from a schedule, which must be that much more exact."""
LOOSEST = 20.0
"""However loose a user's tolerance, an answer is no more than this many times less exact than by
default: 1e-3 of its cost, and 2 MW on a transmission grid."""
_PRINTED = 0.001
"""The thesis' tolerance for (3.11) and (3.12)."""
_THESIS_POWER, _THESIS_PRICE = 256.0, 32.0
_THESIS_RANGE = 16.0
"""Within this factor of those sizes, a case is in the units that the thesis' constants assume."""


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
    dual_share: float = 0.0
    """Of the largest multiplier, in place of `dual` if that is more: congestion can lift prices far
    above those of the cheapest offers."""


def admm_tolerances(scale: Scale, settings: Settings, searching: bool) -> Tolerances:
    share = _IN_SEARCH if searching else 1.0
    mismatch = min(scale.mismatch, _ADMM_MISMATCH * scale.power)
    if settings.tolerance is not None:
        return _given(scale, settings, settings.tolerance, _ADMM_USUAL, mismatch)
    return Tolerances(
        primal=share * mismatch,
        dual=share * _ADMM_DUAL * scale.price,
        mismatch=mismatch,
        gap=None if settings.stop == "primal" else share * _GAP,
        dual_share=share * _ADMM_DUAL,
    )


def thesis_tolerances(scale: Scale, settings: Settings) -> Tolerances:
    power, price = thesis_units(scale)
    if settings.tolerance is not None:
        return _given(scale, settings, settings.tolerance, _PRINTED, _PRINTED * power)
    return Tolerances(
        primal=_PRINTED * power,
        dual=_PRINTED * price,
        mismatch=scale.mismatch,
        gap=None if settings.stop == "primal" else _GAP,
    )


def thesis_units(scale: Scale) -> tuple[float, float]:
    """What stands for the thesis' MW, and for its currency per MWh."""
    power, price = (
        1.0 if 1 / _THESIS_RANGE <= ratio <= _THESIS_RANGE else ratio
        for ratio in (scale.power / _THESIS_POWER, scale.price / _THESIS_PRICE)
    )
    return power, price


def _given(
    scale: Scale, settings: Settings, tolerance: float, usual: float, default: float
) -> Tolerances:
    """A user's tolerance is on the residuals themselves. The other tests loosen or tighten with
    it only as far as it departs both from the `usual` figure and from the case's own `default`."""
    looseness = min(median([1.0, tolerance / usual, tolerance / default]), LOOSEST)
    return Tolerances(
        primal=tolerance,
        dual=tolerance,
        mismatch=looseness * scale.mismatch,
        gap=None if settings.stop == "primal" else looseness * _GAP,
    )
