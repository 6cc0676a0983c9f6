"""The result of `audit`. Its status is `converged` if all is as declared, and else `undeclared`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.results.base import Facts, Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class AuditResult(Result):
    findings: tuple[str, ...]

    _command = "audit"
    _title = "Audit"
    _summary = ("zones", "disclosed", "curve_points")

    @property
    def zones(self) -> "DataFrame":
        return self._frame("zones", "zone")

    @property
    def disclosed(self) -> "DataFrame":
        """What each zone sent, by field."""
        return self._frame("disclosed")

    @property
    def curve_points(self) -> "DataFrame":
        """Each zone's marginal cost at its border, at the net exports that its replies show."""
        return self._frame("curve_points")

    def _answer(self) -> dict[str, object]:
        return self._pick("findings") | {name: self._records(name) for name in self._summary}

    def _facts(self) -> Facts:
        return [
            ("Undeclared messages", len(self.findings)),
            ("Bytes that crossed", self.bytes_exchanged),
        ]

    def _outcome(self) -> str:
        return "every message is as declared" if self.converged else "not all is as declared"
