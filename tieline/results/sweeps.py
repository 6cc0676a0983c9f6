"""The results of sweeps. A sweep that ran is `converged`, whatever became of its single runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.results.base import Facts, Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class RhoSweepResult(Result):
    model: str
    central_cost: float | None = None

    _command = "sweep rho"
    _title = "Rounds against rho"
    _summary = ("runs",)

    @property
    def runs(self) -> "DataFrame":
        """`gap` is relative to the central optimum. A run that did not converge has no cost."""
        return self._frame("runs")

    def _answer(self) -> dict[str, object]:
        return self._pick("model", "central_cost") | {"runs": self._records("runs")}

    def _facts(self) -> Facts:
        return [("Model", self.model), ("Central optimum", self.central_cost)]
