"""The coordinator's whole task: a job comes in as bytes, and its outcome goes out as bytes."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import ClassVar

from tieline_coordinator.grids.admm import Admm
from tieline_coordinator.grids.branching import PriceBranching
from tieline_coordinator.grids.newton import Newton
from tieline_coordinator.grids.thesis import Exchange, GaussSeidel
from tieline_coordinator.grids.zones import GridMethod
from tieline_coordinator.loop.courier import Courier, Transport
from tieline_coordinator.loop.journal import Journal, Storage
from tieline_coordinator.loop.outcome import Answer, Outcome, Progress, Stop
from tieline_coordinator.loop.replay import Parted, Replay
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.markets.coupling import bands, cuts, markets
from tieline_coordinator.markets.sharing.shares import Shares
from tieline_protocol.border import Border
from tieline_protocol.codec import Record, decode, encode
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.lines import LineNetwork
from tieline_protocol.messages.admm import Propose
from tieline_protocol.messages.base import Request
from tieline_protocol.messages.zones import Model

_GRID_METHODS: dict[str, Callable[[Rounds, Border, Model, Settings], GridMethod]] = {
    "admm": Admm,
    "gauss-seidel": GaussSeidel,
    "exchange": Exchange,
    "newton": Newton,
}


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

    def run(self, rounds: Rounds) -> Answer:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class GridJob(Job):
    model: Model
    border: Border
    steering = (Propose,)

    @property
    def operators(self) -> tuple[str, ...]:
        return self.border.zones

    def run(self, rounds: Rounds) -> Answer:
        make, border, settings = _GRID_METHODS[self.method], self.border, self.settings
        if self.model != "sequential":
            return make(rounds, border, self.model, settings).solve()
        if self.method in ("admm", "newton"):
            method = make(rounds, border, self.model, settings)
            return PriceBranching(method, settings).solve()
        return make(rounds, border, "sequential-kkt", settings).solve()


@dataclass(frozen=True, eq=False)
class CouplingJob(Job):
    network: ExchangeNetwork
    literal: bool

    @property
    def operators(self) -> tuple[str, ...]:
        return self.network.zones

    def run(self, rounds: Rounds) -> Answer:
        rounds.limit = self.settings.max_rounds or 3000
        rounds.advice = "Allow more rounds; the method cuts needs the fewest."
        run = markets.Markets(rounds, self.network)
        run.move(run.everywhen, run.unknowns, run.ask(run.everywhen, run.exports))
        rounds.record(welfare=run.latest.welfare.sum())
        if self.method == "bands":
            return bands.run(run, self.literal, self.settings.tolerance)
        return cuts.run(run, self.settings.tolerance)


@dataclass(frozen=True, eq=False)
class SharingJob(Job):
    network: LineNetwork
    markets: tuple[str, ...]
    reoffer: bool

    @property
    def operators(self) -> tuple[str, ...]:
        return self.markets

    def run(self, rounds: Rounds) -> Answer:
        rounds.limit = self.settings.max_rounds or 1000
        rounds.advice = "Allow more rounds or a larger tolerance, or try the method central."
        return Shares(rounds, self.network, self.markets, self.settings.tolerance).solve(
            self.reoffer
        )


def coordinate(
    data: bytes, storage: Storage | None, transport: Transport, report: Callable[[Progress], None]
) -> bytes:
    job = decode(data, Job)
    if storage is None:
        return encode(_attempt(job, Courier(transport), report))
    with closing(Journal(storage)) as journal:
        try:
            replay = Replay(journal, job.steering, trusting=True)
            outcome = _attempt(job, Courier(transport, journal, replay), report)
        except Parted:
            # The difference may have begun in any round, and only the agents can tell in which.
            replay = Replay(journal, job.steering, trusting=False)
            outcome = _attempt(job, Courier(transport, journal, replay), report)
    return encode(replace(outcome, replayed=replay.summary()))


def _attempt(job: Job, courier: Courier, report: Callable[[Progress], None]) -> Outcome:
    rounds = Rounds(courier, report)
    try:
        courier.greet(job.operators)
        try:
            answer = job.run(rounds)
        except Stop as stop:
            if stop.status != "agent_lost":
                courier.confirm()
            raise
        courier.confirm()
        courier.greet(job.operators)
        return rounds.outcome("converged", "", answer)
    except Stop as stop:
        return rounds.outcome(stop.status, str(stop).strip(), stop.best)
