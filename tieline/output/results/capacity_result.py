"""The result of `capacity`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from tieline.output.results.result import Facts, Result, ratio
from tieline_agents.files.market_tables.market_periods import ONLY_PERIOD
from tieline_coordinator.stages.security.domains import Domains

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class CapacityResult(Result):
    """Where the case has periods, each frame has `period` as its first index level."""

    outages: int | None = None
    """How many were studied."""
    skipped_outages: tuple[str, ...] = ()
    """The lines whose loss would split the grid. Of a partitioned case, only the ties."""
    central_gap: float | None = None
    """With `verify`: how far the net position limits are from the central ones, relatively."""
    _domains: Domains | None = field(default=None, repr=False)
    _periods: tuple[str, ...] = field(default=(), repr=False)

    _command = "capacity"
    _title = "Flow-based capacity"
    _summary = ("net_positions", "atcs")

    @property
    def domain(self) -> "DataFrame":
        """By element: its `ram`, and its PTDF for each zone."""
        return self._by_period("domain", "element")

    @property
    def elements(self) -> "DataFrame":
        """By element: its zone and, unless the case is partitioned, line, direction and outage."""
        return self._by_period("elements", "element")

    @property
    def net_position_limits(self) -> "DataFrame":
        """By zone: the `least` and the `greatest` export in MW that the domain allows."""
        return self._by_period("net_positions", "zone")

    @property
    def atcs(self) -> "DataFrame":
        """By AC border. Any exchanges within them lie in the domain."""
        return self._by_period("atcs", "link")

    def _shown(self) -> tuple[str, ...]:
        return self._summary[:1] if len(self._periods) > 1 else self._summary

    def _by_period(self, name: str, key: str) -> "DataFrame":
        return self._frame(name, *["period"] * bool(self._periods), key)

    def _answer(self) -> dict[str, object]:
        periods: dict[object, dict[str, Any]] = {}
        if self._domains is not None:
            names = self._periods or (ONLY_PERIOD,)
            for name, domain in zip(names, self._domains.periods, strict=True):
                own = {"elements": len(domain.ram), "net_position_limits": {}, "atcs": []}
                periods[name] = {"period": name, **own}
        for row in self._records("net_positions"):
            limits = periods[row.get("period", ONLY_PERIOD)]["net_position_limits"]
            limits[str(row["zone"])] = [row["least"], row["greatest"]]
        for row in self._records("atcs"):
            periods[row.pop("period", ONLY_PERIOD)]["atcs"].append(row)
        figures = self._pick("outages", "skipped_outages", "central_gap")
        return {"periods": list(periods.values()), **figures}

    def _facts(self) -> Facts:
        counts = [len(own.ram) for own in self._domains.periods] if self._domains else []
        ends = dict.fromkeys([min(counts), max(counts)] if counts else [])
        return [
            ("Periods", len(self._periods) or None),
            ("Elements", " to ".join(f"{count:,}" for count in ends) or None),
            ("Outages", self.outages),
            ("Skipped outages", self._domains and (self._domains.outages.skipped or None)),
            ("Gap to central", ratio(self.central_gap)),
        ]
