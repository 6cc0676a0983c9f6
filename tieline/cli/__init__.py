"""The `tieline` command. Nothing heavy is imported until a command runs."""

import gc
from typing import Annotated

import typer

import tieline
from tieline.cli import capacity_command as capacity
from tieline.cli import grid_commands as grids
from tieline.cli import housekeeping
from tieline.cli import market_commands as markets
from tieline.cli import operator_commands as operators
from tieline.cli import privacy_commands as privacy
from tieline.cli import security_commands as security

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.add_typer(housekeeping.app)
app.add_typer(grids.app)
app.add_typer(capacity.app)
app.add_typer(security.app)
app.add_typer(markets.app)
app.add_typer(privacy.app)
app.add_typer(operators.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tieline {tieline.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Coordinate electricity markets across borders without sharing costs, bids or grids.

    Exit codes: 0 converged, 2 bad input, 3 round limit or stalled, 4 infeasible, 5 agent lost.
    """


def main() -> None:
    try:
        app(prog_name="tieline")
    finally:
        gc.freeze()  # Or Python would search all the libraries' objects for cycles as it exits.
