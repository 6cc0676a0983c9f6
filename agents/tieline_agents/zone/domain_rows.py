"""A zone's part in a flow-based capacity calculation: its CNECs' rows, under opaque numbers."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.base_case import set_point_status
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import in_period, period_names, periods_of
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.tables.ids import positions_in
from tieline_agents.security.elements import INTACT, LabelledRows, MonitoredLines, direction_names
from tieline_agents.security.outage_rows import outage_rows
from tieline_agents.security.patterns import zone_patterns
from tieline_agents.zone.security_state import SecurityState
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.dc_lines import CirculatingFlow
from tieline_protocol.messages.domain_messages import (
    ElementRows,
    IntactRows,
    OpenCapacity,
    PatternExports,
    ReducedPatterns,
    ReducePatterns,
    ReportOutageRows,
)
from tieline_protocol.messages.link import ListedKeys

_TO_ZONE_HEADROOM = 1 + 1e-8
"""Factor on a tie's limits at its `to_zone`. Where both ends state the same limit, it makes the
rows of the `from_zone` the ones that stay."""


@dataclass(frozen=True, eq=False)
class CapacityResults:
    """A zone's capacity results, which go to the driver of a whole case past the coordinator."""

    tables: dict[str, Columns]
    base: Schedule | PeriodSchedules | None
    """The schedule of the base case, if that is a dispatch."""

    @property
    def circulation(self) -> CirculatingFlow | None:
        return None if self.base is None else self.base.circulation


def opaque_name(zone: str, number: int) -> str:
    return f"{zone}/e{number}"


def listed_weights(grid: Grid, table: ListedKeys | None) -> Floats:
    """Return the listed shift keys (GSK) by bus. A row without a zone may be another zone's."""
    if table is None:
        return np.zeros(len(grid.buses))
    by_bus, names = table.by == "bus", np.array(table.names, np.str_)
    rows = positions_in(grid.buses.ids if by_bus else grid.generators.ids, names)
    if any(table.zones[row] for row in np.flatnonzero(rows < 0)):
        raise InputError(f"the table of shift keys gives it a {table.by} that it does not have")
    known = rows[rows >= 0]
    return grid.at_buses(known if by_bus else grid.generators.bus[known], table.weights[rows >= 0])


