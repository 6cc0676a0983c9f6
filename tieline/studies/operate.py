"""Serve one run as an operator, from its own machine."""

import os
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from tieline.choices import RuntimeName, check_choice
from tieline.operator import operator_folder
from tieline.operator.party import Operator, OperatorSetup, Served, own_keyring
from tieline.operator.purposes import settings_of
from tieline.operator.terms import Terms
from tieline.output.results.operator_results import OperatorResult
from tieline.output.tables.traffic_table import disclosed_table
from tieline.runs.folder.run_folder import versions, write_result
from tieline.runs.options import check_timeout
from tieline.runtimes.remote import wire
from tieline.runtimes.remote.hosting import hosted
from tieline_coordinator.loop.outcome import Progress
from tieline_protocol.errors import InputError
from tieline_protocol.method_specs import METHOD_SPECS


def operate(
    folder: str | os.PathLike[str],
    *,
    coordinator: str,
    allow: str | Iterable[str] | None = None,
    refuse: str | Iterable[str] | None = None,
    max_rounds: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    timeout: float | None = None,
    runtime: RuntimeName = "ray",
    progress: Callable[[int, Mapping[str, float]], None] | None = None,
) -> OperatorResult:
    """Dial out to the `coordinator`, at HOST:PORT, and answer for the zone in `folder`.

    It answers the methods in `allow`, for `max_rounds`; by default all, without limit. It declines
    a run that would ask for anything in `refuse`: outages, sequential, reoffer or blocks.

    Its results, transcript and report go to `out`, or else to a new folder in `folder/results`. It
    carries on a run in `out` that has no answer yet, and with `resume` a finished one too.
    `timeout` is the seconds to wait for a coordinator that is away. A refusal, by either side,
    raises `InputError`.
    """
    start, home = time.perf_counter(), _home(folder)
    check_choice("runtime", runtime, RuntimeName)
    check_timeout(timeout)
    wire.host_and_port(coordinator, "coordinator")
    terms, zone = Terms.checked(allow, max_rounds, refuse), own_keyring(home)[1]
    if resume and out is None:
        raise InputError("resume needs out, the folder of the run to go on with.")
    out = None if out is None else Path(out).expanduser()
    path = operator_folder.claim(home, out, zone, resume)
    setup = OperatorSetup(
        home=home.resolve(),
        out=path.resolve(),
        address=coordinator,
        terms=terms,
        timeout=timeout or wire.WAIT_SECONDS,
        process=secrets.token_hex(16),
        limits=wire.LIMITS,
        method_specs=tuple(METHOD_SPECS.values()),
    )

    def on_event(event: object) -> None:
        if not isinstance(event, Progress):
            wire.show(str(event))
        elif progress is not None:
            progress(event.round, {})

    try:
        with hosted(runtime, lambda: partial(Operator, setup), on_event) as call:
            served: Served = call("serve")
    finally:
        operator_folder.release(path, with_record=False)
    if served.ending == "bad_input":
        if served.briefing is not None and not served.disclosed_anything:
            operator_folder.release(path, with_record=True)
        raise InputError(" ".join([served.message, *served.notices]))
    briefing = served.briefing
    result = OperatorResult(
        case=f"zone {zone}",
        zone=zone,
        command=briefing.purpose.command if briefing else "",
        status=served.ending,
        method=briefing.purpose.method if briefing else "operate",
        rounds=served.rounds,
        rounds_answered=served.rounds_answered,
        seconds=time.perf_counter() - start,
        message=served.message,
        notices=(*served.notices, *_notices_on_tables(served)),
        settings={
            **(settings_of(briefing) if briefing else {}),
            "allow": None if allow is None else terms.methods,
            "refuse": terms.refused or None,
            "max_rounds": terms.max_rounds,
            "runtime": runtime,
        },
        bytes_exchanged=sum(row.reply_bytes + row.request_bytes for row in served.traffic),
        _tables={**served.tables, "disclosed": disclosed_table(served.traffic)},
    )
    if briefing is not None:
        write_result(path, result := replace(result, folder=path), versions())
    return result


def _home(folder: str | os.PathLike[str]) -> Path:
    if not (home := Path(folder).expanduser()).is_dir():
        raise InputError(f"There is no folder {home}. Give the zone's own, as in DIR/zones/z1.")
    if (home / "public").is_dir() and not (home / "keys").is_dir():
        raise InputError(f"{home} is a whole case. Give one zone's folder, in {home / 'zones'}.")
    return home


def _notices_on_tables(served: Served) -> list[str]:
    if served.briefing is None or served.briefing.purpose.command.startswith("sweep"):
        return []
    if served.tables and served.ending != "converged":
        return ["The tables are those of the last solve, which is no answer."]
    if not served.tables and served.ending == "converged":
        return ["The tables were written before this operator was restarted, into its folder then."]
    return []
