"""Market coupling by cutting planes: every reply bounds its market's welfare from above."""

import numpy as np

from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupled_markets import Markets
from tieline_coordinator.markets.coupling.exchanges import BestExchange, stall_on_solver_error
from tieline_coordinator.markets.coupling.pricing import Pricing
from tieline_protocol.arrays import Floats, Ints

_WORTH_PRICING = 1e-9
"""Relative gap above which no valid prices can exist, so that the pricing step is skipped."""


def run(markets: Markets, tolerance: float | None) -> Coupled:
    return markets.settle(*solve(markets, tolerance))


@stall_on_solver_error()
def solve(markets: Markets, tolerance: float | None) -> tuple[list[Pricing], Floats]:
    """Return each period's prices and welfare bound. The markets must have replied once.

    A period is done when prices exist that suit every market and the network, which proves its
    optimum; or when its gap is within `tolerance`.
    """
    periods, bound = markets.all_periods, np.zeros(len(markets.all_periods))
    pricings: dict[int, Pricing] = {}
    while len(periods):
        curves = ([envelope.curve for envelope in markets.envelopes[p]] for p in periods.tolist())
        best = markets.exchanges.best(periods, curves, markets.traded_alone[periods])
        bound[periods] = _bounds(markets, periods, best)
        markets.move(periods, best.unknowns, markets.ask(periods, best.exports, best.unknowns))

        welfare = markets.latest.welfare.sum(axis=1)
        gaps, size = bound - welfare, np.abs(welfare)
        # The bound allows for its own rounding, and for that of replies from either side.
        closed = gaps <= _WORTH_PRICING * size + 8 * markets.money_rounding()
        within = gaps <= tolerance * size if tolerance is not None else np.zeros_like(closed)
        # Prices are tried where the gap is small, or where another round would add nothing.
        candidates = periods[(closed | within | ~markets.envelope_changed)[periods]]
        needs_round = markets.raise_rounding_cap(candidates)
        for period, coarser in zip(candidates.tolist(), needs_round, strict=True):
            changed = markets.envelope_changed[period]
            rounded = not coarser or markets.rounded_enough(period)
            exact = rounded and (markets.on_corners[period] or not changed)
            if (exact or within[period]) and (pricing := markets.price(period)):
                pricings[period], bound[period] = pricing, welfare[period]
            elif within[period] and not closed[period]:
                # No prices are valid yet. The LP's stand in, and crossed ranges mark them.
                duals = best.prices[np.searchsorted(periods, period)]
                infinite = np.full(len(duals), np.inf)
                pricings[period] = Pricing(prices=duals, lowest=infinite, highest=-infinite)
            elif not changed and not coarser:
                raise markets.stall(period, "the markets' replies fit no prices")
        periods = np.array([p for p in periods.tolist() if p not in pricings], np.int64)
        gap, total = max(markets.hours @ (bound - welfare), 0), markets.welfare()
        markets.rounds.record(
            welfare=total,
            welfare_gap=gap / abs(total) if total else np.inf if gap else 0.0,
            periods_left=len(periods),
        )
    return [pricings[period] for period in markets.all_periods.tolist()], bound


def _bounds(markets: Markets, periods: Ints, best: BestExchange) -> Floats:
    """Return the upper bound on each period's welfare. A market that names no price cannot move."""
    terms = markets.latest.welfare[periods]
    for row, period in enumerate(periods.tolist()):
        points = zip(best.exports[row].tolist(), best.prices[row].tolist(), strict=True)
        for zone, point in enumerate(points):
            if (term := markets.envelopes[period][zone].bound(*point)) is not None:
                terms[row, zone] = term
    return np.asarray(terms.sum(axis=1))
