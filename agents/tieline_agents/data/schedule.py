"""A solution in the operator's terms. This is private: it never goes to the coordinator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.messages.dc_lines import CirculatingFlow
from tieline_protocol.periods import averaging_weights


def _no_columns() -> Floats:
    return np.empty((1, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """Values in MW and currency per MWh, ordered as the grid's tables, with a row per scenario."""

    output: Floats
    renewable: Floats
    shed: Floats
    flow: Floats
    dc_flow: Floats
    """DC flows are measured at the sending end."""
    price: Floats
    """The cost of one more MW at each bus, should that scenario come about."""
    day_ahead_output: Floats
    day_ahead_renewable: Floats
    schedule_value: Floats
    """The dual of each zone's day-ahead balance: what scheduling one more MW there costs."""
    charge: Floats = field(default_factory=_no_columns)
    discharge: Floats = field(default_factory=_no_columns)
    spill: Floats = field(default_factory=_no_columns)
    stored: Floats = field(default_factory=_no_columns)
    """MWh at the end of the period. These four have no columns where storage plays no part."""
    set_output: Floats = field(default_factory=_no_columns)
    set_renewable: Floats = field(default_factory=_no_columns)
    base_cost: Floats = field(default_factory=_no_columns)
    """The cost per hour by bus at those set points. These three are for a redispatch only."""
    circulation: CirculatingFlow | None = None
    """The report on circulating flows, if the zone has DC lines that lose power both ways."""

    def moves(self) -> Floats:
        """Return a redispatch's upward moves in MW, of the generators and then the renewables."""
        return np.hstack([self.output - self.set_output, self.renewable - self.set_renewable])

    def rows(self) -> list["Schedule"]:
        """Split a schedule whose rows are periods into one schedule for each."""
        by_row = [f.name for f in fields(self) if np.ndim(getattr(self, f.name)) == 2]
        return [
            replace(self, **{name: getattr(self, name)[row : row + 1] for name in by_row})
            for row in range(len(self.price))
        ]

    def with_prices_of(self, other: "Schedule") -> "Schedule":
        return replace(self, price=other.price, schedule_value=other.schedule_value)


@dataclass(frozen=True, eq=False)
class PeriodSchedules:
    periods: Sequence[Schedule]
    weights: Floats
    """The hours for which each period's cost counts."""

    @property
    def circulation(self) -> CirculatingFlow | None:
        """The worst period's circulating flow, with the mean of all periods' charges."""
        reports = [schedule.circulation for schedule in self.periods]
        if not any(reports):
            return None
        weights = averaging_weights(self.weights)
        charges = [report.charges if report else 0.0 for report in reports]
        worst = max(filter(None, reports), key=lambda report: (report.mw, report.volume_mw))
        return replace(worst, charges=float(np.average(charges, weights=weights)))

    def with_prices_of(self, other: "PeriodSchedules") -> "PeriodSchedules":
        priced = list(map(Schedule.with_prices_of, self.periods, other.periods))
        return replace(self, periods=priced)
