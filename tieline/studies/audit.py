"""Audit what crossed the border in a run."""

import os
import time
from pathlib import Path

from tieline.inputs import Case, Source, Zones, load
from tieline.output.results.audit_result import AuditResult
from tieline.privacy.declarations import declared_requests
from tieline.privacy.inference import true_prices
from tieline.privacy.inspection import Inspection
from tieline.privacy.leaks import Leaks
from tieline.privacy.observations import observe
from tieline.privacy.truth import (
    OperatorData,
    as_operator_folder,
    operators_data,
    read_operator_truth,
)
from tieline.runs.folder.run_folder import read_record
from tieline_protocol.errors import InputError, listed
from tieline_protocol.method_specs import METHOD_SPECS
from tieline_protocol.model import Model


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
    allowed = declared_requests(record["command"], settings)
    inspection = Inspection(allowed)
    inspection.read(folder)
    if inspection.bytes and method not in METHOD_SPECS:
        raise InputError(f"The run's method {method} is not registered, so it cannot be audited.")
    if not allowed:
        notice = f"The method {method} has no agents: one process saw all the data."
        inspection.notices.insert(0, notice)
    truth = None
    private_data: dict[str, OperatorData] = {}
    if (home := as_operator_folder(case)) is not None:
        truth, private_data = read_operator_truth(home, folder, record["case_digest"], model)
    elif case is not None:
        recorded = {} if isinstance(case, Case) else settings  # A loaded case has its own options.
        whole = load(
            case,
            zones=zones or recorded.get("zones"),
            snapshot=recorded.get("snapshot"),
            periods=recorded.get("periods"),
            angle_limits=bool(recorded.get("angle_limits")),
        )
        if whole.partitioned is not None:
            raise InputError(f"case: {whole.name} is partitioned. Give the whole case, or none.")
        truth = true_prices(whole, record["command"], model)
        if unknown := sorted(inspection.points.keys() - truth.keys()):
            raise InputError(f"The case has no zone {listed(unknown)}. Give the run's own.")
        private_data = operators_data(whole, record["command"])
    leaks = Leaks(observe(folder), private_data)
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
