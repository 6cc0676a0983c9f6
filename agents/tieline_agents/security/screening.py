"""Screen flows against every outage, a block of outages at a time."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.rows import Rows
from tieline_agents.security.factors import NO_EFFECT, OutageFactors
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Loadings(Rows):
    """Flows after outages."""

    period: Ints
    line: Ints
    outage: Ints
    """The outage's number in `OutageFactors`."""
    factor: Floats
    mw: Floats
    """The flow after the outage, signed like the line's flow."""

    def heaviest(self, count: int) -> "Loadings":
        """Return the `count` heaviest loadings of each line in each period."""
        order = np.lexsort((-np.abs(self.mw), self.line, self.period))
        keys = np.column_stack([self.period, self.line])[order]
        kept = np.ones(len(order), np.bool_)
        kept[count:] = (keys[count:] != keys[: max(len(keys) - count, 0)]).any(axis=1)
        return self.take(order[kept])

    def beyond(self, limits: Floats) -> "Loadings":
        """Return the loadings that exceed `limits`, which are in MW by period and line."""
        return self.take(np.abs(self.mw) > limits[self.period, self.line])


def worst_overloads(loadings: Loadings, limits: Floats) -> Floats:
    """Return each line's worst overload in MW, by period and line like `limits`."""
    worst, place = np.zeros(limits.shape), (loadings.period, loadings.line)
    np.maximum.at(worst, place, np.abs(loadings.mw) - limits[place])
    return worst


def screened_loadings(
    factors: OutageFactors,
    flows: Floats,
    lost_flows: Floats,
    floor: Floats,
    count: int,
    limits: Floats,
) -> Loadings:
    """Return loadings above `floor`: at least each line's `count` heaviest, and all above `limits`.

    Arrays are by period and line, and `limits` are no lower than `floor`.
    """
    lines = np.flatnonzero(np.isfinite(floor).any(axis=0))
    margins = (floor - np.abs(flows))[:, lines]
    parts = []
    for outages, block in factors.blocks(lines):
        lost = lost_flows[:, outages]
        largest_change = (np.abs(block) * np.abs(lost).max(axis=0)).max(axis=1)
        for period, margin in enumerate(margins):
            at_risk = np.flatnonzero(largest_change > margin)
            after = flows[period, lines[at_risk], np.newaxis] + block[at_risk] * lost[period]
            size = np.abs(after)
            above = size > floor[period, lines[at_risk], np.newaxis]
            if count < len(outages):
                heaviest = np.zeros(above.shape, np.bool_)
                np.put_along_axis(heaviest, np.argpartition(-size, count)[:, :count], True, axis=1)
                above &= heaviest | (size > limits[period, lines[at_risk], np.newaxis])
            rows, columns = np.nonzero(above)
            factor = block[at_risk[rows], columns]
            part = Loadings(
                period=np.full(len(rows), period),
                line=lines[at_risk[rows]],
                outage=outages[columns],
                factor=np.where(np.abs(factor) > NO_EFFECT, factor, 0.0),
                mw=after[rows, columns],
            )
            parts.append(part)
    return Loadings.empty().join(*parts)
