"""The coordinator's whole task: a job comes in as bytes, and its outcome goes out as bytes."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from tieline_coordinator.loop.channel import ReliableChannel, Transport
from tieline_coordinator.loop.journal import Journal, JournalPlace
from tieline_coordinator.loop.outcome import Answer, Outcome, Progress, Stop
from tieline_coordinator.loop.replay import Parted, Replay
from tieline_coordinator.loop.rounds import Budget, Rounds, TimedRounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.markets.coupling import bands, cuts
from tieline_coordinator.markets.coupling import coupled_markets as markets
from tieline_coordinator.markets.coupling.blocks import days
from tieline_coordinator.markets.sharing.proportional_shares import Shares
from tieline_coordinator.methods.admm.consensus_admm import Admm
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.newton.predictor_corrector import Newton
from tieline_coordinator.methods.thesis import KKT_ROUNDS, ExchangeScheme, GaussSeidel
from tieline_coordinator.stages.final_check import circulating_zones, require_checks
from tieline_coordinator.stages.price_branching import PriceBranching
from tieline_coordinator.stages.security.domains import Domains
from tieline_coordinator.stages.security.flow_based import ROUNDS_PER_SPAN, Capacity
from tieline_coordinator.stages.security.market_stage import couple_own_units
from tieline_coordinator.stages.security.outage_setup import OutageSetup
from tieline_coordinator.stages.security.passes import PASSES, Passes
from tieline_coordinator.stages.windows import Calendar, solve_periods
from tieline_protocol.border import Border
from tieline_protocol.codec import Record, decode, encode
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.lines import LineNetwork
from tieline_protocol.messages.admm import Propose
from tieline_protocol.messages.base import Request
from tieline_protocol.messages.capacity import CapacityTerms
from tieline_protocol.messages.dc_lines import CirculationReport, ReportCirculation
from tieline_protocol.messages.security import Security
from tieline_protocol.model import BASE, SECURE, SEQUENTIAL_KKT, Model, ModelName
from tieline_protocol.text import listed

_GRID_METHODS: dict[str, type[Admm | GaussSeidel | ExchangeScheme | Newton]] = {
    "admm": Admm,
    "gauss-seidel": GaussSeidel,
    "exchange": ExchangeScheme,
    "newton": Newton,
}
THESIS_METHODS = ("gauss-seidel", "exchange")
"""Under a merit order these hold it by the KKT conditions. The others search."""


@dataclass(frozen=True, eq=False)
class Job(Record):
    """Public data and settings. It is all that the coordinator is told."""

    method: str
    settings: Settings
    steering: ClassVar[tuple[type[Request], ...]] = ()
    """Requests whose replies only lead to the next, so that an answer rests on the last alone."""

    @property
    def operators(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def budget(self) -> Budget:
        """The method's own. `max_rounds` overrides its rounds."""
        raise NotImplementedError

    def run(self, rounds: Rounds) -> Answer:
        raise NotImplementedError

    def conclude(self, rounds: Rounds, answer: Answer) -> tuple[CirculationReport, ...]:
        """Has the operators examine a converged answer. Raises `Stop` if it fails their checks."""
        return ()


@dataclass(frozen=True, eq=False)
class GridJob(Job):
    model: ModelName
    border: Border
    calendar: Calendar | None = None
    at_home: bool = False
    """Whether the zones keep their schedules, so that only they can check them."""
    steering = (Propose,)

    @property
    def operators(self) -> tuple[str, ...]:
        return self.border.zones

    @property
    def budget(self) -> Budget:
        """Over periods, each solve has the method's own."""
        solves = len(self.calendar.periods) if self.calendar else 1
        return replace(self._solve_budget, rounds=solves * self._solve_budget.rounds)

    def run(self, rounds: Rounds) -> Answer:
        return self._stage(rounds, self._model, self._solve)

    def conclude(self, rounds: Rounds, answer: Answer) -> tuple[CirculationReport, ...]:
        dispatch = answer.base if isinstance(answer, Domains) else answer
        if not (self.at_home and isinstance(dispatch, Agreement)):
            return ()
        replies = rounds.exchange(
            dict.fromkeys(self.operators, ReportCirculation()), CirculationReport
        )
        reports = {zone: reply.burning for zone, reply in replies.items() if reply.burning}
        # A solution that burns power in DC lines is no answer yet: the driver will solve again.
        # The thesis' stop on the primal residual is known to be off, and gets a notice instead.
        if not circulating_zones(dispatch, reports) and self.settings.stop != "primal":
            require_checks(rounds, self.border, dispatch)
        return tuple(replies.values())

    def _stage(
        self, rounds: Rounds, model: Model, solve: Callable[[Border, Model, Rounds], Agreement]
    ) -> Agreement:
        if self.calendar is None:
            return solve(self.border, model, rounds)
        each = rounds.budget if self.settings.max_rounds else self._solve_budget
        return solve_periods(rounds, self.calendar, self.border, model, solve, each)

    def _solve(self, border: Border, model: Model, rounds: Rounds) -> Agreement:
        method = _GRID_METHODS[self.method](rounds, border, model, self.settings)
        return (PriceBranching(method, self.settings) if model.searched else method).solve()

    @property
    def _solve_budget(self) -> Budget:
        own = _GRID_METHODS[self.method].budget
        if self._model.searched:
            return PriceBranching.budget
        return replace(own, rounds=KKT_ROUNDS) if self._model.kkt else own

    @property
    def _model(self) -> Model:
        model = Model.named(self.model)
        return SEQUENTIAL_KKT if model.merit_order and self.method in THESIS_METHODS else model


