"""What the whole case can show to be wrong with an answer. Each check gives its finding, or ""."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.central.power_flow import PowerFlow
from tieline_agents.data.grid import Grid
from tieline_agents.data.periods import by_period, periods_of
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.grids.agreement import Agreement
from tieline_protocol.scale import Scale
from tieline_protocol.text import listed

_COST = 1e-4
"""The share of its cost to which any answer is meant to hold."""


@dataclass(frozen=True, kw_only=True)
class Checks:
    cost: float
    """The answer's, per hour."""
    allowed_cost: float
    allowed_mw: float

    @staticmethod
    def of(agreement: Agreement, scale: Scale) -> "Checks":
        """A method may have been asked for less accuracy than the default, and is held to that."""
        cost, accuracy = agreement.total_cost, agreement.accuracy
        return Checks(
            cost=cost,
            allowed_cost=max(accuracy.cost, _COST * abs(cost), 10 * scale.noise),
            # A mismatch shows in the flows twice: where it is, and where it is taken up.
            allowed_mw=2 * max(accuracy.mw, scale.mismatch),
        )

    def balance(self, flow: PowerFlow) -> str:
        if flow.imbalance_mw <= self.allowed_mw:
            return ""
        return f"generation and load differ by {flow.imbalance_mw:.3g} MW"

    def overload(self, flow: PowerFlow) -> str:
        if flow.max_overload_mw <= self.allowed_mw:
            return ""
        return f"a line is overloaded by {flow.max_overload_mw:.3g} MW"

    def continuity(self, grid: Grid, schedules: Sequence[Schedule]) -> str:
        """Storage levels and ramps from each period to the next, also across windows."""
        periods, storage = periods_of(grid), grid.storage
        hours = periods.hours[:, np.newaxis]
        stored, charge, discharge, spill, output = (
            np.vstack([getattr(one, name) for one in schedules])
            for name in ("stored", "charge", "discharge", "spill", "output")
        )
        before = (
            np.roll(stored, 1, axis=0) * (1 - by_period(grid, "storage.standing_loss")) ** hours
        )
        before[0] = np.where(np.isnan(storage.initial_energy), before[0], storage.initial_energy)
        gain = charge * by_period(grid, "storage.charge_efficiency") - spill
        gain += by_period(grid, "storage.inflow")
        gain -= discharge / by_period(grid, "storage.discharge_efficiency")
        # Without an initial output, the first period has no ramp to keep to.
        rise = np.nan_to_num(np.diff(output, axis=0, prepend=[grid.generators.initial_output]))
        up, down = (hours * by_period(grid, f"generators.ramp_{side}") for side in ("up", "down"))
        for what, ids, excess in (
            ("the level of storage", storage.ids, np.abs((stored - before) / hours - gain)),
            ("the ramp of generator", grid.generators.ids, np.maximum(rise - up, -rise - down)),
        ):
            if excess.max(initial=0) > self.allowed_mw:
                period, unit = np.unravel_index(excess.argmax(), excess.shape)
                where = f"{what} {ids[unit]} in period {periods.ids[period]}"
                return f"{where} is off by {excess.max():.3g} MW"
        return ""

    def wasteful_storage(self, grid: Grid, schedules: Sequence[Schedule]) -> str:
        """A notice and no fault: the linear model allows it, but few real stores can do it."""
        both = np.vstack([np.minimum(one.charge, one.discharge) for one in schedules])
        kept = by_period(grid, "storage.charge_efficiency")
        kept *= by_period(grid, "storage.discharge_efficiency")
        if not (found := (both > self.allowed_mw) & (kept < 1)).any():
            return ""
        return (
            f"Storage {listed(grid.storage.ids[found.any(axis=0)])} charges and discharges at once "
            f"in period {listed(periods_of(grid).ids[found.any(axis=1)])}, by up to "
            f"{both[found].max():.3g} MW. The model allows that, and wastes energy so where it is "
            "worth nothing or less. A cost on discharge discourages it."
        )

    def same_cost(self, other: float, what: str) -> str:
        if abs(self.cost - other) <= self.allowed_cost:
            return ""
        return f"it costs {self.cost:,.8g}, but {what} costs {other:,.8g}"
