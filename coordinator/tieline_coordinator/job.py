"""The coordinator's whole task: a job comes in as bytes, and its outcome goes out as bytes."""

from collections.abc import Callable
from dataclasses import dataclass

from tieline_coordinator.coupling import bands, cuts, markets
from tieline_coordinator.methods.admm import Admm
from tieline_coordinator.methods.branching import PriceBranching
from tieline_coordinator.methods.newton import Newton
from tieline_coordinator.methods.shares import Shares
from tieline_coordinator.methods.thesis import Exchange, GaussSeidel
from tieline_coordinator.outcome import Answer, Progress, Stop
from tieline_coordinator.rounds import Rounds, Transport
from tieline_coordinator.settings import Settings
from tieline_coordinator.zones import GridMethod
from tieline_protocol.border import Border
from tieline_protocol.codec import Record, decode, encode
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.lines import LineNetwork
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

    def run(self, rounds: Rounds) -> Answer:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class GridJob(Job):
    model: Model
    border: Border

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

    def run(self, rounds: Rounds) -> Answer:
        rounds.limit = self.settings.max_rounds or 1000
        rounds.advice = "Allow more rounds or a larger tolerance, or try the method central."
        return Shares(rounds, self.network, self.markets, self.settings.tolerance).solve(
            self.reoffer
        )


def coordinate(job: bytes, transport: Transport, report: Callable[[Progress], None]) -> bytes:
    rounds = Rounds(transport, report)
    try:
        answer = decode(job, Job).run(rounds)
    except Stop as stop:
        return encode(rounds.outcome(stop.status, str(stop).strip(), stop.best))
    return encode(rounds.outcome("converged", "", answer))
