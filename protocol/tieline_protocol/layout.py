"""The layout of a zone's coupling vector: the values on which it must agree with its neighbours.

    | day-ahead values, period by period | a block for each period and scenario |

A period's day-ahead values are the zone's export on each of its links. Under the KKT conditions
each link's ATC follows, and then its price, both signed like the export. A block is the zone's
export on each of its ties, then a voltage-law value for each AC tie, and last the lost flows of
outages, which come to be shared during a run.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tieline_protocol.arrays import Ints
from tieline_protocol.border import Border
from tieline_protocol.model import Model

Coupling = Literal["flow", "ward", "angle"]
"""The voltage-law value at a tie's midpoint: none (3.25), its Ward injection, or its angle."""


class CouplingParts(NamedTuple):
    """Views of a vector, or of several along the last axis."""

    day_ahead: NDArray[Any]
    blocks: NDArray[Any]
    """The blocks, with a row for each."""


@dataclass(frozen=True, kw_only=True)
class CouplingLayout:
    """The number of values of each kind in one zone's coupling vector."""

    links: int
    values_per_link: int
    """A link has 0 values without a day-ahead stage, 3 under the KKT conditions, and else 1."""
    ties: int
    voltage_laws: int
    scenarios: int
    periods: int = 1
    lost_flows: int = 0

    @staticmethod
    def of(model: Model, coupling: Coupling, border: Border) -> "CouplingLayout":
        """`border` has the zone's own ties only."""
        return CouplingLayout(
            links=len(border.links),
            values_per_link=3 if model.kkt else int(model.day_ahead),
            ties=len(border.ties),
            voltage_laws=0 if coupling == "flow" else border.ac_count,
            scenarios=len(border.probabilities) if model.day_ahead else 1,
            periods=len(model.span.shares) if model.span else 1,
        )

    @property
    def day_ahead_size(self) -> int:
        return self.periods * self.values_per_link * self.links

    @property
    def block_count(self) -> int:
        return self.periods * self.scenarios

    @property
    def block_size(self) -> int:
        return self.tie_values + self.lost_flows

    @property
    def tie_values(self) -> int:
        return self.ties + self.voltage_laws

    @property
    def size(self) -> int:
        return self.day_ahead_size + self.block_count * self.block_size

    @property
    def link_of_value(self) -> Ints:
        """The zone's link to which each day-ahead value belongs."""
        return np.tile(np.arange(self.links), self.periods * self.values_per_link)

    @property
    def tie_of_value(self) -> Ints:
        """The zone's tie to which each of a block's `tie_values` belongs. AC ties come first."""
        return np.concatenate([np.arange(self.ties), np.arange(self.voltage_laws)])

    @property
    def prices(self) -> Ints:
        """The positions that hold a price. The others hold MW, or an angle."""
        shape = self.periods, self.values_per_link, self.links
        return np.arange(self.day_ahead_size).reshape(shape)[:, 2:].ravel()

    def sharing(self, lost_flows: int) -> "CouplingLayout":
        """Return the layout with this many lost flows in each block."""
        return replace(self, lost_flows=lost_flows)

    def split(self, vector: NDArray[Any]) -> CouplingParts:
        first = self.day_ahead_size
        shape = *vector.shape[:-1], self.block_count, self.block_size
        return CouplingParts(vector[..., :first], vector[..., first:].reshape(shape))

    def join(self, day_ahead: ArrayLike, blocks: ArrayLike) -> NDArray[Any]:
        """Join the parts into a vector. One value may stand for a part, and one block for all."""
        day_ahead = np.broadcast_to(day_ahead, self.day_ahead_size)
        blocks = np.broadcast_to(blocks, (self.block_count, self.block_size))
        return np.concatenate([day_ahead, blocks.ravel()])
