"""What the whole case can show to be wrong with an answer. Each check gives its finding, or ""."""

from dataclasses import dataclass

from tieline.central.power_flow import PowerFlow
from tieline_coordinator.grids.agreement import Agreement
from tieline_protocol.scale import Scale

_COST = 1e-4
"""The share of its cost to which any answer is meant to hold."""


@dataclass(frozen=True, kw_only=True)
class Checks:
    cost: float
    """The answer's, per hour."""
    allowed_cost: float
    allowed_mw: float

    @staticmethod
    def of(agreement: Agreement, scale: Scale) -> "Checks":
        """A method may have been asked for less accuracy than the default, and is held to that."""
        cost, accuracy = agreement.total_cost, agreement.accuracy
        return Checks(
            cost=cost,
            allowed_cost=max(accuracy.cost, _COST * abs(cost), 10 * scale.noise),
            # A mismatch shows in the flows twice: where it is, and where it is taken up.
            allowed_mw=2 * max(accuracy.mw, scale.mismatch),
        )

    def balance(self, flow: PowerFlow) -> str:
        if flow.imbalance_mw <= self.allowed_mw:
            return ""
        return f"generation and load differ by {flow.imbalance_mw:.3g} MW"

    def overload(self, flow: PowerFlow) -> str:
        if flow.max_overload_mw <= self.allowed_mw:
            return ""
        return f"a line is overloaded by {flow.max_overload_mw:.3g} MW"

    def same_cost(self, other: float, what: str) -> str:
        if abs(self.cost - other) <= self.allowed_cost:
            return ""
        return f"it costs {self.cost:,.8g}, but {what} costs {other:,.8g}"
