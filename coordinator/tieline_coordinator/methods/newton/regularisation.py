"""Adapt the zones' dual regularisation to the rounding that Newton steps leave at the border.

A zone whose units are all at their limits cannot follow a move of its border. Its condensed matrix
then has entries as large as the inverse of the regularisation, while other directions have almost
no curvature. Rounding in the large entries swamps those directions, and the zones' border prices
drift apart. More regularisation caps the large entries, but leaves an error in the zones' rows. So
each step's two errors are measured, and the regularisation moves to shrink the larger.
"""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.messages.newton import Advance

_MAX_FACTOR = 1e4
"""Cap on the multiple of the zones' least regularisation."""
_MAX_ROUNDING_SHARE = 1e-2
"""Share of the duality gap that rounding may reach. One good step cuts the gap to this share."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals:
    """The errors of an iterate. Each scalar is a multiple of its tolerance."""

    gradient: Floats
    """The sum of the zones' gradients, by shared value, in per unit."""
    weights: Floats
    """The multiple of the allowed gap that one per unit of each gradient adds to the gap."""
    zone_gap: float
    """The duality gap within the zones, which leaves out the part due to `gradient`."""
    primal: float
    """The largest residual of a row."""
    residual_cost: float
    """The cost of closing the rows' residuals."""


def adapted_regularisation(step: Advance, before: Residuals, after: Residuals) -> float:
    """Return the next step's factor on the regularisation, given the residuals around `step`."""
    # An exact step shrinks each residual in proportion to its length. The rest is its own error.
    rounding = float(np.abs(after.gradient - (1 - step.dual) * before.gradient) @ after.weights)
    row_error = after.primal - (1 - step.primal) * before.primal
    gap = max(after.zone_gap, 1)
    if rounding > max(_MAX_ROUNDING_SHARE * gap, row_error):
        return min(step.regularisation * (100 if rounding > gap else 10), _MAX_FACTOR)
    if row_error > max(rounding, 1) or after.residual_cost > max(rounding, gap):
        return max(step.regularisation / 10, 1.0)
    return step.regularisation
