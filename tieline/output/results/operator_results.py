"""The results of `operate` and `keys`."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from tieline.output.results.result import Facts, Result


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatorResult(Result):
    """One operator's part in a run. Its status is the run's, and its `tables` are the zone's."""

    zone: str
    command: str
    """The coordinator's. Empty if it was never reached."""
    rounds_answered: int
    """By the operator's own count, which `max_rounds` limits."""

    _command = "operate"
    _title = "Operator"
    _terminal_rows = 12

    def _answer(self) -> dict[str, object]:
        return self._pick("zone", "command", "rounds_answered") | {
            "folder": self.folder and str(self.folder),
            "tables": {name: self._records(name) for name in self._tables},
        }

    def _facts(self) -> Facts:
        return [
            ("Command", self.command or None),
            ("Rounds answered", self.rounds_answered),
            ("Bytes that crossed", self.bytes_exchanged),
        ]

    def _shown(self) -> tuple[str, ...]:
        own = [name for name in self._tables if name != "disclosed"]
        return tuple(own[:1])


@dataclass(frozen=True, kw_only=True)
class CertificateFile:
    path: Path
    zone: str | None
    """None for the coordinator."""
    fingerprint: str
    """SHA-256. Compare it with the owner's over a channel that you trust."""
    expires: datetime
    own: bool
    """Whether it is the one to send to the others."""
