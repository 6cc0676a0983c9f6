"""Solve the security-constrained dispatch (SCOPF) on the whole grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.central.optimal_dispatch import solve_centrally
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.base_case import BaseCase, Moves
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import each_period
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.watchlist import OutageLimits
from tieline_agents.security.factors import OutageFactors, selected_outages
from tieline_agents.security.watching import Screening, screen, watchlist
from tieline_coordinator.loop.outcome import Insecure
from tieline_coordinator.methods.agreement import Agreement, OutageCounts, SecurityFigures
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed
from tieline_protocol.messages.security import Security
from tieline_protocol.model import Model

_PROHIBITIVE_COST = 1000.0
"""Overload cost, in multiples of the case's price, at which only unavoidable overloads remain."""


def emergency_limits(grid: Grid) -> Floats:
    """Return the limits in MW that hold after an outage, by period and line."""
    return np.array([period.lines.emergency_limits() for period in each_period(grid)])


@dataclass(frozen=True, eq=False)
class CentralSecurity:
    zoned: ZonedGrid
    security: Security
    listed: tuple[str, ...] = ()
    """The lines that may fail, if the user has named them."""

    @cached_property
    def factors(self) -> OutageFactors:
        grid = self.zoned.grid
        is_tie = np.isin(np.arange(len(grid.lines)), self.zoned.ac_ties)
        names = np.array(self.listed, np.str_)
        return OutageFactors.whole(
            grid.network(), selected_outages(self.security.outages, grid.lines.ids, is_tie, names)
        )

    @property
    def counts(self) -> OutageCounts:
        skipped, ids = self.factors.skipped, self.zoned.grid.lines.ids
        ties = ids[np.intersect1d(skipped, self.zoned.ac_ties)].tolist()
        return OutageCounts(count=len(self.factors), skipped=len(skipped), skipped_ties=tuple(ties))

    def solve(
        self, base: BaseCase | None, zoned: ZonedGrid, model: Model
    ) -> tuple[Agreement, Schedule]:
        """Solve `zoned`, which is the model's span. Raise `Stop` if no schedule is secure."""
        if base is not None and model.span is not None:
            base = base.during(model.span.rows)
        moves = None if base is None else Moves(base=base, premium=self.security.premium)
        price = self.security.overload_cost
        try:
            return self._solve_and_screen(zoned, model, moves, price)[:2]
        except Insecure:
            price = _PROHIBITIVE_COST * zoned.scale.price
            screening = self._solve_and_screen(zoned, model, moves, price)[2]
            raise Insecure(self._insecurity_message(zoned.grid, screening)) from None

    def _solve_and_screen(
        self, zoned: ZonedGrid, model: Model, moves: Moves | None, price: float | None
    ) -> tuple[Agreement, Schedule, Screening]:
        """Solve and screen until no limit breaks. `price` is that of a MW of overload per hour."""
        factors, limits = self.factors, emergency_limits(zoned.grid)
        enforced, tolerance = OutageLimits.empty(), zoned.scale.negligible
        while True:
            watched = watchlist(factors, enforced, price)
            agreement, schedule = solve_centrally(zoned, model, watched, moves)
            lost_flows = factors.lost_flows(schedule.flow)
            screening = screen(factors, enforced, schedule.flow, lost_flows, limits, tolerance)
            if not screening.broken or price == 0:
                break
            enforced = screening.needed
        figures = SecurityFigures(
            overload_mw=screening.overload_mw.sum(axis=1),
            worst_mw=screening.overload_mw.max(axis=1, initial=0),
            base_cost=np.broadcast_to(schedule.base_cost.sum(axis=1), len(limits)),
            moved_mw=np.abs(schedule.moves()).sum(axis=1) if moves else np.zeros(len(limits)),
        )
        return replace(agreement, outages=self.counts, figures=figures), schedule, screening

    def _insecurity_message(self, grid: Grid, screening: Screening) -> str:
        ids, pairs = grid.lines.ids, screening.overloads
        excess = screening.overload_mw[pairs.period, pairs.line]
        when = [f" in period {name}" for name in grid.periods.ids] if grid.periods else [""]
        findings = [
            f"line {ids[pairs.line[k]]} is {excess[k]:.4g} MW over its limit after the outage of "
            f"line {ids[self.factors.lines[pairs.outage[k]]]}{when[pairs.period[k]]}"
            for k in np.argsort(-excess, kind="stable")
        ]
        return (
            "With overloads all but forbidden, "
            f"{listed(findings, '; ') or 'those that remain are too small to place'}. Give "
            "--overload-cost to allow them at a price, or fewer --outages."
        )
