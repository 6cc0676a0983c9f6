"""The tables that only a partitioned case has, apart from its ties."""

import re

from tieline_agents.files.grid_tables.grid_schemas import PERIODS
from tieline_agents.files.tables import Number, Schema, Text

OPERATORS = Schema("operators", (Text("zone"), Text("folder", required=False, default="")))
MARKET_PERIODS = Schema("periods", (Text("period"),))
"""The periods table as a market reads it, without the hours that a grid needs."""
ORDER_PERIODS = Schema("order_periods", PERIODS.columns)
"""The orders' periods, where a periods table with their hours would be taken for the grid's."""
FOLDER_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,48}[A-Za-z0-9])?")
"""A name that is safe for a file on every system, and for a Ray label."""

OWN_OFFERS = Schema(
    "offers",
    (
        Text("generator"),
        Text("bus"),
        Number("quantity", infinite=True),
        Number("price"),
        *(
            Number(name, required=False, default=0)
            for name in ("minimum", "priority", "fixed_cost")
        ),
    ),
)
