"""The coordinator's whole task: a job comes in as bytes, and its outcome goes out as bytes."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import ClassVar

from tieline_coordinator.loop.channel import ReliableChannel, Transport
from tieline_coordinator.loop.journal import Journal, JournalPlace
from tieline_coordinator.loop.outcome import Answer, Outcome, Progress, Stop
from tieline_coordinator.loop.replay import Parted, Replay
from tieline_coordinator.loop.rounds import Budget, Rounds, TimedRounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.markets.coupling import bands, cuts
from tieline_coordinator.markets.coupling.blocks import days
from tieline_coordinator.markets.coupling.coupled_markets import Markets
from tieline_coordinator.markets.sharing.proportional_shares import Shares
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.coupled_zones import GridSolver, Solve
from tieline_coordinator.methods.thesis import KKT_ROUNDS
from tieline_coordinator.stages.final_check import circulating_zones, require_checks
from tieline_coordinator.stages.price_branching import PriceBranching
from tieline_coordinator.stages.security.domains import dispatch_in
from tieline_coordinator.stages.security.flow_based import ROUNDS_PER_SPAN, Capacity
from tieline_coordinator.stages.security.market_stage import couple_own_units
from tieline_coordinator.stages.security.outage_setup import OutageSetup
from tieline_coordinator.stages.security.passes import PASSES, secure
from tieline_coordinator.stages.windows import Calendar, Windows
from tieline_numerics.power_flow import LineNetwork
from tieline_protocol.border import Border
from tieline_protocol.codec import Record, decode, encode
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.base import Request
from tieline_protocol.messages.dc_lines import CirculationReport, ReportCirculation
from tieline_protocol.messages.domain_messages import CapacityTerms
from tieline_protocol.messages.security import Security
from tieline_protocol.method_specs import MethodSpec
from tieline_protocol.model import BASE, SECURE, SEQUENTIAL_KKT, Model, ModelName


@dataclass(frozen=True, eq=False)
class Job(Record):
    """A job holds public data and settings, and is all that the coordinator is told."""

    settings: Settings

    @property
    def operators(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def budget(self) -> Budget:
        """The job's round limit, unless the setting `max_rounds` overrides it."""
        raise NotImplementedError

    @property
    def steering(self) -> tuple[type[Request], ...]:
        """The requests whose replies only lead to the next, so the answer rests on the last."""
        return ()

    def run(self, rounds: Rounds) -> Answer:
        raise NotImplementedError

    def conclude(self, rounds: Rounds, answer: Answer) -> tuple[CirculationReport, ...]:
        """Have the operators examine a converged answer. Raise `Stop` if it fails their checks."""
        return ()


