"""The periods of a run. Only their names, lengths and weights are public."""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.codec import Record


def averaging_weights(weights: Floats) -> Floats:
    """Return the periods' weights for a mean. If all are zero, the periods count equally."""
    return weights if weights.any() else np.ones(len(weights))


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodList(Record):
    names: tuple[str, ...]
    hours: Floats
    weights: Floats
    """The hours for which each period's cost counts."""

    def __post_init__(self) -> None:
        if not self.hours.shape == self.weights.shape == (len(self.names),) or not self.names:
            raise ValueError("there must be hours and a weight for each period")
        if (self.hours <= 0).any() or (self.weights < 0).any():
            raise ValueError("hours must be positive, and weights zero or more")

    def __len__(self) -> int:
        return len(self.names)

    def windows(self, length: int) -> list["Span"]:
        """Split the periods into linked spans of `length` periods. The last may be shorter."""
        spans = []
        for start in range(0, len(self), length):
            weights = averaging_weights(self.weights[start : start + length])
            shares = weights / weights.sum()
            # The methods scale a period's rows by its share, so one without weight needs a share
            # too. It adds nothing to the mean cost, as the model leaves its costs out.
            shares[shares == 0] = 1 / np.count_nonzero(shares)
            spans.append(Span(start=start, shares=shares, linked=True))
        return spans

    def describe(self, span: "Span") -> str:
        names = self.names[span.rows]
        return f"Period {names[0]}" if len(names) == 1 else f"Periods {names[0]} to {names[-1]}"


@dataclass(frozen=True, eq=False)
class Span(Record):
    """The consecutive periods of one problem, which minimises their mean cost per hour."""

    start: int
    shares: Floats
    """Each period's part of the span's weight. One without weight has the mean of the others."""
    linked: bool
    """True if storage and ramps apply, carried on from the span before. If not, one period only."""

    def __post_init__(self) -> None:
        count = self.shares.size
        if self.start < 0 or self.shares.ndim != 1 or not count or (self.shares <= 0).any():
            raise ValueError("a span needs periods, with positive shares")
        if count > 1 and not self.linked:
            raise ValueError("periods that nothing links are spans of their own")

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.shares))
