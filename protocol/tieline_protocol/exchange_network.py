"""The public network between markets, in every period."""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Bools, Floats, Ints, Limits
from tieline_protocol.codec import Record


@dataclass(frozen=True, eq=False)
class Links(Record):
    """Connections whose flow is chosen, within a capacity in each direction."""

    names: tuple[str, ...]
    from_zone: Ints
    to_zone: Ints
    forward: Limits
    """Capacity in MW by period and link, like `backward`. A negative one forces a reverse flow."""
    backward: Limits

    def incidence(self, zone_count: int) -> Floats:
        """Return the zones-by-links matrix that turns link flows into net exports."""
        zones = np.eye(zone_count)
        return np.asarray(zones[:, self.from_zone] - zones[:, self.to_zone])

    def forced(self) -> Floats:
        """Return the flow nearest to zero that the capacities allow, in MW by period and link."""
        return np.asarray(np.clip(0.0, -self.backward, self.forward))


@dataclass(frozen=True, eq=False)
class Elements(Record):
    """Lines, or the rows of a flow-based domain: lower <= base + ptdf . positions <= upper."""

    names: tuple[str, ...]
    period: Ints
    """Each row's period, or -1 for a row that holds in every period."""
    ptdf: Floats
    """MW of flow per MW of net position, by row and zone."""
    base: Floats
    """The flow at zero net positions. Like the two limits, it is in MW."""
    lower: Limits
    upper: Limits


@dataclass(frozen=True, eq=False)
class ExchangeNetwork(Record):
    """A zone's net export is its position in its AC area, if it has one, plus its link exports."""

    zones: tuple[str, ...]
    periods: tuple[str, ...]
    links: Links
    elements: Elements
    area: Ints
    """Each zone's AC area, or -1. The positions in an area sum to zero."""
    links_carry_area: bool = False
    """True if links inside an area carry its positions, and so add no capacity to it."""
    stated_hours: Floats | None = None
    """The length of each period. None means one hour each."""

    @property
    def hours(self) -> Floats:
        return np.ones(len(self.periods)) if self.stated_hours is None else self.stated_hours

    def joined(self) -> Bools:
        """Return a mask of the zones that are in an AC area or at the end of a link."""
        joined = self.area >= 0
        joined[np.r_[self.links.from_zone, self.links.to_zone]] = True
        return joined
