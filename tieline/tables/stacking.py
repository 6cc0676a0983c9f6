"""Tables that come in parts."""

import numpy as np

from tieline_agents.data.schedule_tables import Columns


def stacked(parts: list[dict[str, Columns]]) -> dict[str, Columns]:
    """Several operators' tables, those of the same name one below the other."""
    names = dict.fromkeys(name for part in parts for name in part)
    grouped = {name: [part[name] for part in parts if name in part] for name in names}
    return {
        name: {key: np.concatenate([own[key] for own in tables]) for key in tables[0]}
        for name, tables in grouped.items()
    }
