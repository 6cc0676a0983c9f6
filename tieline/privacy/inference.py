"""Infer points of an operator's marginal-cost curve, as a curious coordinator could."""

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages import admm, markets, newton, security, sequential, zones
from tieline_protocol.messages.base import Message, Reply, Request
from tieline_protocol.scale import typical

_SAME_PRICE = 4e-6
"""Relative difference within which two prices count as equal: 1e-4 on a price of 25."""

Points = dict[tuple[str, float, float], None]
"""An ordered set of points, each a place, a net export in MW, and a price."""


class NewtonIterate:
    """Rebuilds a zone's coupling vector in each Newton round, from the moves sent to the zone."""

    def __init__(self) -> None:
        self.units = newton.Start(1.0)
        self._values = np.empty(0)
        self._corrected: newton.Correct | None = None

    def follow(self, request: Message, reply: Message) -> Floats | None:
        """Return the coupling vector in MW, if this exchange starts or advances the solve."""
        match request, reply:
            case newton.Start(), newton.Condensed():
                self.units, self._values = request, np.zeros(len(reply.rhs))
                return self.units.power_scale * self._values
            case newton.Correct(), _:
                self._corrected = request
            case newton.Advance(), newton.Condensed() if self._corrected is not None:
                base, second = self._corrected.steps
                step = base + self._corrected.weights[request.direction] * second
                self._values = self._values + request.primal * step
                return np.asarray(self.units.power_scale * self._values)
        return None


class RevealedCurve:
    """Follows one agent's exchanges in one solve, and adds to its `points`."""

    def __init__(self, points: Points, periods: tuple[str, ...]) -> None:
        self._points, self._periods = points, periods
        self._opened: zones.Open | None = None
        self._lost_flows = 0
        self._newton = NewtonIterate()

    def follow(self, request: Request, reply: Reply) -> None:
        iterate = self._newton.follow(request, reply)
        match request, reply:
            case zones.Open(), _:
                self._opened, self._lost_flows = request, 0
            case security.AddOutageLimits(), _:
                self._lost_flows = request.own.size + request.foreign.size
            case admm.Propose(ignore_costs=False), admm.Proposal(values):
                self._at_ties(values, marginal_costs(request, values, self._layout))
            case newton.Advance(), newton.Condensed() if iterate is not None:
                power, price = self._newton.units.power_scale, self._newton.units.price_scale
                # Only near the optimum is an interior point on the zone's own curve.
                if abs(reply.cost - reply.bound) < 1e-4 * max(abs(reply.cost), power * price / 1e3):
                    self._at_ties(iterate, price * reply.gradient)
            case _, sequential.PriceInterval():
                for price in (reply.low, reply.high, reply.clearing):
                    self._add("day-ahead", np.nan, price)
            case markets.OpenMarket(), _:
                self._periods = request.periods
            case markets.Clear(), markets.Cleared():
                for prices in (reply.low, reply.high):
                    points = zip(request.periods, request.exports, prices, strict=True)
                    for period, export, price in points:
                        self._add(f"period {self._periods[period]}", export, price)

    @property
    def _layout(self) -> CouplingLayout:
        assert self._opened is not None
        return self._opened.layout.sharing(self._lost_flows)

    def _at_ties(self, values: Floats, marginal: Floats) -> None:
        assert self._opened is not None
        border, layout = self._opened.border, self._layout
        exports = layout.split(values).blocks[:, : layout.ties].sum(axis=1)
        prices = tie_prices(self._opened, layout, marginal)
        span = self._opened.span
        when = [f" in period {name}" for name in self._periods[span.rows]] if span else [""]
        for block, (export, row) in enumerate(zip(exports, prices, strict=True)):
            for tie, price in zip(border.ties, row, strict=True):
                self._add(f"tie {tie.name}{when[block // layout.scenarios]}", export, price)

    def _add(self, place: str, export: float, price: float) -> None:
        if np.isfinite(price):
            mw = np.nan if np.isnan(export) else float(f"{export:.6g}")
            self._points[place, mw, float(f"{price:.8g}")] = None


def marginal_costs(request: admm.Propose, values: Floats, layout: CouplingLayout) -> Floats:
    """Return the gradient of the zone's cost at its proposal, which cancels the ADMM terms'."""
    root = np.sqrt(request.penalties)
    pull = root * (values - request.targets)
    if request.metric is not None and request.metric.size:
        blocks = layout.split(pull).blocks
        blocks[:] = blocks @ request.metric
    return np.asarray(-request.multipliers - root * pull)


def tie_prices(opened: zones.Open, layout: CouplingLayout, gradient: Floats) -> Floats:
    """Return the cost of a further MW of export, by block and tie, for one or many gradients."""
    blocks = layout.split(gradient).blocks
    prices = blocks[..., : layout.ties].copy()
    if opened.coupling == "ward":
        # A MW more on a tie is a MW more of its Ward injection.
        prices[..., : layout.voltage_laws] += blocks[..., layout.ties : layout.tie_values]
    return np.asarray(prices / opened.problem.probabilities(opened.border)[:, np.newaxis])


def count_revealed_prices(prices: Floats, revealed: Floats) -> int:
    """Count the true `prices` that some `revealed` price matches."""
    revealed = np.sort(revealed)
    near = _SAME_PRICE * np.maximum(np.abs(prices), typical(prices))
    low = np.searchsorted(revealed, prices - near)
    high = np.searchsorted(revealed, prices + near, "right")
    return int((high > low).sum())
