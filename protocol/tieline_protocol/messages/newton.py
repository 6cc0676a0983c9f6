"""An interior-point step in three rounds: condense, predict, correct.

Border vectors are laid out as the zone's coupling vector, in per unit. Prices are in units of the
run's price scale, and money in those times one per unit of power.
"""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats, Ints, Limit
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Level, Reply, Request

MAX_BORDER_VALUE = 1e4
"""No flow or angle of a solution is taken to exceed this, in per unit and radians."""


def block_pattern(groups: Ints) -> tuple[Ints, Ints]:
    """Return the rows and columns of the upper triangle of each group's block, group by group."""
    rows, columns = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        row, column = np.triu_indices(len(members))
        rows.append(members[row])
        columns.append(members[column])
    return np.concatenate(rows), np.concatenate(columns)


def across_size(periods: int, width: int) -> int:
    """Return the input length of `across_strips`, with `width` border values in each period."""
    return width * width * periods * (periods + 1) // 2


def across_strips(packed: Floats, periods: int, width: int) -> list[Floats]:
    """Return views of a packed symmetric matrix: each period's rows, up to its own columns."""
    parts = (packed[across_size(k, width) : across_size(k + 1, width)] for k in range(periods))
    return [part.reshape(width, (k + 1) * width) for k, part in enumerate(parts)]


class SparsityPattern(Reply, wire_name="Outline"):
    groups: Ints
    """The island of the zone that each of a scenario's border values touches."""
    price: float = 0.0
    """Unused. Transcripts whose `Equivalent` has no scale hold a typical price here."""


class ReportSparsity(Request, reply=SparsityPattern, is_round=True, wire_name="ReportOutline"):
    discloses = "which of its ties are joined through its grid"


class Condensed(Reply):
    """The zone's Newton system with everything but its border values eliminated.

    The matrix is block diagonal, plus raising' raising, minus lowering' lowering. Those two terms
    are how the day-ahead stage links the scenarios, and have no rows without one.
    """

    links: Floats
    """The diagonal for the day-ahead values."""
    blocks: Floats
    """The diagonal blocks: for each scenario, the entries at `block_pattern(groups)`."""
    raising: Floats
    lowering: Floats
    rhs: Floats
    """The predictor's right-hand side."""
    gradient: Floats
    """The gradient of the zone's Lagrangian. Its sum over the zones vanishes at the optimum."""
    cost: float
    """The zone's cost in currency per hour, which is also the unit of the next two fields."""
    bound: float
    """The zone's part of a lower bound on the optimal cost."""
    residual_cost: float
    """The cost of closing the primal residuals at the current prices."""
    primal_residual: float
    """The largest primal residual, in MW."""
    dual_residual: float
    """The largest dual residual, in currency per MWh."""
    across: Floats | None = None
    """The terms that storage and ramps add to the matrix, packed for `across_strips`."""


class Start(Request, reply=Condensed, is_round=True):
    """Take a starting point at which all border values are zero, and condense there."""

    discloses = "each round, its cost, its border prices and their sensitivity to every border flow"
    level = Level.SOLVE
    price_scale: float
    """The base price, in currency per MWh."""
    power_scale: float = 100.0
    """The base power, in MW."""

    def __post_init__(self) -> None:
        if min(self.price_scale, self.power_scale) <= 0:
            raise ValueError("a scale is not positive")


class Advance(Request, reply=Condensed, is_round=True):
    """Move this far along one of the corrected directions, and condense there."""

    discloses = Start.discloses
    direction: int
    """An index into `Correct.weights`."""
    primal: float
    dual: float
    """The step lengths, of which 1 is the full Newton step."""
    dual_direction: int | None = None
    """The direction for the duals, if it is not that of the primal variables."""
    aim: float = 0.0
    """The next predictor's target for the product of each slack and its multiplier."""
    damping: float = 0.0
    """Curvature that is added to every variable in the next step, which shortens the step."""
    regularisation: float = 1.0
    """The next step's dual regularisation, as a multiple of the zone's minimum."""


class Predicted(Reply):
    primal: Limit
    dual: Limit
    """The longest steps that keep the slacks, and their multipliers, positive."""
    complementarity: Floats
    """Matrix C: after steps p and d, the sum of slack times multiplier is [1, p] . C . [1, d]."""
    pairs: float
    """The number of products in that sum, each weighted by its scenario's probability."""
    rhs: Floats
    """More right-hand sides: a unit of centring, Mehrotra's second-order term, and refinement."""


class Predict(Request, reply=Predicted, is_round=True):
    """Complete the predictor from its step in the zone's border values."""

    discloses = Start.discloses
    step: Floats


@dataclass(frozen=True, eq=False)
class Certificate(Record, wire_name="Ray"):
    """Any feasible point has excess <= border . (its coupling vector), summed over the zones."""

    excess: float
    border: Floats
    largest: float
    """The largest weight that this inequality puts on a power balance."""


class Corrected(Reply):
    lengths: Floats
    """The longest primal and dual steps for each direction, capped at 2."""
    ray: Certificate
    """A dual ray, which may prove the case infeasible."""


class Correct(Request, reply=Corrected, is_round=True):
    """Form one direction per weight: predictor + centring + weight * second-order term."""

    discloses = Start.discloses
    centring: float
    steps: Floats
    """The border steps of all but the second-order term together, and of that term."""
    weights: Floats
