"""Read a run's transcript, and check each message against what the method declares."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tieline.privacy.declarations import Declaration, SizeLimits, by_subproblem, flat_fields
from tieline.privacy.inference import Points, RevealedCurve, count_revealed_prices
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import load_checkpoint
from tieline_protocol.arrays import Floats
from tieline_protocol.codec import Record, decode, encode, is_padded, sent_fields
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Envelope, Identity, Message, Refusal, Reply, Request
from tieline_protocol.messages.link import Declined
from tieline_protocol.messages.markets import OpenMarket
from tieline_protocol.messages.subproblems import Batch, BatchReply, OpenPeriods


class Inspection:
    """Collects undeclared messages as `findings`, and counts what each zone has sent."""

    def __init__(self, allowed: Declaration) -> None:
        self._allowed = allowed
        self.findings: list[str] = []
        self.notices: list[str] = []
        self.points: dict[str, Points] = {}
        self._curves: dict[tuple[str, int | None], RevealedCurve] = {}
        self._periods: tuple[str, ...] = ()
        self.rounds = self.bytes = 0
        self._sizes: dict[tuple[str, int | None], SizeLimits] = {}
        self._fields: defaultdict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
        """Counts of messages, values and bytes, by zone, message and field."""
        self._latest: dict[str, tuple[bytes, bytes]] = {}
        self._sent: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def read(self, folder: Path) -> None:
        checkpoint, notices = load_checkpoint(folder)
        self.notices += notices
        path, bytes_read = folder / transcript.FILE, len(transcript.MAGIC)
        if not path.exists():
            if checkpoint is not None:
                self.findings.append(f"{path} is missing.")
            return
        with path.open("rb") as file:
            for frame, end in transcript.read_frames(file):
                self.rounds, bytes_read = max(self.rounds, frame.round), end
                for zone, (request, reply) in frame.messages.items():
                    self.bytes += len(request) + len(reply or b"")
                    try:
                        self._inspect(zone, request, reply, frame.recovery)
                    except ProtocolError as error:
                        self.findings.append(f"Zone {zone}, round {frame.round}: {error}.")
        if bytes_read < max(path.stat().st_size, checkpoint.transcript_bytes if checkpoint else 0):
            self.findings.append(f"The transcript cannot be read past byte {bytes_read:,}.")

    def _inspect(
        self, zone: str, request_data: bytes, reply_data: bytes | None, recovery: bool
    ) -> None:
        request = self._declared(decode(request_data, Envelope).message)
        if reply_data is None:
            return
        self._sent[zone].update(messages=1, bytes=len(reply_data))
        reply = decode(reply_data, Envelope).message
        self.points.setdefault(zone, {})
        # The revealed curve tracks the agent's state, which a repeated request does not change.
        repeated = self._latest.get(zone) == (request_data, reply_data)
        if isinstance(request, Batch) and isinstance(reply, BatchReply):
            if len(reply.replies) != len(request.lanes):
                raise ProtocolError(f"{reply.wire_name} does not fit its request")
            sent = None
        else:  # A field that is newer than the transcript has its default, but never crossed.
            sent = sent_fields(reply_data)
        for subproblem, message, subreply in by_subproblem(request, reply):
            subrequest = self._declared(message)
            self._check(zone, subproblem, subrequest, subreply, sent)
            if not repeated:
                self._follow(zone, subproblem, subrequest, subreply, recovery)
        if is_padded(reply_data):
            raise ProtocolError(f"{reply.wire_name} has bytes beyond its fields")
        if not isinstance(reply, Refusal | Identity):
            self._latest[zone] = request_data, reply_data

    def _declared(self, request: Message) -> Request:
        if not isinstance(request, Request) or type(request) not in self._allowed:
            raise ProtocolError(f"the method does not declare the request {request.wire_name}")
        return request

    def _check(
        self,
        zone: str,
        subproblem: int | None,
        request: Request,
        reply: Message,
        sent: set[str] | None,
    ) -> None:
        kind = reply.wire_name
        allowed = request.reply_type, Refusal, Declined
        if not isinstance(reply, Reply) or type(reply) not in allowed:
            raise ProtocolError(
                f"the method does not declare {kind} in reply to {request.wire_name}"
            )
        crossed = {
            name: value
            for name, value in flat_fields(reply)
            if (sent is None or f"message.{name}" in sent) and value is not None
        }
        for name, value in crossed.items():
            numbers = int(np.size(value))
            size = _bytes(value) if isinstance(value, str | tuple) else 8 * numbers
            self._fields[zone, kind, name].update(messages=1, values=numbers, bytes=size)
        parent = self._sizes.get((zone, None))
        sizes = self._sizes.setdefault((zone, subproblem), SizeLimits(parent))
        if isinstance(reply, Refusal | Declined):
            self.notices.append(f"Zone {zone} sent this text: {reply.reason}")
        elif oversized := [name for name in sizes.oversized(request, reply) if name in crossed]:
            raise ProtocolError(f"{kind}.{oversized[0]} holds more than the method declares")

    def _follow(
        self, zone: str, subproblem: int | None, request: Request, reply: Message, recovery: bool
    ) -> None:
        if isinstance(request, OpenPeriods):
            self._periods = request.periods.names
        elif isinstance(request, OpenMarket):
            self._periods = request.periods
        if not isinstance(reply, Reply) or isinstance(reply, Refusal | Declined | Identity):
            return
        if (zone, subproblem) not in self._curves:
            self._curves[zone, subproblem] = RevealedCurve(self.points[zone], self._periods)
        try:
            self._curves[zone, subproblem].follow(request, reply)
        except (ValueError, IndexError, AssertionError):
            if not recovery:
                raise ProtocolError(f"{reply.wire_name} does not fit its request") from None

    def tables(self, truth: dict[str, Floats]) -> dict[str, Columns]:
        """Return the audit's tables. `truth` holds each zone's real offer prices, or is empty."""
        zones, points = list(self.points), self.points
        summary: dict[str, object] = {
            "zone": zones,
            "messages": [self._sent[zone]["messages"] for zone in zones],
            "bytes": [self._sent[zone]["bytes"] for zone in zones],
            "curve_points": [len(points[zone]) for zone in zones],
        }
        if truth:
            revealed = {zone: np.array([point[2] for point in points[zone]]) for zone in zones}
            summary["offer_prices"] = [len(truth[zone]) for zone in zones]
            summary["offer_prices_hit"] = [
                count_revealed_prices(truth[zone], revealed[zone]) for zone in zones
            ]
        fields = [
            (*key, counts["messages"], counts["values"], counts["bytes"])
            for key, counts in sorted(self._fields.items(), key=lambda item: item[0][0])
        ]
        rows = [(zone, *point) for zone in zones for point in points[zone]]
        disclosed = as_columns(fields, ("zone", "message", "field", "messages", "values", "bytes"))
        curve_points = as_columns(rows, ("zone", "place", "net_export", "price"))
        return {"zones": summary, "disclosed": disclosed, "curve_points": curve_points}


def _bytes(value: str | tuple[str | Record, ...]) -> int:
    items = [value] if isinstance(value, str) else value
    return sum(len(item.encode() if isinstance(item, str) else encode(item)) for item in items)


def as_columns(rows: Sequence[tuple[object, ...]], names: Sequence[str]) -> Columns:
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}
