"""Clear the zonal market from which a central redispatch starts."""

from dataclasses import replace
from functools import partial

import numpy as np

from tieline.inputs.zoned_grid import ZonedGrid
from tieline.runtimes.start import LocalRuntime
from tieline_agents.data.base_case import BaseCase
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.own_units import OwnUnits, offered_range
from tieline_coordinator.job import CouplingJob
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.methods.agreement import MarketStage
from tieline_coordinator.stages.security.market_stage import in_market, market_stage
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.sequential import MarketRange


def market_base_case(zoned: ZonedGrid, network: ExchangeNetwork) -> tuple[BaseCase, MarketStage]:
    """Couple by `cuts` in this process, so that equal offers share as among the agents."""
    grids = {zone: zoned.zone(zone).grid for zone in network.zones}
    extent = MarketRange.joined(map(offered_range, grids.values()))
    markets = {zone: OwnUnits(grid, extent) for zone, grid in grids.items()}
    runtime = LocalRuntime(
        {zone: partial(CouplingAgent, units.for_periods) for zone, units in markets.items()}
    )
    job = CouplingJob(method="cuts", settings=Settings(), network=network, literal=False)
    outcome = runtime.run(job, None, lambda _: None)
    if not isinstance(coupled := outcome.answer, Coupled):
        raise in_market(Stop(outcome.status, outcome.message))
    base = BaseCase.idle(zoned.grid)
    output, renewable = base.output.copy(), base.renewable.copy()
    for (zone, market), exports in zip(markets.items(), coupled.exports.T, strict=True):
        cleared, inside = market.base_case(exports), zoned.grid.buses.zone == zone
        output[:, np.flatnonzero(inside[zoned.grid.generators.bus])] = cleared.output
        renewable[:, np.flatnonzero(inside[zoned.grid.renewables.bus])] = cleared.renewable
    return replace(base, output=output, renewable=renewable), market_stage(coupled, extent)
