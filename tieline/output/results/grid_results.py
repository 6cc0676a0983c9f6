"""The results of `dispatch` and `atc`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tieline.output.results.result import Facts, Result, relative_gap, scientific
from tieline_protocol.periods import averaging_weights

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class GridResult(Result):
    total_cost: float | None = None
    """Cost per hour, or with periods the cost of all their hours. So are the other costs."""
    lower_bound: float | None = None
    """Lower bound on the optimal cost, valid to within the method's residuals."""
    central_cost: float | None = None
    """Optimal cost from one solve with all the data. It needs `verify`."""
    max_overload_mw: float | None = None
    """Largest flow beyond a line's limit, in a power flow of the schedule on the whole grid."""
    imbalance_mw: float | None = None
    """Largest mismatch of injections and withdrawals in any island of that power flow."""

    _private = ("generation", "flows", "prices", "zone_costs", "max_overload_mw", "imbalance_mw")

    @property
    def gap(self) -> float | None:
        """The duality gap, or the gap of a search: (cost - `lower_bound`) / |cost|."""
        gap = relative_gap(self.lower_bound, self.total_cost)
        return gap and -gap

    @property
    def central_gap(self) -> float | None:
        """The relative excess of `total_cost` over `central_cost`."""
        return relative_gap(self.total_cost, self.central_cost)

    @property
    def zones(self) -> "DataFrame":
        """Each zone's `net_export` in MW and, unless private, its price and hourly accounts."""
        return self._by_period("zones", "zone")

    @property
    def ties(self) -> "DataFrame":
        """Each tie's flow in MW, positive from `from_zone`. Scenarios give its expected value."""
        return self._by_period("ties", "tie")

    @property
    def periods(self) -> "DataFrame":
        """Each period's hours and its cost per hour. A run without periods has no rows."""
        return self._frame("periods", "period")

    @property
    def _over_periods(self) -> bool:
        return "periods" in self._tables

    def _shown(self) -> tuple[str, ...]:
        return ("periods",) if self._over_periods else self._summary

    def _mean(self, name: str, key: str, value: str) -> dict[str, object]:
        """Map ids to their means, weighted by hours. Periods of zero cost weight are left out."""
        if not self._over_periods or value not in self._tables.get(name, {}):
            return self._by(name, key, value)
        hours, table = self._tables["periods"]["hours"], self._tables[name]
        hours = hours * (averaging_weights(self._tables["periods"].get("weight", hours)) > 0)
        means = np.average(np.reshape(table[value], (len(hours), -1)), axis=0, weights=hours)
        return dict(zip(np.asarray(table[key]).tolist(), means, strict=False))

    def _each_period(self, **wanted: tuple[str, str, str]) -> list[dict[str, object]]:
        """Return a JSON entry for each period. `wanted` maps keys to (table, id, value) names."""
        rows = self._records("periods")
        entries = [{key: row.get(key) for key in ("period", "hours", "cost")} for row in rows]
        for key, (name, id_, value) in wanted.items():
            table = self._tables.get(name, {})
            if value in table or not self._partitioned:
                ids = np.reshape(table.get(id_, []), (len(entries), -1))
                values = np.reshape(table.get(value, []), (len(entries), -1))
                for entry, row in zip(entries, values.tolist(), strict=True):
                    entry[key] = dict(zip(ids[0].tolist(), row, strict=True))
        return entries

    def _answer(self) -> dict[str, object]:
        names = ("total_cost", "max_overload_mw", "imbalance_mw", "lower_bound", "gap")
        verified = ("central_cost", "central_gap") if self.central_cost is not None else ()
        return self._pick(*names, *verified) | {"ties": self._mean("ties", "tie", "mw")}

    def _facts(self) -> Facts:
        return [
            ("Total cost" if self._over_periods else "Total cost per hour", self.total_cost),
            ("Periods", len(self._tables["periods"]["period"]) if self._over_periods else None),
            ("Gap to lower bound", scientific(self.gap) if self.rounds or self.gap else None),
            ("Central optimum", self.central_cost),
            ("Gap to central", scientific(self.central_gap)),
            ("Largest overload, MW", self.max_overload_mw),
            ("Imbalance, MW", self.imbalance_mw),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class DispatchResult(GridResult):
    """A DC optimal power flow, which with outages is N-1 secure (a preventive SCOPF).

    With periods, costs are for all their hours and tables are indexed by period first.
    """

    outages: int | None = None
    """Number of outages studied. This and the next three fields are None without outages."""
    skipped_outages: tuple[str, ...] | None = None
    """Lines whose outage would split the grid. A partitioned case names only the ties."""
    overload_cost: float | None = None
    """The part of `total_cost` that is paid for overloads after outages."""
    max_outage_overload_mw: float | None = None
    """Largest flow above an emergency capacity, in a power flow after each outage."""

    _command = "dispatch"
    _title = "Dispatch"
    _summary: ClassVar[tuple[str, ...]] = ("zones", "ties")

    @property
    def generation(self) -> "DataFrame":
        """Each generator's output in MW."""
        return self._by_period("generation", "generator")

    @property
    def flows(self) -> "DataFrame":
        """Each line's flow in MW, positive from `from_bus` to `to_bus`."""
        return self._by_period("flows", "line")

    @property
    def prices(self) -> "DataFrame":
        """Each bus's locational marginal price (LMP), per MWh."""
        return self._by_period("prices", "bus")

    @property
    def storage(self) -> "DataFrame":
        """Each unit's `mw`, positive for discharge, and the MWh `stored` at the period's end."""
        return self._by_period("storage", "storage")

    @property
    def overloads(self) -> "DataFrame":
        """Every line that an outage takes beyond its emergency capacity, the worst first."""
        return self._frame("overloads")

    def _shown(self) -> tuple[str, ...]:
        if self.outages and not self._over_periods:  # The ties would bury the outage findings.
            return ("zones",)
        return super()._shown()

    def _facts(self) -> Facts:
        facts = [
            *super()._facts(),
            ("N-1 outages", self.outages),
            ("Overload after outage, MW", self.max_outage_overload_mw),
            ("Cost of overloads", self.overload_cost or None),
        ]
        if "load" not in (periods := self._tables.get("periods", {})):
            return facts
        hours, discharge = periods["hours"], self._tables.get("storage", {}).get("discharge")
        if discharge is not None:
            discharge = float(hours @ np.reshape(discharge, (len(hours), -1)).sum(axis=1))
        return [
            *facts,
            ("Load, MWh", float(hours @ periods["load"])),
            ("From storage, MWh", discharge),
            ("Lowest bus price", float(periods["lowest_price"].min())),
            ("Highest bus price", float(periods["highest_price"].max())),
        ]

    def _answer(self) -> dict[str, object]:
        answer = super()._answer()
        if self.settings.get("outages") or self.outages is not None:
            names = "overload_cost", "max_outage_overload_mw", "outages", "skipped_outages"
            answer |= self._pick(*names)
        if self._over_periods:
            answer["periods"] = self._each_period(
                generation=("generation", "generator", "mw"),
                flows=("flows", "line", "mw"),
                prices=("prices", "bus", "price"),
                stored=("storage", "storage", "stored"),
                storage=("storage", "storage", "mw"),
                ties=("ties", "tie", "mw"),
            )
        return answer | {
            "generation": self._mean("generation", "generator", "mw"),
            "flows": self._mean("flows", "line", "mw"),
            "prices": self._mean("prices", "bus", "price"),
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class AtcResult(GridResult):
    """Available transfer capacities (ATCs) between zones, and the expected cost under them.

    With periods, costs are for all their hours and tables are indexed by period first.
    """

    model: str
    nodes: int | None = None
    """Number of branch-and-bound nodes that the sequential model's search solved."""
    checked_cost: float | None = None
    """Cost of clearing the market under the reported ATCs, and balancing every scenario."""
    ambiguous: bool | None = None
    """True if offers at equal prices let that market clear in more than one way."""
    best_cost: float | None = None
    """Cost under the ATCs in `atc`, if the search stopped before it proved them optimal."""
    optimal_cost: float | None = None
    """Cost under the optimal ATCs, for comparison with ATCs that the user gave."""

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
        """The ATC in MW between each two neighbours, in the direction of the day-ahead flow."""
        return self._by_period("atc")

    def _shown(self) -> tuple[str, ...]:
        return ("periods", "atc") if self._over_periods else self._summary

    @property
    def zone_costs(self) -> "DataFrame":
        """Each zone's accounts. `net_cost` is production cost less trade revenue and rent."""
        return self.zones

    def _answer(self) -> dict[str, object]:
        search = ("nodes", "checked_cost", "ambiguous", "best_cost", "optimal_cost")
        answer = super()._answer()
        if self._over_periods:
            answer["periods"] = entries = self._each_period(
                ties=("ties", "tie", "mw"), zone_costs=("zones", "zone", "net_cost")
            )
            links = self._records("atc")
            count = len(links) // len(entries)
            for row, entry in enumerate(entries):
                atcs = links[row * count : (row + 1) * count]
                entry["atc"] = [{k: v for k, v in link.items() if k != "period"} for link in atcs]
        return answer | {
            **self._pick("model", *(search if self.model == "sequential" else ())),
            "atc": self._records("atc"),
            "zone_costs": self._mean("zones", "zone", "net_cost"),
        }

    def _facts(self) -> Facts:
        return [
            ("Model", self.model),
            *super()._facts(),
            ("Best cost so far", self.best_cost),
            ("Lower bound", self.lower_bound if self.nodes else None),
            ("Search nodes", self.nodes or None),
            ("Cleared and balanced", self.checked_cost),
            ("With the optimal ATCs", self.optimal_cost),
        ]
