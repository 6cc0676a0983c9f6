"""The commands that split a case into private folders, and audit what a run disclosed."""

import time
from pathlib import Path
from typing import Annotated

import typer

import tieline
from tieline.cli.console import errors_as_exit_codes, present, print_json, print_stderr
from tieline.cli.shared_options import (
    AngleLimits,
    CaseArgument,
    IgnoredRuntime,
    Json,
    Periods,
    Snapshot,
    Zones,
    option,
)
from tieline_protocol.errors import printable

app = typer.Typer()
_TRIAL_KEYS = (
    "These keys were all made here. Between real parties, each makes its own with `tieline keys`."
)


@app.command()
def partition(
    case: CaseArgument,
    out: Annotated[Path, option("New folder for public/ and zones/.", metavar="DIR")],
    zones: Zones = None,
    snapshot: Snapshot = None,
    periods: Periods = None,
    angle_limits: AngleLimits = False,
    share: Annotated[
        bool, option("Prepare a grid for share, which makes its lines public.", "off", "--share")
    ] = False,
    keys: Annotated[
        bool, option("Also write every party's key, for a trial of operate.", "off", "--keys")
    ] = False,
    json: Json = False,
    runtime: IgnoredRuntime = "ray",
) -> None:
    """Write one public folder, and a private folder for each operator."""
    from tieline.inputs.angle_limits import partition_angle_notices
    from tieline.inputs.partitioning import uncopied_column_notices

    start = time.perf_counter()
    with errors_as_exit_codes():
        loaded = tieline.load(
            case, zones=zones, snapshot=snapshot, angle_limits=angle_limits, periods=periods
        )
        folders = tieline.partition(loaded, out=out, share=share, keys=keys)
    notices = [*loaded.notices, *partition_angle_notices(loaded), *uncopied_column_notices(loaded)]
    paths: dict[str, object] = {"public": out / "public", "zones": folders}
    lines = [f"Public: {out / 'public'}", *(f"Zone {z}: {path}" for z, path in folders.items())]
    if keys:
        notices.append(_TRIAL_KEYS)
        paths["coordinator"] = out / "coordinator"
        lines.append(f"Coordinator's keys: {out / 'coordinator'}")
    if (out / "public" / "buses.csv").exists():
        notices.append("This design needs the buses and lines in public.")
    for notice in notices:
        print_stderr(f"Note: {notice}")
    if json:
        print_json("partition", start, **paths)
    else:
        typer.echo(printable("\n".join(lines)))


@app.command()
def audit(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A folder written with --out.")],
    case: Annotated[
        str | None,
        option(
            "The full case, or an operator's own folder, to score the estimates against.",
            "none",
            metavar="CASE",
        ),
    ] = None,
    zones: Zones = None,
    json: Json = False,
    runtime: IgnoredRuntime = "ray",
) -> None:
    """Estimate what a run gave away. Exits with 1 on any undeclared message."""
    with errors_as_exit_codes():
        result = tieline.audit(run, case=case, zones=zones)
    present(result, json)
