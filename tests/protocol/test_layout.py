from dataclasses import replace

import numpy as np
import pytest

import tieline
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.zone.dc_model import build_dc_model
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages.sequential import MarketRange
from tieline_protocol.messages.zones import Open

LAYOUT = CouplingLayout(links=2, values_per_link=3, ties=3, voltage_laws=2, scenarios=4)


@pytest.mark.parametrize("layout", [LAYOUT, replace(LAYOUT, periods=3).sharing(2)])
def test_splitting_and_joining_undo_each_other(layout):
    vector = np.arange(layout.size)
    parts = layout.split(vector)
    assert parts.blocks.shape == (layout.periods * 4, 5 + layout.lost_flows)
    assert np.array_equal(layout.join(*parts), vector)
    assert list(layout.prices % 6) == [4, 5] * layout.periods


@pytest.mark.parametrize("coupling", ["flow", "ward", "angle"])
@pytest.mark.parametrize("model", ["dispatch", "stochastic", "sequential", "sequential-kkt"])
def test_a_zone_compiles_to_the_layout_that_the_coordinator_expects(model, coupling):
    zoned = ZonedGrid.of(tieline.load("atc9").grid)
    request = Open(model, coupling, zoned.border.seen_by("z1"), MarketRange(0, 64, 1024))
    problem = build_dc_model(zoned.zone("z1"), request)
    assert len(set(problem.coupling)) == request.layout.size
    assert problem.program.is_price[problem.coupling].nonzero()[0].tolist() == list(
        request.layout.prices
    )
