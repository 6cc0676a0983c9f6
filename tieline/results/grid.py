"""The results of `dispatch` and `atc`. Costs are in currency per hour."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.results.base import Facts, Result, ratio, relative_gap

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class GridResult(Result):
    total_cost: float | None = None
    lower_bound: float | None = None
    """On the optimal cost, to within the method's residuals."""
    central_cost: float | None = None
    """With `verify`."""
    max_overload_mw: float | None = None
    """From a power flow of the reported schedule on the whole grid, as is `imbalance_mw`."""
    imbalance_mw: float | None = None

    _private = ("generation", "flows", "prices", "zone_costs", "max_overload_mw", "imbalance_mw")

    @property
    def gap(self) -> float | None:
        """The duality gap, or a search's: from `lower_bound` to the cost, relative to the cost."""
        gap = relative_gap(self.lower_bound, self.total_cost)
        return gap and -gap

    @property
    def central_gap(self) -> float | None:
        """From `central_cost` to `total_cost`, relative to the central cost."""
        return relative_gap(self.total_cost, self.central_cost)

    @property
    def zones(self) -> "DataFrame":
        return self._frame("zones", "zone")

    @property
    def ties(self) -> "DataFrame":
        """The flow on each tie; its expected value where there are scenarios."""
        return self._frame("ties", "tie")

    def _answer(self) -> dict[str, object]:
        names = ("total_cost", "max_overload_mw", "imbalance_mw", "lower_bound", "gap")
        verified = ("central_cost", "central_gap") if self.central_cost is not None else ()
        return self._pick(*names, *verified) | {"ties": self._by("ties", "tie", "mw")}

    def _facts(self) -> Facts:
        return [
            ("Total cost per hour", self.total_cost),
            ("Gap to lower bound", ratio(self.gap) if self.rounds or self.gap else None),
            ("Central optimum", self.central_cost),
            ("Gap to central", ratio(self.central_gap)),
            ("Largest overload, MW", self.max_overload_mw),
            ("Imbalance, MW", self.imbalance_mw),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class DispatchResult(GridResult):
    _command = "dispatch"
    _title = "Dispatch"
    _summary = ("zones", "ties")

    @property
    def generation(self) -> "DataFrame":
        return self._frame("generation", "generator")

    @property
    def flows(self) -> "DataFrame":
        """MW from each line's first bus to its second."""
        return self._frame("flows", "line")

    @property
    def prices(self) -> "DataFrame":
        return self._frame("prices", "bus")

    def _answer(self) -> dict[str, object]:
        return super()._answer() | {
            "generation": self._by("generation", "generator", "mw"),
            "flows": self._by("flows", "line", "mw"),
            "prices": self._by("prices", "bus", "price"),
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class AtcResult(GridResult):
    model: str
    nodes: int | None = None
    """How many problems the sequential search solved."""
    checked_cost: float | None = None
    """Of clearing the market under the reported ATCs, and balancing every scenario."""
    ambiguous: bool | None = None
    """Whether equal offers leave that clearing open."""
    best_cost: float | None = None
    """Of `atc`, if the search stopped before it had a proof."""
    optimal_cost: float | None = None
    """For comparison, if ATCs were given."""

    _command = "atc"
    _title = "ATCs"
    _summary = ("atc", "optimal_atc", "zones")

    @property
    def gap(self) -> float | None:
        if self.best_cost is None:
            return super().gap
        return -(relative_gap(self.lower_bound, self.best_cost) or 0.0)

    @property
    def atc(self) -> "DataFrame":
        """One row per pair of neighbouring zones, pointing the way of the day-ahead flow."""
        return self._frame("atc")

    @property
    def zone_costs(self) -> "DataFrame":
        """Each zone's accounts. `net_cost` is production cost less trade revenue and rent."""
        return self.zones

    def _answer(self) -> dict[str, object]:
        search = ("nodes", "checked_cost", "ambiguous", "best_cost", "optimal_cost")
        return super()._answer() | {
            **self._pick("model", *(search if self.model == "sequential" else ())),
            "atc": self._records("atc"),
            "zone_costs": self._by("zones", "zone", "net_cost"),
        }

    def _facts(self) -> Facts:
        return [
            ("Model", self.model),
            *super()._facts(),
            ("Best cost so far", self.best_cost),
            ("Lower bound", self.lower_bound if self.nodes else None),
            ("Nodes", self.nodes or None),
            ("Cleared and balanced", self.checked_cost),
            ("With the optimal ATCs", self.optimal_cost),
        ]
