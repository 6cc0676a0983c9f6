"""The `tieline` command. Nothing heavy is imported until a command runs."""

import gc
from typing import Annotated

import typer

import tieline
from tieline.cli import grid_commands, housekeeping, market_commands, operator_commands

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.add_typer(housekeeping.app)
app.add_typer(grid_commands.app)
app.add_typer(market_commands.app)
app.add_typer(operator_commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tieline {tieline.__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


@app.callback()
def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Coordinate electricity markets across borders without sharing costs, bids or grids.

    Exit codes: 0 converged, 2 bad input, 3 round limit or stalled, 4 infeasible, 5 agent lost.
    """


def main() -> None:
    try:
        typer.main.get_command(app).main(prog_name="tieline")
    finally:
        gc.freeze()  # Or Python would search all the libraries' objects for cycles as it exits.
