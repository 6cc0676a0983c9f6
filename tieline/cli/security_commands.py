"""The commands that keep a grid secure against outages."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tieline
from tieline.choices import SecureMethod
from tieline.cli.shared_options import (
    CaseArgument,
    Outages,
    OverloadCost,
    grid_options,
    option,
    period_options,
    solving,
)

app = typer.Typer()


@app.command()
@solving(period_options, grid_options)
def redispatch(
    case: CaseArgument,
    method: Annotated[
        SecureMethod, option("newton is for large grids. central sees all data.")
    ] = "admm",
    market: Annotated[
        Path | None,
        option(
            "Start from a zonal market on this folder's domain or links.",
            "the set points",
            metavar="FOLDER",
        ),
    ] = None,
    premium: Annotated[float, option("Per MWh moved, for units that have none of their own.")] = 5,
    outages: Outages = "all",
    overload_cost: OverloadCost = None,
    **options: Any,
) -> "tieline.Result":
    """The cheapest secure schedule from the set points, or from a zonal market."""
    return tieline.redispatch(
        case,
        method=method,
        market=market,
        premium=premium,
        outages=outages,
        overload_cost=overload_cost,
        **options,
    )
