"""The result of `capacity`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from tieline.output.results.result import Facts, Result, scientific
from tieline_agents.files.market_tables.market_periods import ONLY_PERIOD
from tieline_coordinator.stages.security.domains import Domains

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class CapacityResult(Result):
    """A flow-based domain, and ATCs within it. With periods, tables are indexed by period first."""

    outages: int | None = None
    """Number of outages studied."""
    skipped_outages: tuple[str, ...] = ()
    """Lines whose outage would split the grid. A partitioned case names only the ties."""
    central_gap: float | None = None
    """Largest relative difference from the central net position limits. It needs `verify`."""
    _domains: Domains | None = field(default=None, repr=False)
    _periods: tuple[str, ...] = field(default=(), repr=False)

    _command = "capacity"
    _title = "Flow-based capacity"
    _summary = ("net_positions", "atcs")

    @property
    def domain(self) -> "DataFrame":
        """Each CNEC's remaining available margin `ram` in MW, and its PTDF for each zone."""
        return self._by_period("domain", "element")

    @property
    def elements(self) -> "DataFrame":
        """Each CNEC's zone and, unless the case is partitioned, its line, direction and outage."""
        return self._by_period("elements", "element")

    @property
    def net_position_limits(self) -> "DataFrame":
        """Each zone's `least` and `greatest` net position in MW, positive for export."""
        return self._by_period("net_positions", "zone")

    @property
    def atcs(self) -> "DataFrame":
        """Each AC border's two ATCs in MW. Any exchanges within them lie in the domain."""
        return self._by_period("atcs", "link")

    def _shown(self) -> tuple[str, ...]:
        return self._summary[:1] if len(self._periods) > 1 else self._summary

    def _answer(self) -> dict[str, object]:
        periods: dict[object, dict[str, Any]] = {}
        if self._domains is not None:
            names = self._periods or (ONLY_PERIOD,)
            for name, domain in zip(names, self._domains.periods, strict=True):
                entry = {"elements": len(domain.ram), "net_position_limits": {}, "atcs": []}
                periods[name] = {"period": name, **entry}
        for row in self._records("net_positions"):
            limits = periods[row.get("period", ONLY_PERIOD)]["net_position_limits"]
            limits[str(row["zone"])] = [row["least"], row["greatest"]]
        for row in self._records("atcs"):
            periods[row.pop("period", ONLY_PERIOD)]["atcs"].append(row)
        figures = self._pick("outages", "skipped_outages", "central_gap")
        return {"periods": list(periods.values()), **figures}

    def _facts(self) -> Facts:
        counts = [len(domain.ram) for domain in self._domains.periods] if self._domains else []
        ends = dict.fromkeys([min(counts), max(counts)] if counts else [])
        return [
            ("Periods", len(self._periods) or None),
            ("Elements (CNECs)", " to ".join(f"{count:,}" for count in ends) or None),
            ("N-1 outages", self.outages),
            ("Skipped outages", self._domains and (self._domains.outages.skipped or None)),
            ("Gap to central", scientific(self.central_gap)),
        ]
