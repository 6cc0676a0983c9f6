"""The commands for operators who keep their data private: partition, audit, operate and keys."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import tieline
from tieline.choices import RuntimeName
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
    solving,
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


@app.command()
@solving("operate", parsers={"allow": ",".join, "refuse": ",".join})
def operate(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The zone's own folder.")],
    coordinator: Annotated[str, option("Where the coordinator listens.", metavar="HOST:PORT")],
    allow: Annotated[
        list[str] | None,
        option("The methods to answer, as in admm,newton.", "all", metavar="METHODS"),
    ] = None,
    refuse: Annotated[
        list[str] | None,
        option(
            "Decline a run that would ask for any of outages, sequential, reoffer, blocks.",
            "none",
            metavar="WHAT",
        ),
    ] = None,
    max_rounds: Annotated[
        int | None, option("Answer this many rounds, and then leave.", "no limit")
    ] = None,
    out: Annotated[
        Path | None,
        option(
            "Folder for its results, transcript and report. An unfinished run in it is continued.",
            "a new folder in FOLDER/results",
            metavar="RUN",
        ),
    ] = None,
    resume: Annotated[
        bool, option("Serve the run in --out again, even if it has finished.", "off", "--resume")
    ] = False,
    timeout: Annotated[
        float | None, option("Seconds to wait for a coordinator that is away.", "600")
    ] = None,
    runtime: Annotated[
        RuntimeName, option("ray: an actor on its own Ray. local: in this process.")
    ] = "ray",
    json: Json = False,
) -> None:
    """Answer for one zone, from its own machine. Exits with the run's code."""


@app.command()
def keys(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER", help="An operator's own folder, or for the coordinator the case's."
        ),
    ],
    zone: Annotated[
        str | None, option("The operator's zone.", "the folder's name", metavar="NAME")
    ] = None,
    trust: Annotated[
        list[Path] | None,
        option("Another party's certificate. Give it once for each.", "none", metavar="FILE"),
    ] = None,
    renew: Annotated[bool, option("Replace the party's key.", "off", "--renew")] = False,
    days: Annotated[float, option("Days for which a new key is valid.")] = 365,
    json: Json = False,
    runtime: IgnoredRuntime = "ray",
) -> None:
    """Make a party's key, trust others' certificates, and list what it holds."""
    start = time.perf_counter()
    with errors_as_exit_codes():
        certificates = tieline.keys(folder, zone=zone, trust=trust or (), renew=renew, days=days)
    if json:
        print_json("keys", start, certificates=list(map(asdict, certificates)))
        return
    for file in certificates:
        party = "the coordinator" if file.zone is None else f"zone {file.zone}"
        role = f"Send this certificate of {party}" if file.own else f"Trusts {party}"
        typer.echo(printable(f"{role}: {file.path}"))
        typer.echo(f"  SHA-256 {file.fingerprint}\n  Holds until {file.expires:%Y-%m-%d %H:%M} UTC")