class ZoneCapacity:
    def __init__(
        self, security: SecurityState, request: OpenCapacity, table: ListedKeys | None
    ) -> None:
        zone = security.zone
        if request.areas.shape != (len(security.border.zones),):
            raise ProtocolError("the areas do not fit the zones")
        if period_names(zone.grid) != request.periods:
            raise InputError("its periods are not the public ones")
        if set_point_status(zone.grid) == "lacking" and not zone.grid.generators.has_cost.all():
            raise InputError(
                "the generators have neither set points nor costs, so there is no base case; fill "
                "in their output column, or their cost column"
            )
        self._security, self._request = security, request
        midpoints = len(security.grid.buses) - len(zone.grid.buses)
        self._listed = np.pad(listed_weights(zone.grid, table), (0, midpoints))
        self._trading = np.isin(security.reduction.network.islands, security.reduction.islands)
        """The zone's own buses from which AC lines lead to a tie."""
        self._trading[len(zone.grid.buses) :] = False
        self._numbers: dict[tuple[int, ...], int] = {}
        """The number of each CNEC sent so far, by its label."""
        self._grids: list[Grid] = []
        self._open_flows = self._flows = np.empty((0, 0, 0))
        self._monitored: list[MonitoredLines] = []

    def reduce_patterns(self, request: ReducePatterns) -> ReducedPatterns:
        grid, reduction = self._security.grid, self._security.reduction
        if not 0 <= request.start < request.stop <= len(periods_of(grid)):
            raise ProtocolError("there are no such periods")
        base = self._security.base.during(slice(request.start, request.stop))
        self._grids = [in_period(grid, row) for row in range(request.start, request.stop)]
        rule = self._request.terms.shift_keys
        patterns = zone_patterns(self._grids, base, self._trading, rule, self._listed)
        shift = np.array([period.network().shift for period in self._grids])
        keyed = reduction.open_flows(patterns.keys)
        # `open_flows` takes one set of phase shifts, and each period has its own.
        balanced = reduction.open_flows(patterns.balanced) + reduction.network.circulation(-shift)
        self._open_flows, self._monitored = np.stack([keyed, balanced], axis=1), []
        injections = np.stack([patterns.keys, patterns.balanced], axis=1)
        return ReducedPatterns(
            drives=np.stack([reduction.drive(keyed), reduction.drive(balanced, shift)], axis=1),
            exports=reduction.piece_injections(injections),
            notes=patterns.notes,
        )

    def intact_rows(self, request: PatternExports) -> IntactRows:
        security, opened, zones = self._security, self._request, self._security.border.zones
        shape = (len(self._grids), len(zones) + 1)
        if not self._grids or request.mw.shape != (*shape, security.border.ac_count):
            raise ProtocolError("the exports do not fit the patterns")
        open_flows = np.zeros((*shape, len(security.grid.lines)))
        open_flows[:, [zones.index(security.zone.name), -1]] = self._open_flows
        self._flows = security.reduction.flows(open_flows, request.mw)
        self._monitored = []
        # Only a series can make the two ends of a tie differ, and neither end sees the other's.
        watched = security.is_responsible | bool(opened.periods)
        headroom = np.where(security.is_responsible, 1.0, _TO_ZONE_HEADROOM)
        for period, flows in zip(self._grids, self._flows, strict=True):
            ratings = (
                np.where(watched, period.lines.capacity * headroom, np.inf),
                np.where(watched, period.lines.emergency_limits() * headroom, np.inf),
            )
            self._monitored.append(
                MonitoredLines(flows, ratings, security.is_tie, opened.terms, opened.areas)
            )
        return IntactRows(
            rows=self._numbered([period.intact for period in self._monitored]),
            lost_flows=np.array([security.factors.numbered_flows(flows) for flows in self._flows]),
        )

    def rows_after_outages(self, request: ReportOutageRows) -> ElementRows:
        factors, (periods, patterns, _) = self._security.factors, self._flows.shape
        shapes = (periods, patterns, len(factors.foreign)), (periods, patterns - 1, 2)
        if not self._monitored or (request.lost_flows.shape, request.limits.shape) != shapes:
            raise ProtocolError("the lost flows or the limits do not fit the patterns")
        lost_flows = np.array(list(map(factors.lost_flows, self._flows, request.lost_flows)))
        return self._numbered(outage_rows(self._monitored, factors, lost_flows, request.limits))

    def tables(self) -> dict[str, Columns]:
        """Return what the numbers of its CNECs mean, and those by which others know its outages."""
        security, first = self._security, self._request.first_outage
        factors, ids = security.factors, security.grid.lines.ids
        line, sign, outage = np.array(list(self._numbers), np.int64).reshape(-1, 3).T
        # All zones' outages are numbered from 1, and the foreign ones skip this zone's numbers.
        foreign = outage - len(factors.lines)
        numbers = foreign + 1 + len(factors.changes) * (foreign >= first)
        lost = ids[factors.lines].tolist()
        return {
            "elements": {
                "element": [opaque_name(security.zone.name, n) for n in self._numbers.values()],
                "line": ids[line],
                "direction": direction_names(sign),
                "outage": [lost[k] if INTACT < k < len(lost) else "" for k in outage.tolist()],
                "outage_number": np.where(foreign >= 0, numbers.astype(np.str_), "").tolist(),
            },
            "outage_numbers": {
                "outage_number": first + 1 + np.arange(len(factors.changes)),
                "line": ids[factors.numbered_lines],
            },
        }

    def _numbered(self, periods: list[LabelledRows]) -> ElementRows:
        labels = map(tuple, np.vstack([rows.labels for rows in periods]).tolist())
        numbers = [self._numbers.setdefault(label, len(self._numbers) + 1) for label in labels]
        return ElementRows(
            period=np.repeat(np.arange(len(periods)), [len(rows.ram) for rows in periods]),
            number=np.array(numbers, np.int64),
            ptdf=np.vstack([rows.ptdf for rows in periods]),
            ram=np.concatenate([rows.ram for rows in periods]),
        )
