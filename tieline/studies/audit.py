"""Audit what crossed the border in a run."""

import os
import time
from pathlib import Path

from tieline.inputs import Case, Source, Zones, load
from tieline.output.results.audit_result import AuditResult
from tieline.privacy import truth
from tieline.privacy.declarations import declared_requests
from tieline.privacy.estimates import ZoneEstimates
from tieline.privacy.inspection import Inspection
from tieline.privacy.leaks import leak_tables, relative_errors
from tieline.privacy.observations import observe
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
    data: dict[str, truth.OperatorData] = {}
    if (home := truth.as_operator_folder(case)) is not None:
        data = truth.read_operator_data(home, folder, record["case_digest"])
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
        data = truth.operators_data(whole, record["command"])
        if unknown := sorted(inspection.points.keys() - data.keys()):
            raise InputError(f"The case has no zone {listed(unknown)}. Give the run's own.")
    prices = {zone: truth.offer_prices(held, model) for zone, held in data.items()}
    observers = observe(folder)
    estimates = [ZoneEstimates(zone, observers[zone], data.get(zone)) for zone in observers]
    if method == "shares":
        inspection.notices.append(
            "No price is sent, but injections show a market's loads and dispatch."
        )
    notices = inspection.notices + [notice for zone in estimates for notice in zone.notices]
    findings = inspection.findings
    return AuditResult(
        case=folder.name,
        status="undeclared" if findings else "converged",
        method=method,
        rounds=inspection.rounds,
        seconds=time.perf_counter() - start,
        message=listed(findings, "\n", most=10),
        notices=tuple(dict.fromkeys(notices)),
        settings=settings,
        bytes_exchanged=inspection.bytes,
        findings=tuple(findings),
        errors=relative_errors(estimates) if data else {},
        _tables=inspection.tables(prices) | leak_tables(estimates, scored=bool(data)),
    )