@dataclass(frozen=True, eq=False, kw_only=True)
class SecureJob(GridJob):
    """A secure dispatch, or a redispatch with the stages that lead up to it."""

    security: Security
    listed_outages: int = 0
    market: ExchangeNetwork | None = None
    compare: bool = False
    """Whether a redispatch also finds the secure optimum without moves."""

    @property
    def budget(self) -> Budget:
        own = super().budget
        return replace(own, rounds=own.rounds * (3 if self._model.moves else 1))

    def run(self, rounds: Rounds) -> Answer:
        study = OutageSetup(rounds, self.border, self.security, self.listed_outages)
        secure, market, nodal_cost = partial(self._secure, study), None, None
        if self.market is not None:
            market = couple_own_units(rounds, self.market)
            study.adopt()
        elif self._model.moves:
            self._find_base_case(study)
        if self.compare:
            nodal_cost = self._stage(rounds, SECURE, secure).total_cost
        agreement = self._stage(rounds, self._model, secure)
        return replace(agreement, market=market, nodal_cost=nodal_cost)

    def _find_base_case(self, study: OutageSetup) -> None:
        if not study.has_set_points():
            self._stage(study.rounds, BASE, self._solve)
            study.adopt()

    def _secure(
        self, study: OutageSetup, border: Border, model: Model, rounds: Rounds
    ) -> Agreement:
        kind = Newton if self.method == "newton" else Admm
        return Passes(kind(rounds, border, model, self.settings), study).solve()

    @property
    def _solve_budget(self) -> Budget:
        own = super()._solve_budget
        return replace(own, rounds=PASSES * own.rounds)


@dataclass(frozen=True, eq=False, kw_only=True)
class CapacityJob(GridJob):
    """A capacity calculation. Its method and model are those of a base case without set points."""

    security: Security
    terms: CapacityTerms
    listed_outages: int = 0
    base_only: bool = False
    """Whether the dispatch of the base case is the answer."""
    NO_BASE_CASE: ClassVar[str] = "With no set points, the base case is a dispatch, which failed."
    _BASE_GAP: ClassVar[float] = 1e-9
    """Flows settle later than the cost does, so it is tighter than that of a dispatch."""

    @property
    def budget(self) -> Budget:
        own, periods = super().budget, len(self.calendar.periods) if self.calendar else 1
        return replace(own, rounds=2 * own.rounds + ROUNDS_PER_SPAN * periods)

    def run(self, rounds: Rounds) -> Answer:
        study = OutageSetup(rounds, self.border, self.security, self.listed_outages)
        capacity = Capacity(study, self.terms, self.calendar.periods.names if self.calendar else ())
        if study.has_set_points():
            return capacity.calculate(None)
        try:
            base = self._base_case(rounds)
        except Stop as stop:
            if stop.status == "agent_lost":
                raise
            raise Stop(stop.status, f"{self.NO_BASE_CASE} {stop}") from None
        study.adopt()
        return base if self.base_only else capacity.calculate(base)

    def _base_case(self, rounds: Rounds) -> Agreement:
        if self.settings.tolerance is None:
            # This attempt keeps the method's own limit, so further rounds go to the easier one.
            settings = replace(self.settings, tolerance=self._BASE_GAP, max_rounds=None)
            tight = replace(self, settings=settings)
            try:
                return tight._stage(rounds, BASE, tight._solve)
            except Stop as stop:
                rounds_left = rounds.count < rounds.budget.rounds
                if not (stop.status == "stalled" or (stop.status == "round_limit" and rounds_left)):
                    raise
        return self._stage(rounds, BASE, self._solve)


@dataclass(frozen=True, eq=False)
class CouplingJob(Job):
    network: ExchangeNetwork
    literal: bool
    time_limit: float = 480.0
    """In seconds, for a search over blocks."""

    @property
    def operators(self) -> tuple[str, ...]:
        return self.network.zones

    @property
    def budget(self) -> Budget:
        return Budget(rounds=3000, advice="Allow more rounds; the method cuts needs the fewest.")

    def run(self, rounds: Rounds) -> Answer:
        run = markets.Markets.opened(rounds, self.network)
        if run.blocks and self.method == "bands":
            zones = listed(self.network.zones[zone] for zone in run.blocks)
            raise InputError(
                f"bands cannot honour the blocks of zone {zones}. Use the method cuts."
            )
        if run.blocks and self.settings.max_rounds is None:
            rounds.extend(days.ROUNDS)
        run.begin()
        if self.method == "bands":
            return bands.run(run, self.literal, self.settings.tolerance)
        if run.blocks:
            return days.run(run, self.settings.tolerance, self.time_limit)
        return cuts.run(run, self.settings.tolerance)


@dataclass(frozen=True, eq=False)
class SharingJob(Job):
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
        return Shares(rounds, self.network, self.markets, self.settings.tolerance).solve(
            self.reoffer
        )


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
        return replace(rounds.outcome("converged", "", answer), dc_lines=reports)
    except Stop as stop:
        return rounds.outcome(stop.status, str(stop).strip(), stop.best)
