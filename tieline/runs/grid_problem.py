"""The problem that a grid study solves: a model, on a zoned case, over its periods and outages."""

import os
from functools import cached_property
from typing import Any, Final

from tieline.central.secure_dispatch import CentralSecurity
from tieline.choices import Formulation
from tieline.inputs.market_network import read_market_network
from tieline.inputs.outages import OutageChoices
from tieline.inputs.zoned_grid import ZonedGrid
from tieline.runs.run import Run
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import STEPS_NOTICE, with_cost_steps
from tieline_agents.data.period_grids import in_period, is_linked, ramp_limited
from tieline_coordinator.stages.windows import Calendar, PeriodScenarios
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.security import Security
from tieline_protocol.method_specs import METHOD_SPECS
from tieline_protocol.model import Model
from tieline_protocol.periods import PeriodList


class GridProblem:
    """Everything that defines a solve is given here, once. No later stage changes it."""

    def __init__(
        self,
        run: Run[Any],
        model: Model,
        *,
        outages: OutageChoices | None = None,
        market: str | os.PathLike[str] | None = None,
        formulation: Formulation = "fill-order",
        time_limit: float = 600.0,
    ) -> None:
        """`market` is the folder of the zonal network from whose market a redispatch starts.

        `formulation` and `time_limit`, in seconds, are for the central search for ATCs.
        """
        self.run, self.model, self.method = run, model, METHOD_SPECS[run.method]
        self.formulation, self.time_limit = formulation, time_limit
        self.partitioned: Final = run.case.partitioned
        self.calendar: Final = _calendar(run)
        self.border: Final[Border] = (
            self.partitioned.border() if self.partitioned else self.zoned.border
        )
        if len(self.border.zones) == 1 and self.method.has_agents:
            run.notices.append(
                "The case has one zone. To split it, give --zones a number or a file."
            )
        if model.day_ahead and not self.partitioned:
            _refuse_linked(self.zoned.grid)
        self.outages: Final = (outages or OutageChoices(Security(outages="none"))).for_case(
            run.case
        )
        run.notices += self.outages.notices
        self.market: ExchangeNetwork | None = None
        if market is not None:
            self.market, notices = read_market_network(market, self.border, self.calendar.names)
            run.notices += notices

    @cached_property
    def zoned(self) -> ZonedGrid:
        """The whole grid, cut into zones. For a partitioned case this raises `InputError`."""
        grid = self.run.case.loaded_grid
        return ZonedGrid.of(self._with_stepped_offers(grid) if self.calendar.implicit else grid)

    def zoned_in(self, period: int) -> ZonedGrid:
        if (grid := in_period(self.zoned.grid, period)) is self.zoned.grid:
            return self.zoned
        return ZonedGrid.of(self._with_stepped_offers(grid))

    @cached_property
    def central_security(self) -> CentralSecurity:
        return CentralSecurity(self.zoned, self.outages.security, self.outages.listed)

    @property
    def finds_nodal_optimum(self) -> bool:
        """True if a redispatch is compared with the nodal optimum, which needs every cost."""
        if not self.model.moves:
            return False
        return bool(self.partitioned or self.zoned.grid.generators.has_cost.all())

    @property
    def nonconvex(self) -> bool:
        """True if the zones hold the merit order by KKT conditions, where ADMM proves nothing."""
        return self.model.merit_order and self.method.kkt_merit_order

    @property
    def inexact_by_choice(self) -> bool:
        """True under the thesis' inexact options, which get notices in place of the checks."""
        settings = self.run.settings
        chosen = settings.stop == "primal" or settings.coupling == "flow-only"
        return chosen and self.method.has_agents

    def _with_stepped_offers(self, grid: Grid) -> Grid:
        if self.model.merit_order and grid.generators.cost_quadratic.any():
            self.run.notices.append(STEPS_NOTICE)
            return with_cost_steps(grid)
        return grid


def _calendar(run: Run[Any]) -> Calendar:
    if (periods := run.case.periods) is None:
        return Calendar.one_hour()
    names, horizon = tuple(periods.ids.tolist()), run.options.get("horizon")
    return Calendar(
        periods=PeriodList(names=names, hours=periods.hours, weights=periods.weights),
        scenarios=tuple(
            PeriodScenarios(tuple(scenarios.ids.tolist()), scenarios.probability)
            for scenarios in periods.scenarios
        ),
        horizon=int(horizon) if horizon and horizon < len(periods) else None,
    )


def _refuse_linked(grid: Grid) -> None:
    if not is_linked(grid):
        return
    linking = {
        "storage": grid.storage.ids,
        "ramp limits on generator": grid.generators.ids[ramp_limited(grid, "generators")],
        "ramp limits on DC line": grid.dc_lines.ids[ramp_limited(grid, "dc_lines")],
    }
    parts = [f"{what} {listed(ids)}" for what, ids in linking.items() if len(ids)]
    raise InputError(
        f"atc solves each period by itself, so it cannot model {', nor '.join(parts)}. Remove "
        "them, or use dispatch."
    )
