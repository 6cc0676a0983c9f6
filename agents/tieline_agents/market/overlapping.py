"""A market that buys from generators anywhere, to serve its own loads (Marinakis et al.)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_agents.agent import Agent, InfeasibleError
from tieline_agents.grid import Rows
from tieline_agents.program import Program, Solution
from tieline_agents.schedule_tables import Columns
from tieline_agents.solvers import solve_linear
from tieline_protocol.arrays import Floats, Ints, Names
from tieline_protocol.errors import ProtocolError, SolverError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.shares import (
    Injections,
    LineShares,
    OpenShares,
    Reoffer,
    ReportSpare,
    Spare,
)
from tieline_protocol.messages.zones import CostTotal, ReportCost

_BINDING = 1e-7


@dataclass(frozen=True)
class MarketOffers(Rows):
    generator: Names
    bus: Ints
    minimum: Floats
    """What the market must take."""
    quantity: Floats
    """What it may take in all."""
    price: Floats
    priority: Floats
    """Among equally cheap schedules, that with the largest sum of priority times MW is taken."""


@dataclass(frozen=True, eq=False)
class OverlappingMarket:
    name: str
    offers: MarketOffers
    demand: Floats
    """By bus."""
    fixed_cost: float = 0.0

    def program(self, islands: Ints, ptdf: Floats, limits: Floats) -> Program:
        """(17), with a balance row for each island and then a row for each limit."""
        offers, member = self.offers, np.arange(islands.max() + 1)[:, np.newaxis] == islands
        need, none = member @ self.demand, np.zeros(len(offers))
        return Program(
            cost=offers.price,
            curvature=none,
            constant=self.fixed_cost,
            matrix=sparse.csr_array(np.vstack([member, ptdf])[:, offers.bus]),
            row_lower=np.r_[need, np.full(len(limits), -np.inf)],
            row_upper=np.r_[need, limits + ptdf @ self.demand],
            lower=offers.minimum,
            upper=offers.quantity,
            integer=none > 0,
        )

    def injections(self, output: Floats) -> Floats:
        return np.bincount(self.offers.bus, output, len(self.demand)) - self.demand

    def tables(self, output: Floats, prices: Floats) -> dict[str, Columns]:
        """`prices` are by bus. Rent is what loads pay at them, less what generators get."""
        generators, owner = np.unique(self.offers.generator, return_inverse=True)
        load, price = self.demand.sum(), self.offers.price[output > self.offers.minimum + 1e-6]
        return {
            "markets": {
                "market": [self.name],
                "load": [load],
                "cost": [self.fixed_cost + self.offers.price @ output],
                "marginal_offer": [price.max() if len(price) else np.nan],
                "load_price": [prices @ self.demand / load if load else np.nan],
                "congestion_rent": [-prices @ self.injections(output)],
            },
            "dispatch": {
                "market": np.full(len(generators), self.name),
                "generator": generators,
                "mw": np.bincount(owner, output, len(generators)),
            },
        }


class OverlappingAgent(Agent):
    def __init__(self, market: OverlappingMarket) -> None:
        super().__init__()
        self._given = self._market = market
        self._islands: Ints | None = None
        self._latest: tuple[Floats, Floats] | None = None
        """Output by offer, and price by bus."""

    def answer(self, request: Request) -> Reply:
        offers = self._market.offers
        match request, self._latest:
            case OpenShares(), _ if request.islands.shape == self._market.demand.shape:
                self._market, self._islands, self._latest = self._given, request.islands, None
                return Done()
            case LineShares(), _ if self._islands is not None:
                return self._clear(self._islands, request)
            case ReportCost(), (output, _):
                return CostTotal(float(self._market.fixed_cost + offers.price @ output))
            case ReportSpare(), (output, prices):
                wanted = prices[offers.bus] > offers.price + _BINDING
                unused = np.clip(offers.quantity - output, 0, 1e9)
                return Spare(_offer_names(offers), unused, wanted.astype(np.int64))
            case Reoffer(), _ if request.changes.shape == offers.price.shape:
                quantity = np.maximum(self._given.offers.quantity + request.changes, offers.minimum)
                self._market = replace(self._given, offers=replace(offers, quantity=quantity))
                return Done()
        raise ProtocolError(f"a market does not answer this {type(request).__name__} now")

    def tables(self) -> dict[str, Columns]:
        if self._latest is None:
            raise ProtocolError("nothing has been cleared yet")
        return self._market.tables(*self._latest)

    def _clear(self, islands: Ints, request: LineShares) -> Injections:
        ptdf, count = request.ptdf, request.changes.size
        shapes = ptdf.shape, request.contributions.shape, request.changes.shape
        if shapes != ((count, len(islands)), (count,), (count,)):
            raise ProtocolError("the limits do not have the size of the network")
        market, limits = self._market, request.contributions + request.changes
        shortfalls = np.zeros(count)
        program = market.program(islands, ptdf, limits)
        if (cheapest := solve_linear(program)) is None:
            shortfalls = _least_shortfalls(program, count)
            program = market.program(islands, ptdf, limits + shortfalls + 1e-6)
            if (cheapest := solve_linear(program)) is None:
                raise SolverError("it cannot clear even with its limits relaxed")
        output = _by_priority(program, cheapest, market.offers.priority)
        balances = len(program.row_lower) - count
        self._latest = output, cheapest.duals[islands] + cheapest.duals[balances:] @ ptdf
        return Injections(market.injections(output), shortfalls)


def _least_shortfalls(program: Program, count: int) -> Floats:
    """The least excess, in sum, over the last `count` rows."""
    excess = sparse.eye_array(len(program.row_lower), format="csc")[
        :, len(program.row_lower) - count :
    ]
    none = np.zeros(len(program.cost) + count)
    solution = solve_linear(
        replace(
            program,
            cost=np.r_[0 * program.cost, np.ones(count)],
            curvature=none,
            matrix=sparse.hstack([program.matrix, -excess], format="csr"),
            lower=np.r_[program.lower, np.zeros(count)],
            upper=np.r_[program.upper, np.full(count, np.inf)],
            integer=none > 0,
        )
    )
    if solution is None:
        raise InfeasibleError("its offers cannot meet its loads, whatever the lines allow")
    return np.maximum(solution.x[len(program.cost) :], 0)


def _by_priority(program: Program, cheapest: Solution, priority: Floats) -> Floats:
    """Whatever has a nonzero dual stays as it is, which keeps the cost at its least."""
    held = np.flatnonzero(np.abs(program.cost - cheapest.duals @ program.matrix) > _BINDING)
    face = replace(
        program.bounded(held, cheapest.x[held], cheapest.x[held]),
        cost=-priority,
        row_lower=np.where(np.abs(cheapest.duals) > _BINDING, program.row_upper, program.row_lower),
    )
    return (solve_linear(face) or cheapest).x


def _offer_names(offers: MarketOffers) -> tuple[str, ...]:
    """The generator, and the offer's place among that generator's."""
    seen: dict[str, int] = {}
    names = []
    for generator in offers.generator.tolist():
        seen[generator] = seen.get(generator, 0) + 1
        names.append(f"{generator}/{seen[generator]}")
    return tuple(names)
