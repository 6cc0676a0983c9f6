"""The results of `couple`, `split`, `share` and `auction`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tieline.output.results.result import Facts, Result, ratio, relative_gap

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class ExchangeResult(Result):
    welfare: float | None = None
    """Summed over the periods, each for its hours."""
    upper_bound: float | None = None
    central_welfare: float | None = None
    """With `verify`."""

    @property
    def _summary(self) -> tuple[str, ...]:  # type: ignore[override]
        many = "over_all_periods" in self._tables
        return ("over_all_periods",) if many else ("zones", "flows", "splits")

    @property
    def gap(self) -> float | None:
        return relative_gap(self.upper_bound, self.welfare)

    @property
    def central_gap(self) -> float | None:
        return relative_gap(self.welfare, self.central_welfare)

    @property
    def periods(self) -> "DataFrame":
        return self._frame("periods", "period")

    @property
    def zones(self) -> "DataFrame":
        """By period and zone. The price is NaN where no order sets one.

        `price_low` and `price_high` are the ends of its range, over all the prices that suit every
        order and the network. They are infinite where there is no end.
        """
        return self._frame("zones", "period", "zone")

    @property
    def flows(self) -> "DataFrame":
        return self._frame("flows", "period", "line")

    @property
    def orders(self) -> "DataFrame":
        return self._frame("orders")

    def _answer(self) -> dict[str, object]:
        periods: dict[object, dict[str, Any]] = {
            row["period"]: row
            | {"prices": {}, "price_ranges": {}, "net_positions": {}, "flows": {}}
            for row in self._records("periods")
        }
        for row in self._records("zones"):
            periods[row["period"]]["prices"][row["zone"]] = row["price"]
            ends = [row["price_low"], row["price_high"]]
            periods[row["period"]]["price_ranges"][row["zone"]] = ends
            periods[row["period"]]["net_positions"][row["zone"]] = row["net_position"]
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
            ("Gap to upper bound", ratio(self.gap)),
            ("Central optimum", self.central_welfare),
            ("Gap to central", ratio(self.central_gap)),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class CouplingResult(ExchangeResult):
    """A search over blocks that is cut short has the status `round_limit`. If it has a `welfare`,
    its tables hold a valid answer, which is proved to be within `gap` of the best."""

    _command = "couple"
    _title = "Market coupling"
    _private = ("blocks", "paradoxically_rejected")

    @property
    def blocks(self) -> "DataFrame":
        """By block. Its `gain` is at the final prices: at its `accepted_ratio`, or in full if it
        is rejected. Empty for a partitioned case, whose operators keep their own."""
        return self._frame("blocks", "block")

    @property
    def paradoxically_rejected(self) -> list[str]:
        """The rejected blocks that would gain, and for which parent and group leave room."""
        marks = self._by("blocks", "block", "paradoxically_rejected")
        return [block for block, marked in marks.items() if marked]

    @property
    def _cut_short(self) -> bool:
        return self.status == "round_limit" and self.welfare is not None

    def _outcome(self) -> str:
        if not self._cut_short:
            return super()._outcome()
        after = f" after {self.rounds:,} round{'s' * (self.rounds != 1)}" * bool(self.rounds)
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
    total_cost: float | None = None
    max_overload_mw: float | None = None
    central_cost: float | None = None
    """With `verify`."""

    _command = "share"
    _title = "Overlapping markets"
    _summary = ("markets", "flows")

    @property
    def central_gap(self) -> float | None:
        return relative_gap(self.total_cost, self.central_cost)

    @property
    def markets(self) -> "DataFrame":
        return self._frame("markets", "market")

    @property
    def dispatch(self) -> "DataFrame":
        return self._frame("dispatch", "market", "generator")

    @property
    def flows(self) -> "DataFrame":
        return self._frame("flows", "line")

    @property
    def limits(self) -> "DataFrame":
        """After each round, each market's allowed change on each congested line; NaN if exempt."""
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
            ("Gap to central", ratio(self.central_gap)),
            ("Largest overload, MW", self.max_overload_mw),
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class AuctionResult(Result):
    value: float | None = None
    """Of the allocated capacity, at the bid prices."""
    congestion_rent: float | None = None
    """At the shadow prices."""
    revenue: float | None = None
    """What the bids pay: the rent under marginal settlement, and the value under pay-as-bid."""

    _command = "auction"
    _title = "Coordinated auction"
    _summary = ("bids", "lines", "incumbent")

    @property
    def bids(self) -> "DataFrame":
        return self._frame("bids", "bid")

    @property
    def lines(self) -> "DataFrame":
        return self._frame("lines", "line")

    @property
    def charges(self) -> "DataFrame":
        """Each bid's charge on each congested line, at the shadow prices."""
        return self._frame("charges")

    @property
    def ptdf(self) -> "DataFrame":
        """Lines by zones: the flow per MW put in there and taken out at the reference."""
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
