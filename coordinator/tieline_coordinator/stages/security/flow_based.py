"""A flow-based capacity calculation without a merged grid, in three rounds per span of periods.

1. The zones reduce their shift keys and base cases onto their ties, which gives the tie flows.
2. With those they have exact PTDFs for their own lines, and send their rows for the intact grid.
3. Those rows bound the net positions, so few rows after outages remain for the zones to send.
"""

from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.stages.security.domains import (
    Domain,
    Domains,
    ac_borders,
    synchronous_areas,
)
from tieline_coordinator.stages.security.outage_setup import OutageSetup
from tieline_numerics.domain.domain_lp import net_position_limits
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.domain_messages import (
    CapacityTerms,
    ElementRows,
    Fallback,
    IntactRows,
    KeyNotes,
    OpenCapacity,
    PatternExports,
    ReducedPatterns,
    ReducePatterns,
    ReportOutageRows,
)

ROUNDS_PER_SPAN = 3
_MAX_LOST_FLOWS = 2_000_000
"""Cap on the lost flows in one message, unless a single period has more."""
_MAX_SPAN_PERIODS = 48

_Part = tuple[Floats, Floats, Ints]
"""Some rows (CNECs) of a domain: their PTDFs, margins (RAM) and labels."""


def spans(periods: int, zones: int, outages: int) -> list[range]:
    """Group the periods that are calculated together, sharing the work on the LODFs."""
    width = int(np.clip(_MAX_LOST_FLOWS // ((zones + 1) * max(outages, 1)), 1, _MAX_SPAN_PERIODS))
    return [range(start, min(start + width, periods)) for start in range(0, periods, width)]


def joined_notes(parts: Sequence[KeyNotes]) -> KeyNotes:
    """Join one zone's notes over all the spans."""
    return KeyNotes(
        fallback=max((part.fallback for part in parts), key=get_args(Fallback).index),
        unlimited=any(part.unlimited for part in parts),
        net_positions=np.concatenate([part.net_positions for part in parts]),
        volume=max(part.volume for part in parts),
    )


class Capacity:
    def __init__(self, setup: OutageSetup, terms: CapacityTerms, periods: tuple[str, ...]) -> None:
        self._setup, self._rounds, self._zones = setup, setup.rounds, setup.border.zones
        self._period_count = max(len(periods), 1)
        self._areas = synchronous_areas(self._zones, setup.grid.piece_zones, setup.grid.piece_areas)
        self._notes: dict[str, list[KeyNotes]] = {zone: [] for zone in self._zones}
        firsts = np.cumsum([0, *(setup.numbered[zone] for zone in self._zones[:-1])]).tolist()
        requests = {
            zone: OpenCapacity(terms=terms, periods=periods, areas=self._areas, first_outage=first)
            for zone, first in zip(self._zones, firsts, strict=True)
        }
        self._rounds.exchange(requests, Done)

    def calculate(self, base: Agreement | None) -> Domains:
        """Return the domain of each period. The zones must already have their base case."""
        outages, links = sum(self._setup.numbered.values()), ac_borders(self._setup.border)
        try:
            domains = [
                Domain.of(parts, self._areas, links, limits)
                for span in spans(self._period_count, len(self._zones), outages)
                for parts, limits in self._rows(self._tie_flows(span))
            ]
        except SolverError as error:
            raise Stop("stalled", f"The solver failed: {error}.") from None
        return Domains(
            periods=tuple(domains),
            areas=self._areas,
            notes=tuple(map(joined_notes, self._notes.values())),
            outages=self._setup.counts,
            base=base,
        )

    def _tie_flows(self, span: range) -> Floats:
        """Return the tie flows by period, injection pattern and tie."""
        grid, shape = self._setup.grid, (len(span), len(self._zones) + 1)
        reduced = self._rounds.ask(
            dict.fromkeys(self._zones, ReducePatterns(span.start, span.stop)),
            ReducedPatterns,
            lambda zone: {
                "drives": (len(span), 2, len(grid.ends[zone])),
                "exports": (len(span), 2, int(np.sum(grid.piece_zones == zone))),
                "notes.net_positions": (len(span),),
            },
        )

        def by_pattern(zone: str, values: Floats) -> Floats:
            """A zone has a part in two patterns: its own shift key, and last the base case."""
            every = np.zeros((*shape, values.shape[2]))
            every[:, [self._zones.index(zone), -1]] = values
            return every.reshape(shape[0] * shape[1], values.shape[2])

        for zone, reply in reduced.items():
            self._notes[zone].append(reply.notes)
        flows = grid.tie_flows(
            {zone: by_pattern(zone, reply.drives) for zone, reply in reduced.items()},
            {zone: by_pattern(zone, reply.exports) for zone, reply in reduced.items()},
        )
        return flows.reshape(*shape, flows.shape[1])

    def _rows(self, tie_flows: Floats) -> list[tuple[list[_Part], Floats | None]]:
        """Return each period's rows, and the net position limits that the zones screened within.

        The intact rows come first, so that an outage is named only if it matters.
        """
        setup, (periods, patterns, _) = self._setup, tie_flows.shape
        replies = self._rounds.ask(
            {zone: PatternExports(setup.grid.exports(zone, tie_flows)) for zone in self._zones},
            IntactRows,
            lambda zone: {
                "rows.ptdf": (-1, patterns - 1),
                "lost_flows": (periods, patterns, setup.numbered[zone]),
            },
        )
        intact = _by_period({zone: reply.rows for zone, reply in replies.items()}, periods)
        if not setup.counts.count:
            return [([rows], None) for rows in intact]
        lost = setup.joined({zone: reply.lost_flows for zone, reply in replies.items()})
        limits = np.array([net_position_limits(*rows[:2], self._areas) for rows in intact])
        requests = {
            zone: ReportOutageRows(lost_flows=lost[..., setup.foreign_outages(zone)], limits=limits)
            for zone in self._zones
        }
        after = self._rounds.ask(requests, ElementRows, lambda _: {"ptdf": (-1, patterns - 1)})
        parts = map(list, zip(intact, _by_period(after, periods), strict=True))
        return list(zip(parts, limits, strict=True))


def _by_period(zones: Mapping[str, ElementRows], periods: int) -> list[_Part]:
    owner = np.repeat(np.arange(len(zones)), [len(reply.ram) for reply in zones.values()])
    period, number, ptdf, ram = (
        np.concatenate([getattr(reply, name) for reply in zones.values()])
        for name in ("period", "number", "ptdf", "ram")
    )
    labels = np.column_stack([owner, number])
    return [(ptdf[rows], ram[rows], labels[rows]) for rows in period == np.arange(periods)[:, None]]
