"""The public tables of overlapping markets."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.markets.sharing.shared_limits import Shared
from tieline_protocol.arrays import Floats


def sharing_tables(grid: Grid, answer: Shared, flows: Floats) -> dict[str, Columns]:
    network, changes = grid.network(), answer.limit_changes.T.ravel()
    public: dict[str, Columns] = {
        "markets": {"market": grid.zones, "cost": answer.costs},
        "flows": {
            "line": grid.lines.ids,
            "from_zone": grid.buses.zone[grid.lines.from_bus],
            "to_zone": grid.buses.zone[grid.lines.to_bus],
            "mw": flows,
            "capacity": network.capacity,
        },
        "contributions": {
            "line": np.tile(grid.lines.ids, len(grid.zones)),
            "market": np.repeat(grid.zones, len(flows)),
            "mw": answer.contributions.ravel(),
        },
        "limits": {
            "round": np.repeat(answer.limit_rounds, len(grid.zones)),
            "line": np.repeat(grid.lines.ids[answer.limit_lines], len(grid.zones)),
            "market": np.tile(grid.zones, len(answer.limit_lines)),
            "contribution": answer.limit_contributions.T.ravel(),
            "allowed_change": np.where(np.isinf(changes), np.nan, changes),
        },
    }
    if len(answer.injections) and answer.injection_rounds is not None:
        by_line = np.array([network.contributions(mw) for mw in answer.injections])
        for name, key, ids, mw in (
            ("injections_by_round", "bus", grid.buses.ids, answer.injections),
            ("contributions_by_round", "line", grid.lines.ids, by_line),
        ):
            number, market, row = np.indices(mw.shape).reshape(3, -1)
            public[name] = {
                "round": answer.injection_rounds[number],
                "market": np.array(grid.zones)[market],
                key: ids[row],
                "mw": mw.ravel(),
            }
    return public
