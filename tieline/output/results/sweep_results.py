"""The results of sweeps. A sweep that ran is `converged`, whatever became of its single runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.output.results.result import Facts, Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class RhoSweepResult(Result):
    """The rounds that a method takes for each value of its penalty parameter rho."""

    model: str
    central_cost: float | None = None

    _command = "sweep rho"
    _title = "Rounds against rho"
    _summary = ("runs",)

    @property
    def runs(self) -> "DataFrame":
        """Each run's rounds, cost and relative `central_gap`. Only a converged run has a cost."""
        return self._frame("runs")

    def _answer(self) -> dict[str, object]:
        return self._pick("model", "central_cost") | {"runs": self._records("runs")}

    def _outcome(self) -> str:
        return f"ran {self.rounds:,} rounds in all" if self.converged else super()._outcome()

    def _facts(self) -> Facts:
        return [("Model", self.model), ("Central optimum", self.central_cost)]


@dataclass(frozen=True, kw_only=True, eq=False)
class AtcSweepResult(Result):
    """The expected costs per hour over a range of available transfer capacities (ATCs)."""

    links: tuple[str, ...] = ()
    """Names of the swept links. Each names a column that holds the link's ATC in MW."""
    optimal_cost: float | None = None
    """Total cost when every ATC is chosen optimally."""

    _command = "sweep atc"
    _title = "Costs against ATCs"
    _summary = ("optima", "points")

    @property
    def points(self) -> "DataFrame":
        return self._frame("points")

    @property
    def optima(self) -> "DataFrame":
        """The point that is cheapest for the system, and for each zone."""
        return self._frame("optima", "best_for")

    def _answer(self) -> dict[str, object]:
        tables = {name: self._records(name) for name in ("points", "optima", "optimal_atc")}
        return self._pick("links", "optimal_cost") | tables

    def _facts(self) -> Facts:
        return [("With the optimal ATCs", self.optimal_cost)]
