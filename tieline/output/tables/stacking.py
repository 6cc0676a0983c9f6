"""Join tables that come in parts."""

from typing import Any

import numpy as np

from tieline_agents.data.schedule_tables import Columns


def concatenated(parts: list[dict[str, Columns]]) -> dict[str, Columns]:
    """Stack the tables of the same name, one part below the other.

    A column that only some parts have, such as the orders' `price_end`, is NaN in the others.
    """
    names = dict.fromkeys(name for part in parts for name in part)
    grouped = {name: [part[name] for part in parts if name in part] for name in names}
    return {
        name: {
            key: np.concatenate([_column(table, key) for table in tables])
            for key in max(tables, key=len)
        }
        for name, tables in grouped.items()
    }


def _column(table: Columns, key: str) -> Any:
    return table[key] if key in table else np.full(np.shape(next(iter(table.values()))), np.nan)
