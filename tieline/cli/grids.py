"""The commands on a zoned grid."""

from typing import Annotated, Any

import typer

import tieline
from tieline.choices import AtcModel, GridMethod, GridModel
from tieline.cli.shared import CaseArgument, admm_options, numbers, option, solving

app = typer.Typer()
sweep = typer.Typer(no_args_is_help=True, help="Solve many times, against rho or against an ATC.")
app.add_typer(sweep, name="sweep")

Method = Annotated[
    GridMethod,
    option(
        "admm discloses least. newton is for large grids, and discloses more. gauss-seidel and "
        "exchange are the thesis' schemes. central sees all data."
    ),
]
RentShare = Annotated[float, option("The exporter's share of congestion rent, from 0 to 1.")]


@app.command()
@solving(admm_options)
def dispatch(case: CaseArgument, method: Method = "admm", **options: Any) -> "tieline.Result":
    """Multi-area DC optimal power flow, with nodal prices."""
    return tieline.dispatch(case, method=method, **options)


@app.command()
@solving(admm_options)
def atc(
    case: CaseArgument,
    model: Annotated[AtcModel, option("How the day-ahead market clears.")] = "stochastic",
    method: Method = "admm",
    rent_share: RentShare = 0.5,
    **options: Any,
) -> "tieline.Result":
    """Cost-optimal available transfer capacities (ATCs)."""
    return tieline.atc(case, model=model, method=method, rent_share=rent_share, **options)


@sweep.command("rho")
@solving(admm_options)
def sweep_rho(
    case: CaseArgument,
    values: Annotated[
        str, option("Values of rho, in currency per MW²h.", metavar="LIST")
    ] = "0.001,0.005,0.01,0.05,0.1,1",
    multipliers: Annotated[
        str | None,
        option(
            "Starting multipliers, in currency per MWh.", "--initial-multiplier", metavar="LIST"
        ),
    ] = None,
    model: Annotated[
        GridModel | None, option("The problem.", "stochastic with scenarios, else dispatch")
    ] = None,
    method: Method = "admm",
    **options: Any,
) -> "tieline.Result":
    """Rounds against rho, with each run's gap to the central optimum."""
    starts = None if multipliers is None else numbers(multipliers, "--multipliers")
    return tieline.sweep_rho(
        case, numbers(values, "--values"), model=model, method=method, multipliers=starts, **options
    )
