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
    """The command that the coordinator ran. It is empty if the coordinator was never reached."""
    rounds_answered: int
    """Number of rounds by the operator's own count, which `max_rounds` limits."""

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
            ("Bytes exchanged", self.bytes_exchanged),
        ]

    def _shown(self) -> tuple[str, ...]:
        return tuple(name for name in self._tables if name != "disclosed")[:1]


@dataclass(frozen=True, kw_only=True)
class CertificateFile:
    path: Path
    zone: str | None
    """The zone that the certificate identifies, or None for the coordinator."""
    fingerprint: str
    """SHA-256 fingerprint. Compare it with the owner's over a channel that you trust."""
    expires: datetime
    own: bool
    """True for this party's own certificate, which is the one to send to the others."""
