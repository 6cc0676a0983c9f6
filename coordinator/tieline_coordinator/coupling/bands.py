"""The paper's iteration (15 to 19): redispatch at the markets' prices, within shrinking bands.

As printed, one band on generation serves all markets, and the iteration can stall far from the
optimum. Repaired, each market has its own band, on its size, which is halved only when that market
loses more than its price foretold.
"""

import numpy as np

from tieline_coordinator.coupling import cuts
from tieline_coordinator.coupling.exchanges import Curve
from tieline_coordinator.coupling.markets import Coupled, Markets
from tieline_coordinator.outcome import Stop
from tieline_protocol.arrays import Floats

_FIRST_PERC = 0.5
_LAST_PERC = 1e-6


def run(markets: Markets, literal: bool, tolerance: float | None) -> Coupled:
    """The markets must have cleared alone."""
    exchanges, latest, last = markets.exchanges, markets.latest, tolerance or _LAST_PERC
    perc = np.full(markets.least.shape, _FIRST_PERC)
    # A band can only start from an exchange that the network allows.
    periods = np.array(
        [p for p in markets.everywhen.tolist() if (exchanges.limits(p)[1] >= 0).all()], np.int64
    )
    while len(periods):
        prices, exports = (
            _middle(latest.low[periods], latest.high[periods]),
            markets.exports[periods],
        )
        size = latest.sold if literal else np.maximum(markets.most, -markets.least)
        band = (perc * size)[periods]
        start = np.minimum(np.maximum(exports - band, markets.least[periods]), exports)
        widths = np.maximum(np.minimum(exports + band, markets.most[periods]), exports) - start
        curves = [
            [Curve(own[0], own[1:2], own[2:]) for own in period]
            for period in np.stack([start, widths, prices], axis=-1)
        ]
        best = exchanges.best(periods, curves)
        cleared = markets.ask(periods, best.exports)

        change = cleared.welfare - latest.welfare[periods]
        noise = 1e-12 * np.abs(latest.welfare[periods]).sum(axis=1) + 1e-9
        grew = change.sum(axis=1) > noise
        misled = change < -prices * (best.exports - exports) - noise[:, np.newaxis]
        markets.move(periods, best.unknowns, cleared, np.flatnonzero(grew))
        shrink = (misled | literal) & (perc[periods] >= last) & ~grew[:, np.newaxis]
        perc[periods] /= 1 + shrink
        markets.rounds.record(
            welfare=latest.welfare.sum(),
            largest_move=np.abs(best.exports - exports).max(),
            periods_left=len(periods),
        )
        periods = periods[grew | shrink.any(axis=1)]
    # The bands end near a kink but not on it, where no prices would suit every order.
    reached, priced = latest.welfare.sum(), cuts.run(markets, None)
    if literal and (optimum := priced.cleared.welfare.sum()) > reached + 1e-6 * max(
        abs(reached), 1
    ):
        raise Stop(
            "stalled",
            f"The literal rule stopped at a welfare of {reached:.2f}, short of the optimum of "
            f"{optimum:.2f}. Use the repaired rule, or the method cuts.",
        )
    return priced


def _middle(low: Floats, high: Floats) -> Floats:
    """Of a one-sided interval, its end."""
    ends = np.where(np.isfinite([low, high]), [low, high], [high, low])
    return np.asarray(np.where(np.isfinite(ends), ends, 0).mean(axis=0))
