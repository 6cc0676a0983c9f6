"""The commands that get a user started."""

import json as json_module
from pathlib import Path
from typing import Annotated

import typer

import tieline
from tieline.cli.console import errors_as_exit_codes, present, quiet_stdout
from tieline.cli.shared_options import Json, option, run_options, solving
from tieline_protocol.errors import printable

app = typer.Typer()


@app.command()
@solving("demo", run_options)
def demo() -> None:
    """Three private zones agree on ATCs, on Ray. Writes a report to ./tieline-demo."""


@app.command()
def cases(
    name: Annotated[
        str | None, typer.Argument(help="A bundled case, or a file to convert.")
    ] = None,
    out: Annotated[Path | None, option("Copy it to this folder.", "none", metavar="DIR")] = None,
    json: Json = False,
) -> None:
    """List the bundled cases, or write one, or another tool's file, as tables to edit."""
    with errors_as_exit_codes():
        descriptions = tieline.cases(name, out=out)
    if json:
        typer.echo(json_module.dumps({"cases": descriptions}))
    elif out is not None:
        typer.echo(f"Copied {name} to {out}")
        if name and name not in tieline.cases() and descriptions[name]:
            typer.echo(printable(descriptions[name]), err=True)
    else:
        typer.echo("\n".join(f"{case:<15}{text}" for case, text in descriptions.items()))


@app.command()
def papers(json: Json = False) -> None:
    """Print each paper's published figures beside ours."""
    with errors_as_exit_codes(), quiet_stdout():
        result = tieline.papers()
    present(result, json)
