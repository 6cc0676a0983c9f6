"""The command that calculates cross-zonal capacities."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

import tieline
from tieline.choices import CapacityMethod
from tieline.cli.shared_options import (
    CaseArgument,
    Outages,
    grid_options,
    option,
    period_options,
    solving,
)

app = typer.Typer()

_FOR_ADMM = ("rho", "rho_rule", "initial_multiplier", "coupling", "stop", "penalties")
_Tolerance = Annotated[
    float | None, option("The relative duality gap of a base case that is dispatched.", "1e-9")
]


def _without_admm(command: Callable[..., None]) -> Callable[..., None]:
    parameters = [
        parameter.replace(annotation=_Tolerance) if name == "tolerance" else parameter
        for name, parameter in inspect.signature(command).parameters.items()
        if name not in _FOR_ADMM
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@app.command()
@_without_admm
@solving(period_options, grid_options)
def capacity(
    case: CaseArgument,
    method: Annotated[
        CapacityMethod, option("private: each operator on its own grid. central sees all data.")
    ] = "private",
    outages: Outages = "all",
    shift_keys: Annotated[
        str,
        option(
            "How a zone's generators share a change in its net position. FILE is a table with a "
            "generator or a bus column, and a weight column.",
            metavar="capacity|output|flat|FILE",
        ),
    ] = "capacity",
    threshold: Annotated[
        float, option("An inner line counts from this zone-to-zone PTDF. Ties always do.")
    ] = 0.05,
    margin: Annotated[float, option("The share of each limit that is held back.")] = 0.1,
    min_ram: Annotated[float, option("The share of each limit that trade always gets.")] = 0.2,
    **options: Any,
) -> "tieline.Result":
    """The flow-based domain, secure against outages, and ATCs that fit inside it."""
    return tieline.capacity(
        case,
        method=method,
        outages=outages,
        shift_keys=shift_keys,
        threshold=threshold,
        margin=margin,
        min_ram=min_ram,
        **options,
    )
