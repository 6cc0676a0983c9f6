"""Tables that come in parts."""

import numpy as np

from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.arrays import Floats


def concatenated(parts: list[dict[str, Columns]]) -> dict[str, Columns]:
    """Several operators' tables, those of the same name one below the other."""
    names = dict.fromkeys(name for part in parts for name in part)
    grouped = {name: [part[name] for part in parts if name in part] for name in names}
    return {
        name: {
            key: np.concatenate([own[key] if key in own else _blank(own) for own in tables])
            for key in max(tables, key=len)
        }
        for name, tables in grouped.items()
    }


def _blank(table: Columns) -> Floats:
    """For a column that only other operators have, such as the orders' price_end."""
    return np.full(np.shape(next(iter(table.values()))), np.nan)
