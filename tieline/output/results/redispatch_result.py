"""The result of `redispatch`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.output.results.grid_results import DispatchResult
from tieline.output.results.result import Facts

if TYPE_CHECKING:
    from pandas import DataFrame

_HIDDEN_FACTS = ("Load, MWh", "From storage, MWh", "Lowest bus price", "Highest bus price")
"""Headline figures that say little about a redispatch, where nobody trades at bus prices."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RedispatchResult(DispatchResult):
    """The moves that make a schedule secure. `total_cost` is production, premiums and overloads."""

    market_cost: float | None = None
    """Cost of producing the set points, from which the redispatch starts."""
    moved_mw: float | None = None
    """Sum of the upward and downward moves, both counted as positive, as a mean over periods."""
    nodal_cost: float | None = None
    """Cost of the secure nodal dispatch, which needs no moves. None for a grid without costs."""

    _command = "redispatch"
    _title = "Redispatch"

    @property
    def redispatch_cost(self) -> float | None:
        """`total_cost` less `market_cost`."""
        if self.total_cost is None or self.market_cost is None:
            return None
        return self.total_cost - self.market_cost

    @property
    def redispatch(self) -> "DataFrame":
        """Each zone's moves in MW, and what its operator pays its units for them per hour."""
        return self._by_period("redispatch", "zone")

    def _answer(self) -> dict[str, object]:
        names = "market_cost", "redispatch_cost", "moved_mw", "nodal_cost"
        return super()._answer() | self._pick(*names)

    def _shown(self) -> tuple[str, ...]:
        """Name the tables that follow the totals by zone, with which every report opens."""
        if self._over_periods:
            return ()
        return ("market", "zones") if self._partitioned else ("market",)

    @property
    def _start_label(self) -> str:
        return "Market cost" if "market" in self._tables else "Cost of the set points"

    def _facts(self) -> Facts:
        total, *rest = (fact for fact in super()._facts() if fact[0] not in _HIDDEN_FACTS)
        above_nodal = None
        if self.total_cost is not None and self.nodal_cost is not None:
            above_nodal = self.total_cost - self.nodal_cost
        return [
            (self._start_label, self.market_cost),
            ("Redispatch cost", self.redispatch_cost),
            total,
            ("Nodal optimum", self.nodal_cost),
            ("Above the nodal optimum", above_nodal),
            ("Moved, mean MW" if self._over_periods else "Moved, MW", self.moved_mw),
            *rest,
        ]
