"""Check a dispatch against the whole case. Each check returns its finding, or "" if it passes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.checks.flow_check import PowerFlow
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import by_period, periods_of
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.methods.agreement import Agreement
from tieline_protocol.errors import listed
from tieline_protocol.scale import Scale

_COST_TOLERANCE = 1e-4
"""The share of its cost to which any answer is meant to hold."""


@dataclass(frozen=True, kw_only=True)
class GridChecks:
    cost: float
    """The cost of the answer, per hour."""
    allowed_cost: float
    allowed_mw: float

    @staticmethod
    def of(agreement: Agreement, scale: Scale) -> "GridChecks":
        """Set the tolerances: the default ones, or the looser ones that the method was given."""
        cost, accuracy = agreement.total_cost, agreement.accuracy
        return GridChecks(
            cost=cost,
            allowed_cost=max(accuracy.cost, _COST_TOLERANCE * abs(cost), 10 * scale.noise),
            allowed_mw=replace(accuracy, mw=max(accuracy.mw, scale.mismatch)).allowed_mw,
        )

    def balance(self, flow: PowerFlow) -> str:
        if flow.imbalance_mw <= self.allowed_mw:
            return ""
        return f"generation and load differ by {flow.imbalance_mw:.3g} MW"

    def overload(self, flow: PowerFlow) -> str:
        if flow.max_overload_mw <= self.allowed_mw:
            return ""
        return f"a line is overloaded by {flow.max_overload_mw:.3g} MW"

    def wasteful_storage(self, grid: Grid, schedules: Sequence[Schedule]) -> str:
        """Warn of charging and discharging at once, which the LP allows but few stores can do."""
        both = np.vstack([np.minimum(part.charge, part.discharge) for part in schedules])
        round_trip = by_period(grid, "storage.charge_efficiency")
        round_trip *= by_period(grid, "storage.discharge_efficiency")
        if not (wasting := (both > self.allowed_mw) & (round_trip < 1)).any():
            return ""
        return (
            f"Storage {listed(grid.storage.ids[wasting.any(axis=0)])} charges and discharges at "
            f"once in period {listed(periods_of(grid).ids[wasting.any(axis=1)])}, by up to "
            f"{both[wasting].max():.3g} MW. The model allows that, as a way to shed energy that is "
            "worth nothing or less. A cost on discharge discourages it."
        )

    def same_cost(self, other: float, what: str) -> str:
        if abs(self.cost - other) <= self.allowed_cost:
            return ""
        return f"it costs {self.cost:,.8g}, but {what} costs {other:,.8g}"
