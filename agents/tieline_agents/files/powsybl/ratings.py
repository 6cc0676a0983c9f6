"""Turns the limits in force at the ends of branches into MW."""

import numpy as np

from tieline_agents.files.powsybl.library import Frame, Network
from tieline_agents.files.tables import value_limits as limits
from tieline_protocol.arrays import Floats

_PERMANENT = -1
"""The acceptable duration of a permanent limit."""


class Ratings:
    def __init__(self, network: Network) -> None:
        table = network.get_loading_limits(all_attributes=True).reset_index()
        table = table[(table["value"] > 0) & (table["value"] < limits.INFINITE)]
        table = table[~table["fictitious"].astype(bool)]
        duration, keys = table["acceptable_duration"], ["element_id", "side", "type"]
        self._permanent = table[duration == _PERMANENT].groupby(keys)["value"].min().to_dict()
        # The lowest temporary limit is the one that may be held longest.
        self._temporary = table[duration > 0].groupby(keys)["value"].min().to_dict()

    def in_mw(self, ids: Frame, side: str, kv: Floats) -> Floats:
        """A row of permanent and one of emergency limits, at nominal voltage and power factor 1."""
        lowest = np.full((2, len(kv)), np.inf)
        mw_per_unit = {
            "CURRENT": np.sqrt(3) * kv / 1000,
            "APPARENT_POWER": 1.0,
            "ACTIVE_POWER": 1.0,
        }
        for kind, mw in mw_per_unit.items():
            permanent, temporary = (
                np.array([stated.get((name, side, kind), np.nan) for name in ids], np.float64)
                for stated in (self._permanent, self._temporary)
            )
            lowest = np.fmin(lowest, np.stack([permanent, np.fmax(permanent, temporary)]) * mw)
        return lowest
