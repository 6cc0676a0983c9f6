"""The optimisation problems that can be solved on a grid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.periods import Span

ModelName = Literal[
    "dispatch", "stochastic", "sequential", "sequential-kkt", "base", "secure", "redispatch"
]
"""A model's name in messages, stored runs and options."""


@dataclass(frozen=True, kw_only=True)
class Model:
    name: ModelName
    day_ahead: bool = False
    """True if a zonal schedule comes first, and each scenario is balanced against it, if need be
    by shedding load. Otherwise there is a single scenario, with renewables at their mean."""
    merit_order: bool = False
    """True if the day-ahead schedule must be what a market would clear, so offers are in steps."""
    kkt: bool = False
    """True if each zone holds the merit order itself, by the thesis' non-convex (3.44).
    Otherwise a zone solves the relaxation, and a search narrows it down with `RestrictPrices`."""
    staged: bool = False
    """True for a stage of a security-constrained run, which the zones have been set up for."""
    secure: bool = False
    """True if lines must stay within their emergency capacities after each outage."""
    moves: bool = False
    """True if units pay redispatch premiums for leaving the base case."""
    span: Span | None = None
    """The periods that are solved, if the case has any."""

    @staticmethod
    def named(name: ModelName) -> "Model":
        return _BY_NAME[name]

    @property
    def needs_search(self) -> bool:
        """True if a search over prices imposes the merit order."""
        return self.merit_order and not self.kkt

    @property
    def linked(self) -> bool:
        return self.span is not None and self.span.linked

    def probabilities(self, border: Border) -> Floats:
        """Return each block's weight in the cost. Linked periods take the place of scenarios."""
        if self.span is not None and self.span.linked:
            return self.span.shares
        return border.probabilities if self.day_ahead else np.ones(1)


DISPATCH = Model(name="dispatch")
STOCHASTIC = Model(name="stochastic", day_ahead=True)
SEQUENTIAL = Model(name="sequential", day_ahead=True, merit_order=True)
SEQUENTIAL_KKT = Model(name="sequential-kkt", day_ahead=True, merit_order=True, kkt=True)
BASE = Model(name="base", staged=True)
SECURE = Model(name="secure", staged=True, secure=True)
REDISPATCH = Model(name="redispatch", staged=True, secure=True, moves=True)
_BY_NAME = {
    model.name: model
    for model in (DISPATCH, STOCHASTIC, SEQUENTIAL, SEQUENTIAL_KKT, BASE, SECURE, REDISPATCH)
}
