"""The coordinator's whole task: a job comes in as bytes, and its outcome goes out as bytes."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from tieline_coordinator.coupling import bands, cuts, markets
from tieline_coordinator.courier import Courier, Transport
from tieline_coordinator.journal import Journal
from tieline_coordinator.methods.admm import Admm
from tieline_coordinator.methods.branching import PriceBranching
from tieline_coordinator.methods.newton import Newton
from tieline_coordinator.methods.shares import Shares
from tieline_coordinator.methods.thesis import Exchange, GaussSeidel
from tieline_coordinator.outcome import Answer, Progress, Stop
from tieline_coordinator.rounds import Rounds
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

    @property
    def operators(self) -> tuple[str, ...]:
        raise NotImplementedError

    def run(self, rounds: Rounds) -> Answer:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class GridJob(Job):
    model: Model
    border: Border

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


@dataclass(frozen=True)
class Storage:
    folder: str
    run: str
    """A digest of the case and the settings."""


def coordinate(
    data: bytes, storage: Storage | None, transport: Transport, report: Callable[[Progress], None]
) -> bytes:
    job = decode(data, Job)
    # A resumed job may have another round limit, and must still number its exchanges alike.
    unlimited = encode(replace(job, settings=replace(job.settings, max_rounds=None)))
    journal = Journal(Path(storage.folder), storage.run) if storage else None
    courier = Courier(transport, journal, zlib.crc32(unlimited) << 30)
    rounds = Rounds(courier, report)
    try:
        courier.greet(job.operators)
        answer = job.run(rounds)
        courier.greet(job.operators)
        return encode(rounds.outcome("converged", "", answer))
    except Stop as stop:
        return encode(rounds.outcome(stop.status, str(stop).strip(), stop.best))
    finally:
        if journal is not None:
            journal.close()
