"""Collect what a curious coordinator can note of each zone, from that zone's messages alone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tieline.privacy.inference import NewtonIterate, marginal_costs, tie_prices
from tieline.privacy.newton_inference import BarrierStep, barrier_step
from tieline_coordinator.loop import transcript
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.codec import decode
from tieline_protocol.errors import ProtocolError
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages import admm, markets, newton, security, sequential, shares, zones
from tieline_protocol.messages.base import Envelope, Message, Request
from tieline_protocol.messages.blocks import AcceptBlocks
from tieline_protocol.messages.subproblems import Batch, BatchReply, OpenPeriods


@dataclass(eq=False)
class Solve:
    """The record of one solve, from its `Open` on.

    Vectors are laid out as the coupling vector, without the flows on outaged lines.
    """

    opened: zones.Open
    equivalent: zones.Equivalent
    values: list[Floats] = field(default_factory=list)
    """The coupling vector of each round, in MW, while the zone's problem stays as it was opened."""
    prices: list[Floats] = field(default_factory=list)
    """The gradient of the zone's cost at each of `values`."""
    steps: list[BarrierStep] = field(default_factory=list)
    """The Newton step at each of `values`. Only the method `newton` has any."""
    last: Floats | None = None
    """The values that the solve ended on, or that a search kept."""
    changed: bool = False
    """True once a search or an outage run has added limits to the zone's problem."""

    @property
    def layout(self) -> CouplingLayout:
        return self.opened.layout

    @property
    def export_weights(self) -> Floats:
        """The weights that turn a coupling vector into the mean net export over its blocks."""
        layout = self.layout
        return layout.join(0.0, np.outer(self.shares, np.arange(layout.block_size) < layout.ties))

    @property
    def shares(self) -> Floats:
        """The weight of each scenario or linked period."""
        return self.opened.problem.probabilities(self.opened.border)

    def border_price(self, gradient: Floats) -> float:
        """Return the cost of a further MW of export, as a mean over the ties."""
        return float(self.shares @ tie_prices(self.opened, self.layout, gradient).mean(axis=1))


@dataclass(eq=False)
class Clearings:
    """A market's replies for one period. Exports are those of its simple orders, without blocks."""

    replies: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Each reply's export, lowest price, highest price and cost (the negative of its welfare)."""
    volume: float = 0.0
    """The mean of the MW sold and the MW bought, in the latest reply."""
    settled: tuple[float, float] | None = None
    """The final export and price."""


class Observer:
    """Follows all of one zone's messages, and keeps what the estimates need."""

    def __init__(self) -> None:
        self.periods: tuple[str, ...] = ()
        self.solves: list[Solve] = []
        self.reduction: security.Reduction | None = None
        self.market: markets.OpenMarket | None = None
        self.clearings: defaultdict[int, Clearings] = defaultdict(Clearings)
        self.has_blocks = self.damaged = False
        self.share_requests: list[Request] = []
        """The requests that the last `injections` depend on."""
        self.injections: Floats | None = None
        self._share_setup: list[Request] = []
        self._subproblems: dict[int | None, _Subproblem] = {}
        self._min_export = self._block_exports = np.empty(0)

    def follow(self, subproblem: int | None, request: Message, reply: Message) -> None:
        match request, reply:
            case Batch(), BatchReply():
                for exchange in zip(request.lanes, request.requests, reply.replies, strict=True):
                    self.follow(*exchange)
            case OpenPeriods(), _:
                self.periods = request.periods.names
            case _, security.Reduction():
                self.reduction = reply
            case zones.Open(), zones.Equivalent():
                self.solves.append(Solve(request, reply))
                self._subproblems[subproblem] = _Subproblem(self.solves[-1])
            case markets.OpenMarket(), markets.ExportRange():
                self.market, self.has_blocks = request, reply.joined is not None
                self._min_export, self._block_exports = reply.least, 0 * reply.least
                self.clearings.clear()
            case AcceptBlocks(), markets.ExportRange():
                self._block_exports = reply.least - self._min_export
            case markets.Clear(), markets.Cleared():
                self._cleared(request, reply)
            case markets.Settle(), _:
                exports = request.exports - self._block_exports
                for period, final in enumerate(zip(exports, request.prices, strict=True)):
                    self.clearings[period].settled = final
            case shares.OpenShares(), _:
                self._share_setup = [request]
            case shares.Reoffer(), _:
                self._share_setup[1:] = [request]
            case shares.LineShares(), shares.Injections():
                self.share_requests, self.injections = [*self._share_setup, request], reply.mw
            case _ if subproblem in self._subproblems:
                self._subproblems[subproblem].follow(request, reply)

    def _cleared(self, request: markets.Clear, reply: markets.Cleared) -> None:
        exports = request.exports - self._block_exports[request.periods]
        # Accepted blocks add their own value to the welfare, so it no longer compares.
        costs = np.where(self._block_exports.any(), np.nan, -reply.welfare)
        rows = np.column_stack([exports, reply.low, reply.high, costs]).tolist()
        for period, row, volume in zip(request.periods.tolist(), rows, reply.volume(), strict=True):
            self.clearings[period].replies.append(tuple(row))
            self.clearings[period].volume = volume / 2


