"""Outages with the whole grid in one place: the secure optimum, and the check on every answer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.central.optimal_dispatch import solve_centrally
from tieline.inputs.territory import Territory
from tieline_agents.data.base_case import Moves
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import each_period
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.watchlist import OutageLimits
from tieline_agents.security.factors import OutageFactors, chosen
from tieline_agents.security.screening import Loadings, heaviest_and_all
from tieline_agents.security.watching import Screening, screen, watchlist
from tieline_coordinator.loop.outcome import Insecure
from tieline_coordinator.methods.agreement import Agreement, OutageCounts, SecurityFigures
from tieline_protocol.arrays import Floats
from tieline_protocol.messages.security import Security
from tieline_protocol.model import Model
from tieline_protocol.text import listed

_ALL_BUT_FORBIDDEN = 1000.0
"""Times the case's price: at this cost, the overloads that remain show why a grid is not secure."""


def emergency_limits(grid: Grid) -> Floats:
    """By period and line."""
    return np.array([now.lines.emergency_limits() for now in each_period(grid)])


@dataclass(frozen=True, eq=False)
class CentralSecurity:
    territory: Territory
    security: Security
    listed: tuple[str, ...] = ()
    """The lines that may fail, if the user has named them."""

    @cached_property
    def factors(self) -> OutageFactors:
        grid = self.territory.grid
        is_tie = np.isin(np.arange(len(grid.lines)), self.territory.ac_ties)
        names = np.array(self.listed, np.str_)
        return OutageFactors.whole(
            grid.network(), chosen(self.security.outages, grid.lines.ids, is_tie, names)
        )

    @property
    def counts(self) -> OutageCounts:
        skipped, ids = self.factors.skipped, self.territory.grid.lines.ids
        ties = ids[np.intersect1d(skipped, self.territory.ac_ties)].tolist()
        return OutageCounts(count=len(self.factors), skipped=len(skipped), skipped_ties=tuple(ties))

    def loadings(self, flows: Floats, floor: Floats, limits: Floats) -> tuple[Loadings, Loadings]:
        """Each line's heaviest above `floor`, and all above `limits`. Both by period and line."""
        return heaviest_and_all(self.factors, flows, self.factors.lost_flows(flows), floor, limits)

    def solve(
        self, moves: Moves | None, territory: Territory, model: Model
    ) -> tuple[Agreement, Schedule]:
        """`territory` is that of the model's span. Raises `Stop` if it has no secure schedule."""
        if moves is not None and model.span is not None:
            moves = moves.during(model.span.rows)
        price = self.security.overload_cost
        try:
            return self._passes(territory, model, moves, price)[:2]
        except Insecure:
            price = _ALL_BUT_FORBIDDEN * territory.scale.price
            found = self._passes(territory, model, moves, price)[2]
            raise Insecure(self._explained(territory.grid, found)) from None

    def _passes(
        self, territory: Territory, model: Model, moves: Moves | None, price: float | None
    ) -> tuple[Agreement, Schedule, Screening]:
        """Solve and screen until no limit breaks. `price` is that of a MW of overload per hour."""
        factors, limits = self.factors, emergency_limits(territory.grid)
        present, tolerance = OutageLimits.empty(), territory.scale.negligible
        while True:
            watched = watchlist(factors, present, price)
            agreement, schedule = solve_centrally(territory, model, watched, moves)
            lost_flows = factors.lost_flows(schedule.flow)
            found = screen(factors, present, schedule.flow, lost_flows, limits, tolerance)
            if not found.broken or price == 0:
                break
            present = found.needed
        figures = SecurityFigures(
            overload_mw=found.overload_mw.sum(axis=1),
            worst_mw=found.overload_mw.max(axis=1, initial=0),
            base_cost=np.broadcast_to(schedule.base_cost.sum(axis=1), len(limits)),
            moved_mw=np.abs(schedule.moves()).sum(axis=1) if moves else np.zeros(len(limits)),
        )
        return replace(agreement, outages=self.counts, figures=figures), schedule, found

    def _explained(self, grid: Grid, found: Screening) -> str:
        ids, pairs = grid.lines.ids, found.overloads
        excess = found.overload_mw[pairs.period, pairs.line]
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
