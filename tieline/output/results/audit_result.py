"""The result of `audit`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from tieline.output.results.result import Facts, Result

if TYPE_CHECKING:
    from pandas import DataFrame

_ERROR_LABELS = {
    "curve": "Cost curve, range visited",
    "near": "Cost curve, near result",
    "injection": "Net injections",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class AuditResult(Result):
    """A run's disclosures. The status is `converged` if all are declared, or else `undeclared`."""

    findings: tuple[str, ...]
    errors: Mapping[str, float] = field(default_factory=dict)
    """The columns of `zone_errors` for all zones together. They need a case."""

    _command = "audit"
    _title = "Audit"

    @property
    def zones(self) -> "DataFrame":
        return self._frame("zones", "zone")

    @property
    def disclosed(self) -> "DataFrame":
        """The data that each zone sent, by message field."""
        return self._frame("disclosed")

    @property
    def curve_points(self) -> "DataFrame":
        """Each zone's marginal cost at its border, at the net exports that its replies show."""
        return self._frame("curve_points")

    @property
    def estimates(self) -> "DataFrame":
        """The range of each zone's `cost_curves`, and the largest of its `injections`."""
        return self._frame("estimates", "zone")

    @property
    def cost_curves(self) -> "DataFrame":
        """Each zone's marginal cost by net export: estimate, public guess and any true value."""
        return self._frame("cost_curves")

    @property
    def injections(self) -> "DataFrame":
        """Each zone's net injection in MW behind each tie: estimate, guess and any true value."""
        return self._frame("injections")

    @property
    def zone_errors(self) -> "DataFrame":
        """Each zone's absolute errors as a share of the absolute true values. They need a case."""
        return self._frame("zone_errors", "zone")

    def _answer(self) -> dict[str, object]:
        names = (*self._tables, "zone_errors")  # The JSON has this key even without a case.
        return self._pick("findings", "errors") | {name: self._records(name) for name in names}

    def _shown(self) -> tuple[str, ...]:
        return ("zone_errors",) if self.errors else ("estimates",)

    def _facts(self) -> Facts:
        facts: Facts = [
            ("Undeclared messages", len(self.findings)),
            ("Bytes exchanged", self.bytes_exchanged),
        ]
        for name, label in _ERROR_LABELS.items():
            if math.isfinite(error := self.errors.get(f"{name}_error", math.nan)):
                guess = self.errors[f"{name}_guess_error"]
                facts.append((label, f"estimated to {error:.1%}, from public data to {guess:.1%}"))
        if self._records("estimates"):
            more = "a better analyst may learn more" if self.errors else "--case scores them"
            facts.append(("Estimates", f"--json has them all; {more}"))
        return facts

    def _outcome(self) -> str:
        return "every message is as declared" if self.converged else "not all is as declared"
