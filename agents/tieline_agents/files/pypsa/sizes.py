"""Find the capacity of a PyPSA asset, which the model takes as given, and its operating range."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.files.pypsa.components import Component
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-6
"""A set point that passes a limit by less than this share of its range is a solver's rounding."""


@dataclass(frozen=True, kw_only=True)
class Range:
    """The bounds on one of PyPSA's variables, by snapshot."""

    lower: Floats
    upper: Floats

    def fix(self, table: Component, attribute: str, fixed: Floats | None = None) -> "Range":
        """Fix the variable where it has a set point: the attribute, or `fixed` if given."""
        fixed = table.by_snapshot(attribute) if fixed is None else fixed
        if (free := np.isnan(fixed)).all():
            return self
        scale = np.maximum(abs(fixed), np.where(np.isfinite(self.upper), abs(self.upper), 0))
        table.mention(
            np.maximum(self.lower - fixed, fixed - self.upper) > _ROUNDING * scale,
            f"Held at a {attribute} outside their limits, for which PyPSA would find no solution",
        )
        lower, upper = np.where(free, self.lower, fixed), np.where(free, self.upper, fixed)
        return Range(lower=lower, upper=upper)

    def times(self, sign: Floats) -> "Range":
        ends = sign * self.lower, sign * self.upper
        return Range(lower=np.minimum(*ends), upper=np.maximum(*ends))


def capacity(table: Component, attribute: str, nominal: Floats | None = None) -> Floats:
    """Return a capacity such as p_nom, or for an extendable asset what PyPSA built of it.

    `nominal` replaces the attribute's own values, as a transformer's type does.
    """
    if nominal is None:
        nominal = table.numbers(attribute, infinite=True)
    table.reject(nominal < 0, f"has a negative {attribute}. Use zero or more.")
    extendable = table.flags(f"{attribute}_extendable")
    if not extendable.any():
        return nominal
    optimal = np.maximum(table.numbers(f"{attribute}_opt", infinite=True), 0)
    chosen = table.numbers(f"{attribute}_set")
    # An asset that was added after the solve has the default of 0, even below its minimum.
    later = (optimal == 0) & ((table.numbers(f"{attribute}_min") > 0) | (chosen > 0))
    built = extendable & (table.snapshots.solved or optimal.any()) & ~later
    fixed = extendable & ~built & (chosen >= 0)
    why = "as the model has no extendable capacity"
    table.mention(built, f"Held at the {attribute}_opt that PyPSA built, at no capital cost, {why}")
    table.mention(fixed, f"Held at their {attribute}_set, at no capital cost, {why}")
    table.mention(extendable & ~built & ~fixed, f"Held at their {attribute}, {why}")
    return np.select([built, fixed], [optimal, chosen], nominal)


def share_of(size: Floats, share: Floats) -> Floats:
    """Return `size * share`, with zero for zero times infinity."""
    return np.where(share == 0, 0, size) * np.where(size == 0, 0, share)
