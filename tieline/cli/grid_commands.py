"""The commands on a zoned grid."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from tieline.choices import AtcModel, Formulation, GridModel
from tieline.cli.shared_options import (
    CaseArgument,
    Outages,
    OverloadCost,
    Parsers,
    grid_options,
    method_option,
    numbers,
    option,
    period_options,
    run_options,
    solving,
)

app = typer.Typer()
sweep = typer.Typer(no_args_is_help=True, help="Solve many times, against rho or against an ATC.")
app.add_typer(sweep, name="sweep")

Method: Any = method_option(
    "grid",
    "admm suits most grids, and newton large ones. gauss-seidel and exchange are the thesis' "
    "schemes. All four give away marginal costs: see audit. central sees all data.",
)
CapacityMethod: Any = method_option(
    "capacity", "private: each operator on its own grid. central sees all data."
)
SecureMethod: Any = method_option(
    "grid", "newton is for large grids. central sees all data.", outages=True
)
RentShare = Annotated[float, option("The exporter's share of congestion rent, from 0 to 1.")]
Gap = Annotated[
    float | None,
    option(
        "Stop a sequential search at this relative gap: 0.001 is 0.1%.", "the method's accuracy"
    ),
]
_ATC_HELP = (
    "Give A:B=MW once for each link, one MW for all, or a file of from_zone,to_zone,mw rows."
)
_ADMM_OPTIONS = ("rho", "rho_rule", "initial_multiplier", "coupling", "stop", "penalties")
_GRID_OPTIONS = (run_options, period_options, grid_options)


def _parse_atcs(words: list[str]) -> float | str | dict[str, float]:
    if len(words) == 1 and "=" not in words[0]:
        try:
            return float(words[0])
        except ValueError:
            return words[0]
    try:
        pairs = (item.rsplit("=", 1) for word in words for item in word.split(","))
        return {link.strip(): float(mw) for link, mw in pairs}
    except ValueError:
        raise typer.BadParameter("write each as A:B=MW", param_hint="--atc") from None


_PARSERS: Parsers = {
    "atcs": _parse_atcs,
    "values": partial(numbers, "--values"),
    "multipliers": partial(numbers, "--multipliers"),
}


@app.command()
@solving("dispatch", *_GRID_OPTIONS)
def dispatch(
    case: CaseArgument,
    method: Method = "admm",
    outages: Outages = "none",
    overload_cost: OverloadCost = None,
) -> None:
    """Multi-area DC optimal power flow, with nodal prices."""


@app.command()
@solving("atc", *_GRID_OPTIONS, parsers=_PARSERS)
def atc(
    case: CaseArgument,
    model: Annotated[
        AtcModel | None,
        option(
            "stochastic plans both stages together. sequential clears day-ahead in merit order.",
            "stochastic, or with --atc sequential",
        ),
    ] = None,
    method: Method = "admm",
    atcs: Annotated[
        list[str] | None,
        option(f"Cost these ATCs beside the optimum. {_ATC_HELP}", "none", "--atc", metavar="ATC"),
    ] = None,
    rent_share: RentShare = 0.5,
    gap: Gap = None,
    formulation: Annotated[
        Formulation, option("The form of the central sequential MILP. kkt is the thesis' form.")
    ] = "fill-order",
    time_limit: Annotated[float, option("Seconds allowed for the central sequential MILP.")] = 600,
    # These two are accepted only so that the study can say why it refuses them.
    outages: Annotated[str | None, typer.Option(hidden=True)] = None,
    overload_cost: Annotated[float | None, typer.Option(hidden=True)] = None,
) -> None:
    """Cost-optimal available transfer capacities (ATCs)."""


def _base_case_options(
    tolerance: Annotated[
        float | None, option("The relative duality gap of a base case that is dispatched.", "1e-9")
    ] = None,
) -> None:
    """Declare --tolerance again, with the meaning that it has for capacity."""


@app.command()
@solving("capacity", *_GRID_OPTIONS, _base_case_options, without=_ADMM_OPTIONS)
def capacity(
    case: CaseArgument,
    method: CapacityMethod = "private",
    outages: Outages = "all",
    shift_keys: Annotated[
        str,
        option(
            "How a zone's generators share a change in its net position (GSK). FILE is a table "
            "with a generator or a bus column, and a weight column.",
            metavar="capacity|output|flat|FILE",
        ),
    ] = "capacity",
    threshold: Annotated[
        float, option("An internal line is a CNEC from this zone-to-zone PTDF. Ties always are.")
    ] = 0.05,
    margin: Annotated[float, option("The share of each limit that is held back (FRM).")] = 0.1,
    min_ram: Annotated[float, option("The share of each limit that trade always gets.")] = 0.2,
) -> None:
    """The flow-based domain, secure against outages, and ATCs that fit inside it."""


@app.command()
@solving("redispatch", *_GRID_OPTIONS)
def redispatch(
    case: CaseArgument,
    method: SecureMethod = "admm",
    market: Annotated[
        Path | None,
        option(
            "Start from a zonal market on this folder's domain or links.",
            "the set points",
            metavar="FOLDER",
        ),
    ] = None,
    premium: Annotated[float, option("Price per MWh moved, for units without a premium.")] = 5,
    outages: Outages = "all",
    overload_cost: OverloadCost = None,
) -> None:
    """The cheapest secure schedule from the set points, or from a zonal market."""


@sweep.command("rho")
@solving("sweep_rho", *_GRID_OPTIONS, parsers=_PARSERS)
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
) -> None:
    """Rounds against rho, with each run's gap to the central optimum."""


@sweep.command("atc")
@solving("sweep_atc", run_options, period_options, parsers=_PARSERS)
def sweep_atc(
    case: CaseArgument,
    links: Annotated[
        list[str] | None,
        option("A link to sweep. Give two for a heat map.", "the busiest", "--link", metavar="A:B"),
    ] = None,
    values: Annotated[
        str | None,
        option(
            "ATCs in MW: 0,50,100 or START:STOP:STEP.",
            "0 to past the ties' capacity",
            metavar="LIST",
        ),
    ] = None,
    atcs: Annotated[
        list[str] | None,
        option(f"Hold the other links here. {_ATC_HELP}", "their optimum", "--atc", metavar="ATC"),
    ] = None,
    rent_share: RentShare = 0.5,
    gap: Gap = None,
) -> None:
    """System and zone costs of the sequential model against one ATC, or two."""
