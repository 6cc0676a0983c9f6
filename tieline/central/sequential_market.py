"""Clear the day-ahead market under given ATCs, then balance every scenario."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline.central.optimal_dispatch import read_solution
from tieline.central.shortage import locate_shortage
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.costs import production_costs
from tieline_agents.data.offers import Offers
from tieline_agents.data.schedule import Schedule
from tieline_agents.models.composition import Scope, build
from tieline_agents.models.solutions import schedule_columns
from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.market_outcome import direction_ends
from tieline_numerics.solvers import least_violation, solve_convex, solve_linear
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed
from tieline_protocol.model import SEQUENTIAL

_EQUAL_PRICES = 2e-11
"""Relative difference up to which prices are equal. Offers have ten digits, and duals more."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MarketOutcome:
    agreement: Agreement
    schedule: Schedule
    day_ahead_cost: float
    face: Program
    """The two-stage problem, held to the schedules that clear the market equally well."""


class SequentialMarket:
    def __init__(self, zoned: ZonedGrid) -> None:
        self._zoned, grid, border = zoned, zoned.grid, zoned.border
        self._stages = build(Scope.whole(grid, border), SEQUENTIAL)
        self._program = self._stages.expanded()
        self._offers = offers = Offers.of(grid)
        self._zone = zoned.zone_of_bus[offers.bus[offers.producer]]
        supply = np.arange(len(border.zones))[:, np.newaxis] == self._zone
        demand = zoned.by_zone(grid.loads.bus, grid.loads.demand)
        demand -= zoned.by_zone(offers.bus, offers.minimum)
        links = np.zeros(len(border.links))
        self._market = Program.linear(
            np.r_[offers.price, links],
            (np.r_[0 * offers.price, links], np.r_[offers.width, links]),
            sparse.csr_array(np.hstack([supply, -border.link_incidence()])),
            (demand, demand),
        )

    def evaluate(self, limits: Floats, slack: float = 0.0, explain: bool = True) -> MarketOutcome:
        """Clear and balance under `limits`: the forward ATCs, then the backward ones.

        Each is good to `slack` MW. Equal offers are split as suits real time. Raise `Infeasible`.
        """
        offers, program, scale = self._offers, self._program, self._zoned.scale
        forward, backward = limits + slack
        links = len(offers.price) + np.arange(len(forward))
        market = self._market.bounded(links, -backward, forward)
        if (cleared := solve_linear(market, scale.power)) is None:
            raise Infeasible(self._day_ahead_shortage(market))
        # Any optimal prices mark out all the optimal schedules, by complementary slackness.
        prices = cleared.duals
        equal = _EQUAL_PRICES * max(scale.price, np.abs(prices).max())
        start, end = direction_ends(self._zoned.border)
        full = prices[end] > prices[start] + equal
        face = program.bounded(
            schedule_columns(program),
            *offers.limits(prices[self._zone] - equal, prices[self._zone] + equal),
        ).bounded(
            program.columns["day_ahead.flow"],
            np.where(full[0], forward - 2 * slack, -backward),
            np.where(full[1], 2 * slack - backward, forward),
        )
        if (solution := solve_convex(face, scale.power)) is None:
            where = locate_shortage(self._zoned, face, day_ahead=False) if explain else ""
            raise Infeasible(f"The day-ahead market clears, but cannot be balanced. {where}")
        agreement, schedule = read_solution(self._zoned, SEQUENTIAL, face, solution)
        intervals = self.intervals(solution.x[schedule_columns(program)], scale.negligible)
        cost = float(production_costs(self._zoned.grid, schedule.day_ahead_output).sum())
        return MarketOutcome(
            agreement=replace(agreement, price_intervals=intervals),
            schedule=schedule,
            day_ahead_cost=cost,
            face=face,
        )

    def evaluate_flows(self, flows: Floats, accuracy: float) -> MarketOutcome:
        """Evaluate ATC = |flow|, widened by `accuracy` MW if rounding has made that infeasible."""
        limits = np.abs([flows, flows])
        try:
            return self.evaluate(limits, explain=False)
        except Infeasible:
            return self.evaluate(limits, accuracy)

    def intervals(self, outputs: Floats, negligible_mw: float) -> Floats:
        """Return the lowest prices that suit these outputs, by zone, and then the highest."""
        members = (np.flatnonzero(self._zone == z) for z in range(len(self._market.row_lower)))
        ranges = [self._offers.interval(outputs, negligible_mw, among) for among in members]
        return np.array([[zone.low for zone in ranges], [zone.high for zone in ranges]])

    def alternative_costs(self, cleared: MarketOutcome, slack: float) -> list[float]:
        """Return the costs of two extreme ways to split equal offers, or none if there is one way.

        The cost is infinite for a way that cannot be balanced.
        """
        face, width, height = cleared.face, self._stages.first_columns, self._stages.first_rows
        columns, scale = schedule_columns(face), self._zoned.scale
        # Random weights have no ties, so their two optima differ if any two clearings do.
        weights = np.zeros(width)
        weights[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
        market = Program.linear(
            weights,
            (face.lower[:width], face.upper[:width]),
            face.matrix[:height, :width],
            (face.row_lower[:height], face.row_upper[:height]),
        )
        optima = [solve_linear(replace(market, cost=c), scale.power) for c in (weights, -weights)]
        extremes = [solution.x[columns] for solution in optima if solution is not None]
        same_mw = scale.mismatch / 10 + 10 * slack
        if not extremes or np.ptp(extremes, axis=0).max(initial=0) <= same_mw:
            return []
        balanced = (
            solve_convex(face.bounded(columns, outputs, outputs), scale.power)
            for outputs in extremes
        )
        return [face.objective(solution.x) if solution else np.inf for solution in balanced]

    def _day_ahead_shortage(self, market: Program) -> str:
        zones = self._zoned.border.zones
        missing = least_violation(market, np.arange(len(zones)))
        findings = (
            f"zone {zone} {'is short by' if mw > 0 else 'cannot export'} {abs(mw):.6g} MW"
            for zone, mw in zip(zones, [] if missing is None else missing, strict=False)
            if abs(mw) > self._zoned.scale.negligible / 1000
        )
        return f"Infeasible day-ahead under these ATCs: {listed(findings, '; ')}."
