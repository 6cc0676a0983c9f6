"""The paper's iteration (15 to 19): redispatch at the markets' prices, within shrinking bands.

As printed, one band on generation serves all markets, and the iteration can stall far from the
optimum. Repaired, each market has its own band, on the volume traded, which is halved only when
that market loses more than its price predicted, and widened again after a run of gains.
"""

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.markets.coupling import cuts
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupled_markets import Markets
from tieline_coordinator.markets.coupling.exchanges import stall_on_solver_error
from tieline_numerics.trade.export_curves import Curve
from tieline_protocol.arrays import Floats

_NARROWEST_BAND = 1e-6
"""Least band, as a share of a market's volume. Bands only approach the optimum, so cuts finish."""
_LITERAL_SHORTFALL = 1e-6
"""The share of the welfare by which the literal rule may miss the optimum. Its bands end no
narrower, so no more can be asked of it."""
_WIDEST_BAND = 0.5
"""Initial and greatest band width (the paper's perc). Widths are shares of a market's volume."""
_RUN_OF_GAINS = 4
"""This many gains in a row show that the bands are too narrow for the distance that is left."""


@stall_on_solver_error()
def run(markets: Markets, literal: bool, tolerance: float | None) -> Coupled:
    """Iterate, then finish by cuts. The markets must have cleared without exchanges."""
    exchanges, latest, narrowest = markets.exchanges, markets.latest, tolerance or _NARROWEST_BAND
    widths, periods = np.full(markets.min_export.shape, _WIDEST_BAND), markets.all_periods
    gains = np.zeros(len(periods), np.int64)
    _start_within_limits(markets)
    while len(periods):
        prices = _middle(latest.low[periods], latest.high[periods])
        exports = markets.exports[periods]
        band = (widths * (latest.sold if literal else _sizes(markets)))[periods]
        start = np.minimum(np.maximum(exports - band, markets.min_export[periods]), exports)
        end = np.maximum(np.minimum(exports + band, markets.max_export[periods]), exports)
        curves = (
            [Curve(edges=row[:2], prices=row[2:]) for row in period]
            for period in np.stack([start, end, prices], axis=-1)
        )
        best = exchanges.best(periods, curves, markets.traded_alone[periods])
        cleared = markets.ask(periods, best.exports, best.unknowns)

        change, noise = cleared.welfare - latest.welfare[periods], markets.money_rounding()[periods]
        grew = change.sum(axis=1) > 2 * noise
        # A market that loses more than its price predicted has a kink within its band.
        misled = change < -prices * (best.exports - exports) - 2 * noise[:, np.newaxis]
        markets.move(periods, best.unknowns, cleared, np.flatnonzero(grew))
        shrink = (misled | literal) & (widths[periods] >= narrowest) & ~grew[:, np.newaxis]
        widths[periods] /= 1 + shrink
        gains[periods] = (gains[periods] + 1) * grew
        if not literal:
            crawling = gains >= _RUN_OF_GAINS
            widths[crawling] = np.minimum(2 * widths[crawling], _WIDEST_BAND)
        markets.rounds.record(
            welfare=markets.welfare(),
            largest_move=np.abs(best.exports - exports).max(),
            periods_left=len(periods),
        )
        periods = periods[grew | shrink.any(axis=1)]
    # The bands end near a kink but not on it, where no prices would suit every order.
    reached, priced = markets.welfare(), cuts.run(markets, None)
    optimum, noise = priced.welfare(markets.hours), 2 * markets.hours @ markets.money_rounding()
    if literal and optimum > reached + _LITERAL_SHORTFALL * abs(reached) + noise:
        digits = ".2f" if abs(optimum - reached) >= 1 else ".9g"
        raise Stop(
            "stalled",
            f"The literal rule stopped at a welfare of {reached:{digits}}, short of the optimum of "
            f"{optimum:{digits}}. Use the repaired rule, or the method cuts.",
        )
    return priced


def _start_within_limits(markets: Markets) -> None:
    """Move to the least feasible exchange in the periods in which some flow is forced."""
    exchanges = markets.exchanges
    beyond = [(exchanges.margins(p, row) < 0).any() for p, row in enumerate(markets.unknowns)]
    must_trade = ((markets.min_export > 0) | (markets.max_export < 0)).any(axis=1)
    periods = np.flatnonzero(np.array(beyond) | must_trade)
    if len(periods):
        least, most = markets.min_export[periods], markets.max_export[periods]
        curves = (
            [Curve(edges=edges, prices=np.array([-1.0, 1.0])) for edges in period]
            for period in np.stack([least, np.clip(0.0, least, most), most], axis=-1)
        )
        best = exchanges.best(periods, curves, markets.traded_alone[periods])
        markets.move(periods, best.unknowns, markets.ask(periods, best.exports, best.unknowns))
        markets.rounds.record(welfare=markets.welfare())


def _sizes(markets: Markets) -> Floats:
    """Return the MW that each market could trade, capped at the total turnover. While that is zero,
    the cap is the smallest market's size."""
    offered = np.maximum(markets.max_export, -markets.min_export)
    smallest = np.where(offered > 0, offered, np.inf).min(axis=1)
    traded = markets.latest.volume().sum(axis=1)
    return np.asarray(np.minimum(offered, np.where(traded > 0, traded, smallest)[:, np.newaxis]))


def _middle(low: Floats, high: Floats) -> Floats:
    """Return the midpoint of each price interval, or the finite end of a one-sided one."""
    ends = np.where(np.isfinite([low, high]), [low, high], [high, low])
    return np.asarray(np.where(np.isfinite(ends), ends, 0).mean(axis=0))
