"""The results of `couple`, `split`, `share` and `auction`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tieline.output.results.result import Facts, Result, counted, relative_gap, scientific

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class ExchangeResult(Result):
    welfare: float | None = None
    """Surplus of buyers and sellers plus congestion rent, for all the hours of all periods."""
    upper_bound: float | None = None
    """Upper bound on the optimal welfare."""
    central_welfare: float | None = None
    """Optimal welfare from one solve with all the orders. It needs `verify`."""

    def _shown(self) -> tuple[str, ...]:
        if "over_all_periods" in self._tables:
            return ("over_all_periods",)
        return "zones", "flows", "splits"

    @property
    def gap(self) -> float | None:
        """The relative excess of `upper_bound` over `welfare`."""
        return relative_gap(self.upper_bound, self.welfare)

    @property
    def central_gap(self) -> float | None:
        """The relative excess of `welfare` over `central_welfare`, negative if it falls short."""
        return relative_gap(self.welfare, self.central_welfare)

    @property
    def periods(self) -> "DataFrame":
        """Each period's welfare and congestion rent, for all its hours."""
        return self._frame("periods", "period")

    @property
    def zones(self) -> "DataFrame":
        """Each zone's price, and its net position in MW, positive for export, by period.

        The price is NaN where no order sets one. `price_low` and `price_high` bound the prices that
        suit every order and the network, and are infinite where there is no bound.
        """
        return self._frame("zones", "period", "zone")

    @property
    def flows(self) -> "DataFrame":
        """The flow in MW on each link or line, positive from `from_zone`, by period."""
        return self._frame("flows", "period", "line")

    @property
    def orders(self) -> "DataFrame":
        """Each order, with the MW `accepted`."""
        return self._frame("orders")

    def _answer(self) -> dict[str, object]:
        periods: dict[object, dict[str, Any]] = {}
        for row in self._records("periods"):
            row.update(prices={}, price_ranges={}, net_positions={}, flows={})
            periods[row["period"]] = row
        for row in self._records("zones"):
            entry, zone = periods[row["period"]], row["zone"]
            entry["prices"][zone] = row["price"]
            entry["price_ranges"][zone] = [row["price_low"], row["price_high"]]
            entry["net_positions"][zone] = row["net_position"]
        for row in self._records("flows"):
            periods[row["period"]]["flows"][row["line"]] = row["mw"]
        verified = ("central_welfare", "central_gap") if self.central_welfare is not None else ()
        return self._pick("welfare", "gap", *verified) | {"periods": list(periods.values())}

    def _facts(self) -> Facts:
        rent = self._tables["periods"]["congestion_rent"] if self.welfare is not None else None
        return [
            ("Welfare", self.welfare),
            ("Congestion rent", None if rent is None else float(rent.sum())),
            ("Periods", None if rent is None else len(rent)),
            ("Gap to upper bound", scientific(self.gap)),
            ("Central optimum", self.central_welfare),
            ("Gap to central", scientific(self.central_gap)),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class CouplingResult(ExchangeResult):
    """The prices, net positions and accepted orders of coupled markets.

    A search over blocks that is cut short has the status `round_limit`. If it has a `welfare`, its
    tables hold a valid answer, which is proved to be within `gap` of the best.
    """

    _command = "couple"
    _title = "Market coupling"
    _private = ("blocks", "paradoxically_rejected")

    @property
    def blocks(self) -> "DataFrame":
        """Each block's `accepted_ratio`, and its `gain` at the final prices (in full, if rejected).

        The table is empty for a partitioned case, whose operators keep their blocks private.
        """
        return self._frame("blocks", "block")

    @property
    def paradoxically_rejected(self) -> list[str]:
        """The rejected blocks that would gain, and that their parent and group would allow."""
        marks = self._by("blocks", "block", "paradoxically_rejected")
        return [block for block, marked in marks.items() if marked]

    @property
    def _cut_short(self) -> bool:
        return self.status == "round_limit" and self.welfare is not None

    def _outcome(self) -> str:
        if not self._cut_short:
            return super()._outcome()
        after = f" after {counted(self.rounds, 'round')}" if self.rounds else ""
        return f"a valid answer, not proved optimal (cut short{after})"

    def _answer(self) -> dict[str, object]:
        return super()._answer() | {
            "blocks": self._by("blocks", "block", "accepted_ratio"),
            "paradoxically_rejected": self.paradoxically_rejected,
        }

    def _facts(self) -> Facts:
        facts = super()._facts()
        if self._cut_short:
            facts[0] = ("Welfare, best so far", self.welfare)
        if len(ratios := self._by("blocks", "block", "accepted_ratio").values()):
            facts += [
                ("Blocks accepted", f"{sum(map(bool, ratios)):,} of {len(ratios):,}"),
                ("Paradoxically rejected", len(self.paradoxically_rejected)),
            ]
        return facts


@dataclass(frozen=True, kw_only=True, eq=False)
class SplittingResult(ExchangeResult):
    """The prices, net positions and accepted orders of one market, split at congested links."""

    _command = "split"
    _title = "Market splitting"

    @property
    def splits(self) -> "DataFrame":
        """Each zone of each sub-market that was split, as it stood before the split."""
        return self._frame("splits")

    def _answer(self) -> dict[str, object]:
        return super()._answer() | {"splits": self._records("splits")}


@dataclass(frozen=True, kw_only=True, eq=False)
class SharingResult(Result):
    """The dispatch of overlapping markets that share the lines. Costs are per hour."""

    total_cost: float | None = None
    max_overload_mw: float | None = None
    """Largest flow above a line's capacity."""
    central_cost: float | None = None
    """Optimal cost from one solve with all the offers. It needs `verify`."""

    _command = "share"
    _title = "Overlapping markets"
    _summary = ("markets", "flows")

    @property
    def central_gap(self) -> float | None:
        """The relative excess of `total_cost` over `central_cost`."""
        return relative_gap(self.total_cost, self.central_cost)

    @property
    def markets(self) -> "DataFrame":
        return self._frame("markets", "market")

    @property
    def dispatch(self) -> "DataFrame":
        """The MW that each market buys from each generator."""
        return self._frame("dispatch", "market", "generator")

    @property
    def flows(self) -> "DataFrame":
        """Each line's flow in MW, positive from its first bus to its second."""
        return self._frame("flows", "line")

    @property
    def limits(self) -> "DataFrame":
        """Each market's allowed change in MW on each congested line, by round. NaN is exempt."""
        return self._frame("limits")

    def _answer(self) -> dict[str, object]:
        verified = ("central_cost", "central_gap") if self.central_cost is not None else ()
        return self._pick("total_cost", "max_overload_mw", *verified) | {
            "costs": self._by("markets", "market", "cost"),
            "flows": self._by("flows", "line", "mw"),
        }

    def _facts(self) -> Facts:
        return [
            ("Total cost per hour", self.total_cost),
            ("Central optimum", self.central_cost),
            ("Gap to central", scientific(self.central_gap)),
            ("Largest overload, MW", self.max_overload_mw),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class AuctionResult(Result):
    """The transmission capacity that an explicit auction allocates, in MW, and its prices."""

    value: float | None = None
    """Value of the allocated capacity at the bid prices."""
    congestion_rent: float | None = None
    """Sum of the bids' charges at the lines' shadow prices."""
    revenue: float | None = None
    """Sum of the payments: the rent under marginal settlement, and the value under pay-as-bid."""

    _command = "auction"
    _title = "Coordinated auction"
    _summary = ("bids", "lines", "incumbent")

    @property
    def bids(self) -> "DataFrame":
        """Each bid's `allocated` MW, its `paid_price` per MW and its `payment`."""
        return self._frame("bids", "bid")

    @property
    def lines(self) -> "DataFrame":
        """Each line's flow in MW, positive from `from_zone`, and its shadow price per MW."""
        return self._frame("lines", "line")

    @property
    def charges(self) -> "DataFrame":
        """Each bid's charge on each congested line, at the shadow prices."""
        return self._frame("charges")

    @property
    def ptdf(self) -> "DataFrame":
        """The PTDFs, lines by zones: the flow per MW sent from the zone to the reference."""
        frame = self._frame("ptdf")
        return frame if frame.empty else frame.pivot(index="line", columns="zone", values="ptdf")

    def _answer(self) -> dict[str, object]:
        return self._pick("value", "congestion_rent", "revenue") | {
            "allocations": self._by("bids", "bid", "allocated"),
            "paid_prices": self._by("bids", "bid", "paid_price"),
            "line_prices": self._by("lines", "line", "shadow_price"),
            "flows": self._by("lines", "line", "mw"),
        }

    def _facts(self) -> Facts:
        return [
            ("Value of the bids", self.value),
            ("Congestion rent", self.congestion_rent),
            ("Revenue", self.revenue),
        ]
