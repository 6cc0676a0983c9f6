"""Market coupling by cutting planes: every reply bounds its market's welfare from above."""

import numpy as np

from tieline_coordinator.coupling.markets import Coupled, Markets
from tieline_coordinator.outcome import Stop

_SLACKS = (1e-7, 1e-5, 1e-3)
"""A smooth curve has single prices, which meet the others' only to within the LP's accuracy."""


def run(markets: Markets, tolerance: float | None) -> Coupled:
    """The markets must have replied once. A period is done when prices exist that suit every market
    and the network, which proves its optimum; or when its gap is within `tolerance`."""
    periods, zones = markets.everywhen, range(markets.least.shape[1])
    prices, bound = np.zeros(markets.least.shape), np.zeros(len(periods))
    while len(periods):
        models = [[markets.curve(period, zone) for zone in zones] for period in periods.tolist()]
        best = markets.exchanges.best(periods, [[curve for curve, _ in own] for own in models])
        for period, own, exports in zip(periods.tolist(), models, best.exports, strict=True):
            bound[period] = sum(
                top
                - curve.prices
                @ np.diff(np.minimum(np.r_[0, curve.widths.cumsum()], export - curve.start))
                for (curve, top), export in zip(own, exports, strict=True)
            )
        known = [markets.cut_count(period) for period in periods.tolist()]
        cleared = markets.ask(periods, best.exports)
        markets.move(periods, best.unknowns, cleared)

        welfare = markets.latest.welfare.sum(axis=1)
        gaps = (bound - welfare) / np.maximum(np.abs(welfare), 1)
        left = []
        for row, period in enumerate(periods.tolist()):
            learnt = markets.cut_count(period) > known[row]
            found = markets.price(period) if gaps[period] < 1e-9 or not learnt else None
            if found is None and not learnt:
                tries = (markets.price(period, slack) for slack in _SLACKS)
                found = next((near for near in tries if near is not None), None)
            if found is not None:
                prices[period], bound[period] = found, welfare[period]
            elif tolerance is not None and gaps[period] <= tolerance:
                prices[period] = best.prices[row]
            elif learnt:
                left.append(period)
            else:
                name = markets.exchanges.network.periods[period]
                raise Stop(
                    "stalled",
                    f"In period {name} the markets' replies fit no prices. Each market's price "
                    "must rise with its export, and be the slope of its welfare.",
                )
        gap = (bound.sum() - welfare.sum()) / max(abs(welfare.sum()), 1)
        markets.rounds.record(
            welfare=welfare.sum(), welfare_gap=max(gap, 0), periods_left=len(left)
        )
        periods = np.array(left, np.int64)
    return markets.settle(prices, bound)
