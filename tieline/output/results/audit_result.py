"""The result of `audit`. Its status is `converged` if all is as declared, and else `undeclared`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from tieline.output.results.result import Facts, Result

if TYPE_CHECKING:
    from pandas import DataFrame

_RECORDS = (
    *("zones", "disclosed", "curve_points"),
    *("estimates", "cost_curves", "injections", "zone_errors"),
)
_SUBJECTS = {
    "curve": "Cost curve, as visited",
    "near": "Cost curve, near the end",
    "injection": "Net injections",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class AuditResult(Result):
    findings: tuple[str, ...]
    errors: Mapping[str, float] = field(default_factory=dict)
    """With a case, the columns of `zone_errors` for all zones together."""

    _command = "audit"
    _title = "Audit"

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

    @property
    def estimates(self) -> "DataFrame":
        """The ranges of each zone's `cost_curves`, and the largest of its `injections`."""
        return self._frame("estimates", "zone")

    @property
    def cost_curves(self) -> "DataFrame":
        """Each zone's fitted marginal cost by net export, the public guess, and any truth."""
        return self._frame("cost_curves")

    @property
    def injections(self) -> "DataFrame":
        """Each zone's estimated MW behind each tie, the public guess, and any truth."""
        return self._frame("injections")

    @property
    def zone_errors(self) -> "DataFrame":
        """With a case, the absolute errors as a share of the absolute true values."""
        return self._frame("zone_errors", "zone")

    def _answer(self) -> dict[str, object]:
        return self._pick("findings", "errors") | {name: self._records(name) for name in _RECORDS}

    def _shown(self) -> tuple[str, ...]:
        return ("zone_errors",) if self.errors else ("estimates",)

    def _facts(self) -> Facts:
        facts: Facts = [
            ("Undeclared messages", len(self.findings)),
            ("Bytes that crossed", self.bytes_exchanged),
        ]
        for name, label in _SUBJECTS.items():
            if math.isfinite(error := self.errors.get(f"{name}_error", math.nan)):
                guess = self.errors[f"{name}_guess_error"]
                facts.append((label, f"estimated to {error:.1%}, from public data to {guess:.1%}"))
        if self._records("estimates"):
            more = "a better analyst may learn more" if self.errors else "--case scores them"
            facts.append(("Estimates", f"--json has them all; {more}"))
        return facts

    def _outcome(self) -> str:
        return "every message is as declared" if self.converged else "not all is as declared"
