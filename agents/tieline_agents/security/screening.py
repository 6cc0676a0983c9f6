"""Holds flows against every outage, a block of outages at a time."""

from collections.abc import Iterator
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
    """As `OutageFactors` counts them."""
    factor: Floats
    mw: Floats
    """Signed, like the line's flow."""

    def heaviest(self, count: int) -> "Loadings":
        """So many for each line in each period."""
        order = np.lexsort((-np.abs(self.mw), self.line, self.period))
        keys = np.column_stack([self.period, self.line])[order]
        kept = np.ones(len(order), np.bool_)
        kept[count:] = (keys[count:] != keys[: max(len(keys) - count, 0)]).any(axis=1)
        return self.take(order[kept])


def heaviest_loadings(
    factors: OutageFactors, flows: Floats, lost_flows: Floats, floor: Floats, count: int
) -> Loadings:
    """So many for each line, of those above `floor`. Like `flows`, it is by period and line."""
    unlimited = np.full(floor.shape, np.inf)
    return _joined(_by_block(factors, flows, lost_flows, floor, count, unlimited)).heaviest(count)


def heaviest_and_all(
    factors: OutageFactors, flows: Floats, lost_flows: Floats, floor: Floats, limits: Floats
) -> tuple[Loadings, Loadings]:
    """Each line's heaviest above `floor`, and every loading above `limits`, which are no lower."""
    found = _joined(_by_block(factors, flows, lost_flows, floor, 1, limits))
    return found.heaviest(1), found.take(np.abs(found.mw) > limits[found.period, found.line])


def worst_overloads(loadings: Loadings, limits: Floats) -> Floats:
    """MW by period and line, like `limits`."""
    worst, place = np.zeros(limits.shape), (loadings.period, loadings.line)
    np.maximum.at(worst, place, np.abs(loadings.mw) - limits[place])
    return worst


def _joined(blocks: Iterator[Loadings]) -> Loadings:
    parts = [Loadings.empty(), *blocks]
    return Loadings(**{n: np.concatenate([vars(one)[n] for one in parts]) for n in vars(parts[0])})


def _by_block(
    factors: OutageFactors,
    flows: Floats,
    lost_flows: Floats,
    floor: Floats,
    most: int,
    limits: Floats,
) -> Iterator[Loadings]:
    """Of those above `floor`: each line's `most` heaviest in the block, and all above `limits`."""
    lines = np.flatnonzero(np.isfinite(floor).any(axis=0))
    room = (floor - np.abs(flows))[:, lines]
    for outages, block in factors.blocks(lines):
        lost = lost_flows[:, outages]
        largest_change = (np.abs(block) * np.abs(lost).max(axis=0)).max(axis=1)
        for period, own in enumerate(room):
            at_risk = np.flatnonzero(largest_change > own)
            after = flows[period, lines[at_risk], np.newaxis] + block[at_risk] * lost[period]
            size = np.abs(after)
            above = size > floor[period, lines[at_risk], np.newaxis]
            if most < len(outages):
                heaviest = np.zeros(above.shape, np.bool_)
                np.put_along_axis(heaviest, np.argpartition(-size, most)[:, :most], True, axis=1)
                above &= heaviest | (size > limits[period, lines[at_risk], np.newaxis])
            rows, columns = np.nonzero(above)
            factor = block[at_risk[rows], columns]
            yield Loadings(
                period=np.full(len(rows), period),
                line=lines[at_risk[rows]],
                outage=outages[columns],
                factor=np.where(np.abs(factor) > NO_EFFECT, factor, 0.0),
                mw=after[rows, columns],
            )