@dataclass(frozen=True, eq=False, kw_only=True)
class GridJob(Job):
    """A dispatch or an ATC model, solved as windows(method)."""

    method: MethodSpec
    model: ModelName
    border: Border
    calendar: Calendar
    at_home: bool = False
    """True if the zones keep their schedules, so that only they can check them."""

    @property
    def operators(self) -> tuple[str, ...]:
        return self.border.zones

    @property
    def budget(self) -> Budget:
        return self._window_budget.times(len(self.calendar.periods))

    @property
    def steering(self) -> tuple[type[Request], ...]:
        return self.method.steering_types

    def run(self, rounds: Rounds) -> Answer:
        return self._windows(self._solve)(rounds, self.border, self._model)

    def conclude(self, rounds: Rounds, answer: Answer) -> tuple[CirculationReport, ...]:
        if not self.at_home or (dispatch := dispatch_in(answer)) is None:
            return ()
        requests = dict.fromkeys(self.operators, ReportCirculation())
        replies = rounds.exchange(requests, CirculationReport)
        reports = {zone: reply.burning for zone, reply in replies.items() if reply.burning}
        # A solution with circulating flow is no answer yet: the driver will solve again.
        # The thesis' stop on the primal residual is known to be inexact, and gets a notice instead.
        if not circulating_zones(dispatch, reports) and self.settings.stop != "primal":
            require_checks(rounds, self.border, dispatch)
        return tuple(replies.values())

    def _open_method(self, rounds: Rounds, border: Border, model: Model) -> GridSolver:
        solver: GridSolver = self.method.load_coordinator()(rounds, border, model, self.settings)
        return solver

    def _solve(self, rounds: Rounds, border: Border, model: Model) -> Agreement:
        solver = self._open_method(rounds, border, model)
        return (PriceBranching(solver, self.settings) if model.needs_search else solver).solve()

    def _windows(self, solve: Solve) -> Solve:
        budget = self._window_budget
        limit = self.settings.max_rounds or budget.rounds
        return Windows(solve, self.calendar, replace(budget, rounds=limit))

    @property
    def _window_budget(self) -> Budget:
        if self._model.needs_search:
            return PriceBranching.budget
        budget: Budget = self.method.load_coordinator().budget
        return replace(budget, rounds=KKT_ROUNDS) if self._model.kkt else budget

    @property
    def _model(self) -> Model:
        model = Model.named(self.model)
        return SEQUENTIAL_KKT if model.merit_order and self.method.kkt_merit_order else model


@dataclass(frozen=True, eq=False, kw_only=True)
class SecureJob(GridJob):
    """A secure dispatch, or a redispatch from its base case, solved as windows(secure(method))."""

    security: Security
    listed_outages: int = 0
    market: ExchangeNetwork | None = None
    find_nodal_optimum: bool = False
    """True if a redispatch also finds the secure optimum without premiums on moves."""

    @property
    def budget(self) -> Budget:
        return super().budget.times(3 if self._model.moves else 1)

    def run(self, rounds: Rounds) -> Answer:
        setup = OutageSetup(rounds, self.border, self.security, self.listed_outages)
        market = nodal_cost = None
        if self.market is not None:
            market = couple_own_units(rounds, self.market)
            setup.adopt_base_case()
        elif self._model.moves and not setup.has_set_points():
            self._windows(self._solve)(rounds, self.border, BASE)
            setup.adopt_base_case()
        solve = self._windows(secure(self._open_method, setup))
        if self.find_nodal_optimum:
            nodal_cost = solve(rounds, self.border, SECURE).total_cost
        agreement = solve(rounds, self.border, self._model)
        return replace(agreement, market=market, nodal_cost=nodal_cost)

    @property
    def _window_budget(self) -> Budget:
        return super()._window_budget.times(PASSES)


@dataclass(frozen=True, eq=False, kw_only=True)
class CapacityJob(GridJob):
    """A capacity calculation. Its method finds the base case where there are no set points."""

    security: Security
    terms: CapacityTerms
    listed_outages: int = 0
    base_only: bool = False
    """True if the dispatch of the base case is the answer."""

    NO_BASE_CASE: ClassVar[str] = "With no set points, the base case is a dispatch, which failed."
    _BASE_GAP: ClassVar[float] = 1e-9
    """The base case's relative gap. It is tight, since flows settle later than the cost does."""

    @property
    def budget(self) -> Budget:
        budget, periods = super().budget, len(self.calendar.periods)
        return replace(budget, rounds=2 * budget.rounds + ROUNDS_PER_SPAN * periods)

    def run(self, rounds: Rounds) -> Answer:
        setup = OutageSetup(rounds, self.border, self.security, self.listed_outages)
        capacity = Capacity(setup, self.terms, self.calendar.names)
        if setup.has_set_points():
            return capacity.calculate(None)
        try:
            base = self._base_case(rounds)
        except Stop as stop:
            if stop.status == "agent_lost":
                raise
            raise stop.within(self.NO_BASE_CASE) from None
        setup.adopt_base_case()
        return base if self.base_only else capacity.calculate(base)

    def _base_case(self, rounds: Rounds) -> Agreement:
        if self.settings.tolerance is None:
            # This attempt keeps the method's own limit, so further rounds go to the easier one.
            settings = replace(self.settings, tolerance=self._BASE_GAP, max_rounds=None)
            tight = replace(self, settings=settings)
            try:
                return tight._windows(tight._solve)(rounds, self.border, BASE)
            except Stop as stop:
                rounds_left = rounds.count < rounds.budget.rounds
                if not (stop.status == "stalled" or (stop.status == "round_limit" and rounds_left)):
                    raise
        return self._windows(self._solve)(rounds, self.border, BASE)


