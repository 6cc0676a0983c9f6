"""What outages and redispatch add to a run on a zoned grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from tieline.central.secure_dispatch import CentralSecurity, emergency_limits
from tieline.inputs.outages import OutageChoices
from tieline.inputs.territory import Territory
from tieline.output.tables.outage_tables import outage_tables, with_period_costs
from tieline.runs.solved import Description
from tieline_agents.data.base_case import Moves
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.security.screening import worst_overloads
from tieline_coordinator.job import SecureJob
from tieline_coordinator.methods.agreement import Agreement, OutageCounts
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.model import Model
from tieline_protocol.text import listed

_HEAVY = 0.9
"""Of its emergency capacity: a line that some outage loads this far is reported."""
_NOISE = 0.1
"""Of the mismatch that an answer may have. A smaller overload is not listed."""


def check_method(method: str, coupling: str, what: str) -> None:
    if method not in ("admm", "newton", "central"):
        raise InputError(f"{what} needs the method admm, newton or central, not {method}.")
    if coupling != "full":
        raise InputError(f"{what} needs the voltage law across ties, which flow-only drops.")


@dataclass(eq=False, kw_only=True)
class Securing:
    choices: OutageChoices
    territory: Territory | None
    """None for a partitioned case."""
    market: ExchangeNetwork | None = None
    """It gives the base case of a redispatch."""
    compare: bool = False
    """Whether the agents also find the nodal optimum."""
    moves: Moves | None = None
    """For a central redispatch."""

    @cached_property
    def whole(self) -> CentralSecurity:
        assert self.territory is not None
        return CentralSecurity(self.territory, self.choices.security, self.choices.listed)

    @property
    def job(self) -> Callable[..., SecureJob]:
        return partial(
            SecureJob,
            security=self.choices.security,
            listed_outages=len(self.choices.listed),
            market=self.market,
            compare=self.compare,
        )

    def solve(self, territory: Territory, model: Model) -> tuple[Agreement, Schedule]:
        return self.whole.solve(self.moves if model.moves else None, territory, model)

    def described(
        self, agreement: Agreement, description: Description, weights: Floats
    ) -> Description:
        """With what the outages do. Where the whole grid is known, that is by its power flows."""
        (tables, values), price = description, self.choices.security.overload_cost
        assert agreement.outages is not None
        if self.territory is None:
            assert agreement.figures is not None
            total, worst = agreement.figures.overload_mw, agreement.figures.worst_mw.max()
            own: dict[str, Columns] = {}
            skipped = agreement.outages.skipped_ties
        else:
            overloads, own = self._power_flows(tables["flows"], len(weights))
            total, worst = overloads.sum(axis=1), overloads.max(initial=0)
            skipped = tuple(own["skipped_outages"]["line"].tolist())
        costs = (price or 0.0) * total
        figures: dict[str, Any] = {
            "overload_cost": float(weights @ costs),
            "max_outage_overload_mw": float(worst),
            "outages": agreement.outages.count,
            "skipped_outages": skipped,
        }
        return with_period_costs(tables, "overload_cost", costs) | own, values | figures

    def notices(self, counts: OutageCounts | None, skipped: tuple[str, ...]) -> list[str]:
        if counts is None or not counts.skipped:
            return []
        names = [f"line {listed(skipped)}"] * bool(skipped)
        if inner := counts.skipped - len(skipped):
            names.append(f"{inner:,} inner lines, which their operators' results list")
        return [f"These outages would split the grid, and are skipped: {'; and '.join(names)}."]

    def failed_check(self, values: dict[str, Any], agreement: Agreement, allowed_mw: float) -> str:
        """The overloads that the power flows find must be those that the method has paid for."""
        worst, price = values["max_outage_overload_mw"], self.choices.security.overload_cost
        paid = agreement.figures.worst_mw.max() if agreement.figures and price is not None else 0.0
        if worst <= paid + allowed_mw:
            return ""
        return f"an outage overloads a line by {worst:.3g} MW"

    def _power_flows(self, table: Columns, periods: int) -> tuple[Floats, dict[str, Columns]]:
        grid, limits = self.whole.territory.grid, emergency_limits(self.whole.territory.grid)
        flows = np.reshape(table["mw"], (periods, -1))[:, : len(grid.lines)]
        noise = _NOISE * self.whole.territory.scale.mismatch
        heaviest, overloads = self.whole.loadings(flows, _HEAVY * limits, limits + noise)
        tables = outage_tables(grid, self.whole.factors, limits, heaviest, overloads)
        return worst_overloads(heaviest, limits), tables
