"""The options that solving commands share, and what happens around each such command."""

import functools
import inspect
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import tieline
from tieline.choices import RuntimeName
from tieline.cli.console import errors_as_exit_codes, live_progress, present, quiet_stdout
from tieline_protocol.method_specs import ProblemKind, method_names, methods_with_agents

CaseArgument = Annotated[
    str,
    typer.Argument(
        metavar="CASE",
        help="A bundled case, a folder of tables, a workbook, a MATPOWER file, a PyPSA .nc file or "
        "CSV folder, or a folder written by partition.",
    ),
]
Json = Annotated[
    bool,
    typer.Option("--json", help="Print one JSON object and nothing else.", show_default="off"),
]
IgnoredRuntime = Annotated[RuntimeName, typer.Option(hidden=True)]
"""A hidden --runtime for commands without agents, as scripts may pass it to every command."""
Parsers = Mapping[str, Callable[[Any], object]]


def option(text: str, default: str | bool = True, *names: str, metavar: str | None = None) -> Any:
    """Declare an option. `default` describes a default whose value does not explain itself."""
    return typer.Option(*names, help=text, show_default=default, metavar=metavar)


def method_option(problem: ProblemKind, text: str, *, outages: bool = False) -> Any:
    """Return the type of a --method option, whose choices are the methods registered so far."""
    return Annotated[Literal[method_names(problem, outages=outages)], option(text)]


def numbers(flag: str, text: str) -> list[float]:
    """Parse a list such as 1,2,5, or a range such as 0:400:10."""
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        start, stop, step = map(float, text.split(":"))
        if 0 <= (count := (stop - start) / step) < 1e6:
            return [start + k * step for k in range(int(count + 1e-9) + 1)]
    except (ValueError, ZeroDivisionError):
        pass
    raise typer.BadParameter(f"{text!r} is not like 1,2,5 or 0:400:10", param_hint=flag)


Zones = Annotated[
    str | None,
    option(
        "A column of the buses, a file of bus,zone rows, or a number of zones to find.",
        "the case's own",
        metavar="area|zone|FILE|N",
    ),
]

Snapshot = Annotated[
    str | None, option("A PyPSA snapshot, by name or by position from 0.", "the first")
]

Periods = Annotated[
    str | None,
    option(
        "all, one period, or FIRST..LAST: names, or positions from 0.",
        "all, but one snapshot of a PyPSA network",
        metavar="all|FIRST..LAST",
    ),
]

AngleLimits = Annotated[
    bool, option("Enforce a MATPOWER file's ANGMIN and ANGMAX.", "off", "--angle-limits")
]

Outages = Annotated[
    str,
    option(
        "The AC lines that may fail, one at a time. FILE is a table with a line column.",
        metavar="all|ties|none|FILE",
    ),
]

OverloadCost = Annotated[
    float | None,
    option(
        "Price per MWh of each line's worst overload after an outage.",
        "none is allowed",
        metavar="PRICE",
    ),
]


def run_options(
    runtime: Annotated[
        RuntimeName, option("ray: an actor per operator. local: the same bytes in one process.")
    ] = "ray",
    address: Annotated[
        str | None, option("Join this Ray cluster.", "embedded Ray", metavar="HOST:PORT")
    ] = None,
    listen: Annotated[
        str | None,
        option("Wait here for operators who run `tieline operate`.", "none", metavar="HOST:PORT"),
    ] = None,
    out: Annotated[
        Path | None, option("New folder for tables, figures and a report.", "none", metavar="RUN")
    ] = None,
    resume: Annotated[
        bool, option("Continue from the checkpoint in the --out folder.", "off", "--resume")
    ] = False,
    timeout: Annotated[
        float | None,
        option(
            "Seconds after which a silent actor is restarted or, with --listen, an absent or "
            "silent operator is given up.",
            "20 times the slowest round, at least 30, or with --listen 600",
        ),
    ] = None,
    verify: Annotated[
        bool, option("Also solve centrally, and print the gap.", "off", "--verify")
    ] = False,
    rho: Annotated[
        float | None,
        option("ADMM penalty, in currency per MW²h.", "adapts, from a start that suits the case"),
    ] = None,
    tolerance: Annotated[
        float | None,
        option(
            "The stopping tolerance. ADMM: the largest residual, in MW and currency per MWh. "
            "newton: the relative duality gap.",
            "ADMM follows the size of the case; newton 1e-7",
        ),
    ] = None,
    max_rounds: Annotated[
        int | None, option("Give up after this many rounds.", "the method's own limit")
    ] = None,
    zones: Zones = None,
    snapshot: Snapshot = None,
    angle_limits: AngleLimits = False,
    json: Json = False,
) -> None:
    """Declare the options of every command that solves a case. Only the signature is used."""


def period_options(periods: Periods = None) -> None:
    """Declare the option of the commands that take periods."""


def grid_options(
    horizon: Annotated[
        int | None,
        option(
            "Solve this many periods at a time, passing on storage levels and outputs.",
            "all at once",
            metavar="N",
        ),
    ] = None,
    memory_limit: Annotated[
        float, option("newton refuses a problem that it estimates to need more GB.", metavar="GB")
    ] = 4.0,
    rho_rule: Annotated[
        Literal["auto", "fixed", "adaptive"],
        option("auto adapts rho, but gauss-seidel and exchange keep one given by --rho."),
    ] = "auto",
    initial_multiplier: Annotated[
        float, option("The price at which every export starts, in currency per MWh.")
    ] = 0.0,
    coupling: Annotated[
        Literal["full", "flow-only"],
        option("flow-only is the thesis' form, which can overload lines."),
    ] = "full",
    stop: Annotated[
        Literal["both", "primal"],
        option("The residuals to stop on. primal is the thesis' rule, and can stop too early."),
    ] = "both",
    penalties: Annotated[
        Literal["weighted", "unweighted"],
        option("Whether penalties weigh scenarios by probability."),
    ] = "weighted",
) -> None:
    """Declare the options of the commands that use the grid methods."""


def _preload_workers(arguments: Mapping[str, Any]) -> AbstractContextManager[object]:
    """Start an embedded Ray early, so that its workers import libraries while the study does."""
    embedded = arguments["runtime"] == "ray" and "address" not in arguments
    if not embedded or arguments.get("method") not in methods_with_agents():
        return nullcontext()
    from tieline.runtimes.sessions import shared_ray

    return shared_ray(None)


def solving(
    study: str,
    *groups: Callable[..., None],
    parsers: Parsers | None = None,
    without: tuple[str, ...] = (),
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a command that calls `tieline.<study>`, prints its result and exits with its code.

    The decorated function only declares options. The command also gets those of `groups`, except
    those named in `without`. If an option is declared twice, the later declaration holds. Each
    option that has a value goes to the study, after its function in `parsers`, if any, has read it.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(json: bool, **options: Any) -> None:
            arguments = {name: value for name, value in options.items() if value is not None}
            for name, parse in (parsers or {}).items():
                if name in arguments:
                    arguments[name] = parse(arguments[name])
            with (
                errors_as_exit_codes(),
                quiet_stdout(),
                live_progress() as progress,
                _preload_workers(arguments),
            ):
                result = getattr(tieline, study)(progress=progress, **arguments)
            present(result, json)

        parameters = {
            name: parameter.replace(kind=parameter.KEYWORD_ONLY)
            for source in (command, *groups)
            for name, parameter in inspect.signature(source).parameters.items()
            if name not in without
        }
        run.__signature__ = inspect.Signature([*parameters.values()])  # type: ignore[attr-defined]
        run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
        del run.__wrapped__
        return run

    return decorate