class _Subproblem:
    """Follows the rounds of one solve."""

    def __init__(self, solve: Solve) -> None:
        self._solve, self._layout = solve, solve.layout
        self._groups: Ints = np.empty(0, np.int64)
        self._newton = NewtonIterate()
        self._latest: Floats | None = None
        self._kept = False

    def follow(self, request: Message, reply: Message) -> None:
        solve = self._solve
        iterate, units = self._newton.follow(request, reply), self._newton.units
        match request, reply:
            case sequential.RestrictPrices(), _:
                solve.changed = bool(solve.values)
            case sequential.SaveIncumbent(), _:
                solve.last, self._kept = self._latest, True
            case security.AddOutageLimits(), _:
                solve.changed = True
                self._layout = self._layout.sharing(request.own.size + request.foreign.size)
            case admm.Propose(ignore_costs=False), admm.Proposal(values):
                self._note(values, marginal_costs(request, values, self._layout))
            case _, newton.SparsityPattern():
                self._groups = reply.groups
            case _, newton.Condensed() if iterate is not None:
                if not solve.changed and self._layout.ties:
                    weights = solve.export_weights
                    step = barrier_step(reply, self._groups, self._layout, weights, units)
                    solve.steps.append(step)
                self._note(iterate, units.price_scale * reply.gradient)
            case _, newton.Predicted() if solve.steps and not solve.changed:
                solve.steps[-1] = solve.steps[-1].with_prediction(reply, units)

    def _note(self, values: Floats, prices: Floats) -> None:
        solve = self._solve
        day_ahead, blocks = self._layout.split(values)
        self._latest = solve.layout.join(day_ahead, blocks[:, : solve.layout.block_size])
        if not self._kept:
            solve.last = self._latest
        if not solve.changed:
            solve.values.append(values)
            solve.prices.append(prices)


def observe(folder: Path) -> dict[str, Observer]:
    """Read a run's transcript, and return the observer of each zone."""
    observers: defaultdict[str, Observer] = defaultdict(Observer)
    for zone, *encoded in _exchanges(folder / transcript.FILE):
        try:
            request, reply = (decode(data, Envelope).message for data in encoded)
            observers[zone].follow(None, request, reply)
        except (ProtocolError, ValueError, IndexError):
            observers[zone].damaged = True
    return dict(observers)


def _exchanges(path: Path) -> Iterator[tuple[str, bytes, bytes]]:
    """Yield each (zone, request, reply) that the method saw.

    Where a resumed run departed from the record, the later frames replace the earlier ones.
    """
    if not path.exists():
        return
    with path.open("rb") as file:
        ends: dict[int, int] = {}
        for frame, end in transcript.read_frames(file):
            if not frame.recovery:
                stale = frame.number
                while ends.pop(stale, None) is not None:
                    stale += 1
                ends[frame.number] = end
        for frame, end in transcript.read_frames(file):
            if ends.get(frame.number) == end:
                for zone, (request, reply) in frame.messages.items():
                    if reply is not None:
                        yield zone, request, reply