@dataclass(frozen=True, eq=False)
class CouplingJob(Job):
    method: str
    network: ExchangeNetwork
    literal: bool
    time_limit: float = 480.0
    """The time limit of a search over blocks, in seconds."""

    @property
    def operators(self) -> tuple[str, ...]:
        return self.network.zones

    @property
    def budget(self) -> Budget:
        return Budget(rounds=3000, advice="Allow more rounds; the method cuts needs the fewest.")

    def run(self, rounds: Rounds) -> Answer:
        markets = Markets.opened(rounds, self.network)
        if markets.blocks and self.method == "bands":
            zones = listed(self.network.zones[zone] for zone in markets.blocks)
            raise InputError(
                f"bands cannot honour the blocks of zone {zones}. Use the method cuts."
            )
        if markets.blocks and self.settings.max_rounds is None:
            rounds.extend(days.ROUNDS)
        markets.clear_alone()
        if self.method == "bands":
            return bands.run(markets, self.literal, self.settings.tolerance)
        if markets.blocks:
            return days.run(markets, self.settings.tolerance, self.time_limit)
        return cuts.run(markets, self.settings.tolerance)


@dataclass(frozen=True, eq=False)
class SharingJob(Job):
    method: str
    network: LineNetwork
    markets: tuple[str, ...]
    reoffer: bool

    @property
    def operators(self) -> tuple[str, ...]:
        return self.markets

    @property
    def budget(self) -> Budget:
        return Budget(
            rounds=1000,
            advice="Allow more rounds or a larger tolerance, or try the method central.",
        )

    def run(self, rounds: Rounds) -> Answer:
        shares = Shares(rounds, self.network, self.markets, self.settings.tolerance)
        return shares.solve(self.reoffer)


def coordinate(
    data: bytes,
    place: JournalPlace | None,
    transport: Transport,
    report: Callable[[Progress], None],
) -> bytes:
    job = decode(data, Job)
    if place is None:
        return encode(_attempt(job, ReliableChannel(transport), report))
    with closing(Journal(place)) as journal:
        try:
            replay = Replay(journal, job.steering, trusting=True)
            outcome = _attempt(job, ReliableChannel(transport, journal, replay), report)
        except Parted:
            # The difference may have begun in any round, and only the agents can tell in which.
            replay = Replay(journal, job.steering, trusting=False)
            outcome = _attempt(job, ReliableChannel(transport, journal, replay), report)
    return encode(replace(outcome, replayed=replay.summary()))


def _attempt(job: Job, channel: ReliableChannel, report: Callable[[Progress], None]) -> Outcome:
    budget = replace(job.budget, rounds=job.settings.max_rounds or job.budget.rounds)
    rounds = TimedRounds(channel, budget, report)
    try:
        channel.greet(job.operators)
        try:
            answer = job.run(rounds)
            reports = job.conclude(rounds, answer)
        except Stop as stop:
            if stop.status != "agent_lost":
                channel.confirm()
            if stop.best is not None:
                channel.greet(job.operators)
            raise
        channel.confirm()
        channel.greet(job.operators)
        return rounds.measured(Outcome("converged", "", answer, dc_lines=reports))
    except Stop as stop:
        return rounds.measured(Outcome.of(stop))
