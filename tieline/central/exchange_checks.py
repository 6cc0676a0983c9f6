"""Check the result of `couple` or `split` before it is reported as converged."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupling_tolerances import PRICE_ROUNDING
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_numerics.trade.link_prices import open_directions
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.exchange_network import ExchangeNetwork

_ACCURACY = 1e-7
"""Allowed error, as a share of the trade or the welfare: 1000 times the methods' own rounding."""
_SUM_ROUNDING = 1e-13
"""Relative rounding of a sum over orders, which may far exceed the welfare or a net position."""


def check_outcome(
    outcome: Outcome,
    network: ExchangeNetwork,
    with_orders: Bools,
    reference: Callable[[], Coupled] | None,
) -> tuple[Outcome, dict[str, float]]:
    """Return the outcome, as stalled if its answer fails a check, and the welfare figures.

    Given a `reference`, the answer is also compared with the central optimum that it finds.
    """
    if not isinstance(answer := outcome.answer, Coupled):
        return outcome, {}
    values = {"welfare": answer.welfare(network.hours)}
    try:
        _check_clearing(network, answer, with_orders)
        if reference is not None:
            central = _solved_or_best(reference)
            _check_against_central(answer, central, network.hours)
            values["central_welfare"] = central.welfare(network.hours)
    except Stop as stop:
        return replace(outcome, status="stalled", message=str(stop), answer=None), {}
    return outcome, values


def _check_clearing(network: ExchangeNetwork, answer: Coupled, with_orders: Bools) -> None:
    """Raise `Stop` unless zones balance, limits hold, and prices suit the orders and the links.

    `with_orders` marks the zones whose export must be what they sell less what they buy. A period
    that stopped at the user's tolerance claims no valid prices, so they are not checked.
    """
    exchanges, cleared, unknowns = Exchanges(network), answer.cleared, answer.unknowns
    traded = (cleared.volume() + np.abs(answer.exports)).sum(axis=1)
    allowed = _ACCURACY * (traded + np.abs(unknowns).max(axis=1))
    zones = [f"zone {zone}" for zone in network.zones]

    def require(excess: Floats, limit: Floats, names: list[str], fault: str) -> None:
        """`excess` is by period and name."""
        if (failed := ~(excess <= limit)).any():
            period, which = np.argwhere(failed)[0]
            what = fault.format(names[which], f"{excess[period, which]:.3g}")
            raise Stop("stalled", f"A check failed in period {network.periods[period]}: {what}.")

    allowed_mw = allowed[:, np.newaxis]
    unsold = np.abs(cleared.sold - cleared.bought - answer.exports) * with_orders
    widened_mw = allowed_mw + _SUM_ROUNDING * (cleared.sold + cleared.bought) * with_orders
    require(unsold, widened_mw, zones, "the accepted orders of {} miss its net position by {} MW")
    uncarried = np.abs(unknowns @ exchanges.exports.T - answer.exports)
    require(uncarried, allowed_mw, zones, "the flows miss the net position of {} by {} MW")
    imbalances = np.abs(unknowns @ exchanges.balances.T)
    areas = ["the AC network"] * imbalances.shape[1]
    require(imbalances, allowed_mw, areas, "{} is out of balance by {} MW")
    _check_limits(exchanges, unknowns, allowed)

    prices = np.where(np.isfinite(answer.prices), answer.prices, np.nan)
    prices[stopped_early(answer)] = np.nan
    rounding = 4 * PRICE_ROUNDING * np.nan_to_num(np.abs(prices))
    outside = np.fmax(np.fmax(cleared.low - prices, prices - cleared.high), 0)
    require(outside, rounding, zones, "the price of {} is {} away from any that suits its orders")
    if (network.area < 0).all():
        links, periods = network.links, np.arange(len(prices))
        is_open = open_directions(links, periods, unknowns[:, : len(links.names)], allowed)
        rise = np.nan_to_num(prices[:, links.to_zone] - prices[:, links.from_zone])
        require(
            np.hstack([rise, -rise]) * is_open,
            np.tile(rounding[:, links.to_zone], 2),
            2 * list(links.names),
            "link {} is not full, though the prices at its ends differ by {}",
        )


def stopped_early(answer: Coupled) -> Bools:
    """Mark the periods that stopped at the user's tolerance, before any prices were valid."""
    assert answer.price_ranges is not None
    return np.asarray(np.isposinf(answer.price_ranges[0]).any(axis=1))


def _check_against_central(answer: Coupled, central: Coupled, hours: Floats) -> None:
    """Raise `Stop` unless the central optimum lies between the welfare and its bound."""
    welfare, optimum = answer.welfare(hours), central.welfare(hours)
    prices = np.where(np.isfinite(central.prices), central.prices, 0)
    money = hours @ (np.abs(prices) * central.cleared.volume()).sum(axis=1)
    central_gap = max(float(hours @ central.bound) - optimum, 0)
    miss = max(welfare - optimum - central_gap, optimum - max(float(hours @ answer.bound), welfare))
    if not miss <= _ACCURACY * abs(optimum) + _SUM_ROUNDING * money:
        raise Stop(
            "stalled",
            f"A check failed: the welfare is {welfare:.10g}, and the central optimum "
            f"{optimum:.10g}. They differ by {miss:.3g} more than the run's gap allows.",
        )


def _solved_or_best(solve: Callable[[], Coupled]) -> Coupled:
    """Return the optimum, or the best of a block search that was cut short, which brackets it."""
    try:
        return solve()
    except Stop as stop:
        if isinstance(stop.best, Coupled):
            return stop.best
        raise


def _check_limits(exchanges: Exchanges, unknowns: Floats, allowed: Floats) -> None:
    network = exchanges.network
    for period, name in enumerate(network.periods):
        excess = -exchanges.margins(period, unknowns[period]).min(axis=0)
        if not excess.max(initial=0) <= allowed[period]:
            elements = (network.elements.names[k] for k in exchanges.elements(period))
            worst = [*network.links.names, *elements][excess.argmax()]
            raise Stop(
                "stalled",
                f"A check failed in period {name}: the flow on {worst} is {excess.max():.3g} MW "
                "beyond its limit.",
            )
