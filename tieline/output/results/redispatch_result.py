"""The result of `redispatch`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.output.results.grid_results import DispatchResult
from tieline.output.results.result import Facts

if TYPE_CHECKING:
    from pandas import DataFrame

_OF_A_DISPATCH = ("Load, MWh", "From storage, MWh", "Lowest bus price", "Highest bus price")
"""Facts that say little here: nobody trades at the bus prices of a redispatch."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RedispatchResult(DispatchResult):
    """`total_cost` is that of production, of the premiums, and of overloads."""

    market_cost: float | None = None
    """Of producing the set points."""
    moved_mw: float | None = None
    """Up and down together; over periods, the mean."""
    nodal_cost: float | None = None
    """Of the secure dispatch, which needs no moves. None for a grid without costs."""

    _command = "redispatch"
    _title = "Redispatch"

    @property
    def redispatch_cost(self) -> float | None:
        """What the total adds to `market_cost`."""
        if self.total_cost is None or self.market_cost is None:
            return None
        return self.total_cost - self.market_cost

    @property
    def redispatch(self) -> "DataFrame":
        """By zone: its moves, and what its operator pays its own units for them, per hour."""
        return self._by_period("redispatch", "zone")

    def _answer(self) -> dict[str, object]:
        own = self._pick("market_cost", "redispatch_cost", "moved_mw", "nodal_cost")
        return super()._answer() | own

    def _shown(self) -> tuple[str, ...]:
        """After the totals by zone, with which every report leads."""
        if self._over_periods:
            return ()
        return ("market", "zones") if self._partitioned else ("market",)

    @property
    def _start_label(self) -> str:
        return "Market cost" if "market" in self._tables else "Cost of the set points"

    def _facts(self) -> Facts:
        total, *rest = (fact for fact in super()._facts() if fact[0] not in _OF_A_DISPATCH)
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
