"""What crossed the border in a run."""

import os
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from tieline.inputs import Case, Source, Zones, load
from tieline.privacy.declarations import Declaration, Sizes, declared, parts
from tieline.privacy.inference import Curve, hits, true_prices
from tieline.results.audit import AuditResult
from tieline.results.base import Columns
from tieline.runs.folder import read_record
from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import load_checkpoint
from tieline_protocol.codec import decode, is_padded, sent_fields
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Identity, Refusal, Reply, Request
from tieline_protocol.text import listed


def audit(
    run: str | os.PathLike[str], *, case: Source | None = None, zones: Zones = None
) -> AuditResult:
    """Check a run's transcript against what its method declares, and show what it gives away.

    With the full `case`, also count the true offer prices that the replies reveal.
    """
    start, folder = time.perf_counter(), Path(run).expanduser()
    record = read_record(folder)
    settings = record["settings"]
    method, model = settings["method"], settings.get("model")
    allowed = declared(method, model == "sequential" or bool(settings.get("reoffer")))
    inspection = _Inspection(allowed or {})
    if allowed is None:
        inspection.notices.append(
            f"The method {method} has no agents: one process saw all the data."
        )
    inspection.read(folder)
    truth = None
    if case is not None:
        zones = zones or (None if isinstance(case, Case) else settings.get("zones"))
        snapshot = None if isinstance(case, Case) else settings.get("snapshot")
        truth = true_prices(load(case, zones=zones, snapshot=snapshot), record["command"], model)
        if strangers := inspection.curves.keys() - truth.keys():
            raise InputError(
                f"The case has no zone {listed(sorted(strangers))}. Give the run's own."
            )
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
        notices=tuple(dict.fromkeys(inspection.notices)),
        settings=settings,
        bytes_exchanged=inspection.bytes,
        findings=tuple(findings),
        _tables=inspection.tables(truth),
    )


class _Inspection:
    def __init__(self, allowed: Declaration) -> None:
        self._allowed = allowed
        self.findings: list[str] = []
        self.notices: list[str] = []
        self.curves: dict[str, Curve] = {}
        self.rounds = self.bytes = 0
        self._sizes: defaultdict[str, Sizes] = defaultdict(Sizes)
        self._fields: defaultdict[tuple[str, str, str], list[int]] = defaultdict(lambda: [0, 0, 0])
        self._latest: dict[str, tuple[bytes, bytes]] = {}
        self._sent: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])

    def read(self, folder: Path) -> None:
        checkpoint, notices = load_checkpoint(folder)
        self.notices += notices
        path, whole = folder / transcript.FILE, len(transcript.MAGIC)
        if not path.exists():
            if checkpoint is not None:
                self.findings.append(f"{path} is missing.")
            return
        with path.open("rb") as file:
            for frame, end in transcript.read_frames(file):
                self.rounds, whole = max(self.rounds, frame.round), end
                for zone, (request, reply) in frame.messages.items():
                    self.bytes += len(request) + len(reply or b"")
                    try:
                        self._inspect(zone, request, reply, frame.recovery)
                    except ProtocolError as error:
                        self.findings.append(f"Zone {zone}, round {frame.round}: {error}.")
        if whole < max(path.stat().st_size, checkpoint.transcript_bytes if checkpoint else 0):
            self.findings.append(f"The transcript cannot be read past byte {whole:,}.")

    def _inspect(self, zone: str, asked: bytes, answered: bytes | None, recovery: bool) -> None:
        request = decode(asked, Envelope).message
        if not isinstance(request, Request) or type(request) not in self._allowed:
            raise ProtocolError(f"the method does not declare the request {type(request).__name__}")
        if answered is None:
            return
        self._sent[zone][:] = self._sent[zone][0] + 1, self._sent[zone][1] + len(answered)
        reply = decode(answered, Envelope).message
        kind = type(reply).__name__
        if not isinstance(reply, Reply) or type(reply) not in (
            self._allowed[type(request)],
            Refusal,
        ):
            raise ProtocolError(
                f"the method does not declare {kind} in reply to {type(request).__name__}"
            )
        # A field that is newer than the transcript has its default, but never crossed.
        sent = sent_fields(answered)
        crossed = {
            name: value
            for name, value in parts(reply)
            if f"message.{name}" in sent and value is not None
        }
        for name, value in crossed.items():
            numbers = int(np.size(value))  # type: ignore[arg-type]
            size = len("".join(value).encode()) if isinstance(value, str | tuple) else 8 * numbers
            tally = self._fields[zone, kind, name]
            tally[:] = tally[0] + 1, tally[1] + numbers, tally[2] + size
        if is_padded(answered):
            raise ProtocolError(f"{kind} has bytes beyond its fields")
        if isinstance(reply, Refusal):
            self.notices.append(f"Zone {zone} sent this text: {reply.reason}")
        elif oversized := [
            name for name in self._sizes[zone].oversized(request, reply) if name in crossed
        ]:
            raise ProtocolError(f"{kind}.{oversized[0]} holds more than the method declares")
        curve = self.curves.setdefault(zone, Curve(zone))
        # The curve goes wherever the agent goes: back to the start when it is restored, and
        # nowhere on a request that comes twice.
        if isinstance(reply, Refusal | Identity) or self._latest.get(zone) == (asked, answered):
            return
        try:
            curve.follow(request, reply)
        except (ValueError, IndexError, AssertionError):
            if not recovery:
                raise ProtocolError(f"{kind} does not fit its request") from None
        else:
            self._latest[zone] = asked, answered

    def tables(self, truth: dict[str, np.ndarray] | None) -> dict[str, Columns]:
        zones = list(self.curves)
        points = {zone: curve.points for zone, curve in self.curves.items()}
        summary: dict[str, object] = {
            "zone": zones,
            "messages": [self._sent[zone][0] for zone in zones],
            "bytes": [self._sent[zone][1] for zone in zones],
            "curve_points": [len(points[zone]) for zone in zones],
        }
        if truth is not None:
            revealed = {zone: np.array([point[2] for point in points[zone]]) for zone in zones}
            summary["offer_prices"] = [len(truth[zone]) for zone in zones]
            summary["offer_prices_hit"] = [hits(truth[zone], revealed[zone]) for zone in zones]
        fields = [
            (*key, *tally)
            for key, tally in sorted(self._fields.items(), key=lambda item: item[0][0])
        ]
        rows = [(zone, *point) for zone in zones for point in points[zone]]
        return {
            "zones": summary,
            "disclosed": _columns(
                fields, "zone", "message", "field", "messages", "values", "bytes"
            ),
            "curve_points": _columns(rows, "zone", "place", "net_export", "price"),
        }


def _columns(
    rows: list[tuple[object, ...]] | list[tuple[str, str, float, float]], *names: str
) -> Columns:
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}
