"""The results of `dispatch` and `atc`. Costs are per hour, or over periods for all their hours."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tieline.output.results.result import Facts, Result, ratio, relative_gap
from tieline_protocol.periods import averaging_weights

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
        return self._by_period("zones", "zone")

    @property
    def ties(self) -> "DataFrame":
        """The flow on each tie; its expected value where there are scenarios."""
        return self._by_period("ties", "tie")

    @property
    def periods(self) -> "DataFrame":
        """Each one's hours and its cost per hour. Empty if the run has no periods."""
        return self._frame("periods", "period")

    @property
    def _over_periods(self) -> bool:
        return "periods" in self._tables

    def _shown(self) -> tuple[str, ...]:
        return ("periods",) if self._over_periods else self._summary

    def _by_period(self, name: str, *index: str) -> "DataFrame":
        return self._frame(name, *["period"] * self._over_periods, *index)

    def _mean(self, name: str, key: str, value: str) -> dict[str, object]:
        """Over periods, weighted by their hours. Those whose cost has no weight are left out."""
        if not self._over_periods or value not in self._tables.get(name, {}):
            return self._by(name, key, value)
        hours, table = self._tables["periods"]["hours"], self._tables[name]
        hours = hours * (averaging_weights(self._tables["periods"].get("weight", hours)) > 0)
        means = np.average(np.reshape(table[value], (len(hours), -1)), axis=0, weights=hours)
        return dict(zip(np.asarray(table[key]).tolist(), means, strict=False))

    def _each_period(self, **wanted: tuple[str, str, str]) -> list[dict[str, object]]:
        """For each JSON key, the table that has it, with its columns of ids and of values."""
        entries = [{"cost": None} | entry for entry in self._records("periods")]
        entries = [{key: entry[key] for key in ("period", "hours", "cost")} for entry in entries]
        for key, (name, id_, value) in wanted.items():
            table = self._tables.get(name, {})
            if value in table or not self._partitioned:
                ids, values = (
                    np.reshape(table.get(c, []), (len(entries), -1)) for c in (id_, value)
                )
                for entry, own in zip(entries, values.tolist(), strict=True):
                    entry[key] = dict(zip(ids[0].tolist(), own, strict=True))
        return entries

    def _answer(self) -> dict[str, object]:
        names = ("total_cost", "max_overload_mw", "imbalance_mw", "lower_bound", "gap")
        verified = ("central_cost", "central_gap") if self.central_cost is not None else ()
        return self._pick(*names, *verified) | {"ties": self._mean("ties", "tie", "mw")}

    def _facts(self) -> Facts:
        return [
            ("Total cost" if self._over_periods else "Total cost per hour", self.total_cost),
            ("Periods", len(self._tables["periods"]["period"]) if self._over_periods else None),
            ("Gap to lower bound", ratio(self.gap) if self.rounds or self.gap else None),
            ("Central optimum", self.central_cost),
            ("Gap to central", ratio(self.central_gap)),
            ("Largest overload, MW", self.max_overload_mw),
            ("Imbalance, MW", self.imbalance_mw),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class DispatchResult(GridResult):
    outages: int | None = None
    """How many were studied. Like the next three, it is None in a dispatch without any."""
    skipped_outages: tuple[str, ...] | None = None
    """The lines whose outage would split the grid. Of a partitioned case, only the ties."""
    overload_cost: float | None = None
    """The part of `total_cost` that is paid for overloads after outages."""
    max_outage_overload_mw: float | None = None
    """From power flows of the reported schedule."""

    _command = "dispatch"
    _title = "Dispatch"
    _summary: ClassVar[tuple[str, ...]] = ("zones", "ties")

    @property
    def generation(self) -> "DataFrame":
        return self._by_period("generation", "generator")

    @property
    def flows(self) -> "DataFrame":
        """MW from each line's first bus to its second."""
        return self._by_period("flows", "line")

    @property
    def prices(self) -> "DataFrame":
        return self._by_period("prices", "bus")

    @property
    def storage(self) -> "DataFrame":
        """`mw` is given to the grid, and `stored` the MWh at the end of the period."""
        return self._by_period("storage", "storage")

    @property
    def overloads(self) -> "DataFrame":
        """Every line that an outage takes beyond its emergency capacity, the worst first."""
        return self._frame("overloads")

    def _shown(self) -> tuple[str, ...]:
        """With outages, a report leads with what they do, and the ties would bury that."""
        if self.outages and not self._over_periods:
            return ("zones",)
        return super()._shown()

    def _facts(self) -> Facts:
        facts = [
            *super()._facts(),
            ("Outages", self.outages),
            ("Overload after outage, MW", self.max_outage_overload_mw),
            ("Cost of overloads", self.overload_cost or None),
        ]
        if "load" not in (periods := self._tables.get("periods", {})):
            return facts
        hours, given = periods["hours"], self._tables.get("storage", {}).get("discharge")
        if given is not None:
            given = float(hours @ np.reshape(given, (len(hours), -1)).sum(axis=1))
        return [
            *facts,
            ("Load, MWh", float(hours @ periods["load"])),
            ("From storage, MWh", given),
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
                own = links[row * count : (row + 1) * count]
                entry["atc"] = [{k: v for k, v in link.items() if k != "period"} for link in own]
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
            ("Nodes", self.nodes or None),
            ("Cleared and balanced", self.checked_cost),
            ("With the optimal ATCs", self.optimal_cost),
        ]
