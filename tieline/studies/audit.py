"""What crossed the border in a run."""

import os
import time
from pathlib import Path

from tieline.inputs import Case, Source, Zones, load
from tieline.output.results.audit_result import AuditResult
from tieline.privacy.declarations import declared
from tieline.privacy.inference import true_prices
from tieline.privacy.inspection import Inspection
from tieline.privacy.leaks import Leaks
from tieline.privacy.observations import observe
from tieline.privacy.own_truth import as_own_folder, own_truth
from tieline.privacy.truth import OwnData, operators_data
from tieline.runs.folder.run_folder import read_record
from tieline_protocol.errors import InputError
from tieline_protocol.model import Model
from tieline_protocol.text import listed


def audit(
    run: str | os.PathLike[str], *, case: Source | None = None, zones: Zones = None
) -> AuditResult:
    """Check a run's transcript against what its method declares, and show what it gives away.

    It estimates each zone's cost curve for exports, and its net injection behind each tie. With
    the full `case`, it gives their errors beside those of a guess from public data. For a run of
    `operate`, the operator's own folder serves as the case.
    """
    start, folder = time.perf_counter(), Path(run).expanduser()
    record = read_record(folder)
    settings = record["settings"]
    method, model = settings["method"], Model.named(settings.get("model") or "dispatch")
    allowed = declared(record["command"], settings)
    inspection = Inspection(allowed or {})
    if allowed is None:
        inspection.notices.append(
            f"The method {method} has no agents: one process saw all the data."
        )
    inspection.read(folder)
    truth = None
    own: dict[str, OwnData] = {}
    if (home := as_own_folder(case)) is not None:
        truth, own = own_truth(home, folder, record["case_digest"], model)
    elif case is not None:
        zones = zones or (None if isinstance(case, Case) else settings.get("zones"))
        snapshot = None if isinstance(case, Case) else settings.get("snapshot")
        periods = None if isinstance(case, Case) else settings.get("periods")
        angles = not isinstance(case, Case) and bool(settings.get("angle_limits"))
        whole = load(case, zones=zones, snapshot=snapshot, periods=periods, angle_limits=angles)
        if whole.partitioned is not None:
            raise InputError(f"case: {whole.name} is partitioned. Give the whole case, or none.")
        truth = true_prices(whole, record["command"], model)
        if strangers := inspection.points.keys() - truth.keys():
            raise InputError(
                f"The case has no zone {listed(sorted(strangers))}. Give the run's own."
            )
        own = operators_data(whole, record["command"])
    leaks = Leaks(observe(folder), own)
    if method == "shares":
        inspection.notices.append(
            "No price is sent, but injections show a market's loads and dispatch."
        )
    findings = inspection.findings
    return AuditResult(
        case=folder.name,
        status="undeclared" if findings else "converged",
        method=method,
        rounds=inspection.rounds,
        seconds=time.perf_counter() - start,
        message=listed(findings, "\n", most=10),
        notices=tuple(dict.fromkeys(inspection.notices + leaks.notices)),
        settings=settings,
        bytes_exchanged=inspection.bytes,
        findings=tuple(findings),
        errors=leaks.errors(),
        _tables=inspection.tables(truth) | leaks.tables(),
    )
