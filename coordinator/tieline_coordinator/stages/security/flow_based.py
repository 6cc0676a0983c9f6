"""A capacity calculation without a merged grid, in three rounds for some periods at a time.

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
from tieline_numerics.domain.net_position_limits import net_position_limits
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.capacity import (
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
_MOST_LOST_FLOWS = 2_000_000
"""In one message, unless a single period has more."""
_MOST_PERIODS = 48
"""In one span."""

_Part = tuple[Floats, Floats, Ints]
"""Some rows of a domain: their PTDFs, margins and labels."""


def spans(periods: int, zones: int, outages: int) -> list[range]:
    """The periods that are calculated together, and so share the work on the outage factors."""
    width = int(np.clip(_MOST_LOST_FLOWS // ((zones + 1) * max(outages, 1)), 1, _MOST_PERIODS))
    return [range(start, min(start + width, periods)) for start in range(0, periods, width)]


def joined_notes(parts: Sequence[KeyNotes]) -> KeyNotes:
    """One zone's, over all the spans."""
    return KeyNotes(
        fallback=max((own.fallback for own in parts), key=get_args(Fallback).index),
        unlimited=any(own.unlimited for own in parts),
        net_positions=np.concatenate([own.net_positions for own in parts]),
        volume=max(own.volume for own in parts),
    )


class Capacity:
    def __init__(self, study: OutageSetup, terms: CapacityTerms, periods: tuple[str, ...]) -> None:
        self._study, self._rounds, self._zones = study, study.rounds, study.border.zones
        self._period_count = max(len(periods), 1)
        self._areas = synchronous_areas(self._zones, study.grid.piece_zones, study.grid.piece_areas)
        self._notes: dict[str, list[KeyNotes]] = {zone: [] for zone in self._zones}
        firsts = np.cumsum([0, *(study.numbered[zone] for zone in self._zones[:-1])]).tolist()
        requests = {
            zone: OpenCapacity(terms=terms, periods=periods, areas=self._areas, first_outage=first)
            for zone, first in zip(self._zones, firsts, strict=True)
        }
        self._rounds.exchange(requests, Done)

    def calculate(self, base: Agreement | None) -> Domains:
        """The zones must have their base case."""
        outages, links = sum(self._study.numbered.values()), ac_borders(self._study.border)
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
            outages=self._study.counts,
            base=base,
        )

    def _tie_flows(self, span: range) -> Floats:
        """By period, pattern and tie."""
        grid, shape = self._study.grid, (len(span), len(self._zones) + 1)
        reduced = self._rounds.ask(
            dict.fromkeys(self._zones, ReducePatterns(span.start, span.stop)),
            ReducedPatterns,
            lambda zone: {
                "drives": (len(span), 2, len(grid.ends[zone])),
                "exports": (len(span), 2, int(np.sum(grid.piece_zones == zone))),
                "notes.net_positions": (len(span),),
            },
        )

        def by_pattern(zone: str, own: Floats) -> Floats:
            """A zone has a part in two patterns: its own shift key, and last the base case."""
            every = np.zeros((*shape, own.shape[2]))
            every[:, [self._zones.index(zone), -1]] = own
            return every.reshape(shape[0] * shape[1], own.shape[2])

        for zone, own in reduced.items():
            self._notes[zone].append(own.notes)
        flows = grid.tie_flows(
            {zone: by_pattern(zone, own.drives) for zone, own in reduced.items()},
            {zone: by_pattern(zone, own.exports) for zone, own in reduced.items()},
        )
        return flows.reshape(*shape, flows.shape[1])

    def _rows(self, tie_flows: Floats) -> list[tuple[list[_Part], Floats | None]]:
        """Return each period's rows, and the net position limits that the zones screened within.

        The intact rows come first, so that an outage is named only if it matters.
        """
        study, (periods, patterns, _) = self._study, tie_flows.shape
        replies = self._rounds.ask(
            {zone: PatternExports(study.grid.exports(zone, tie_flows)) for zone in self._zones},
            IntactRows,
            lambda zone: {
                "rows.ptdf": (-1, patterns - 1),
                "lost_flows": (periods, patterns, study.numbered[zone]),
            },
        )
        intact = _by_period({zone: own.rows for zone, own in replies.items()}, periods)
        if not study.counts.count:
            return [([rows], None) for rows in intact]
        lost = study.joined({zone: own.lost_flows for zone, own in replies.items()})
        limits = np.array([net_position_limits(*own[:2], self._areas) for own in intact])
        after = self._rounds.ask(
            {
                zone: ReportOutageRows(lost_flows=lost[..., study.foreign(zone)], limits=limits)
                for zone in self._zones
            },
            ElementRows,
            lambda _: {"ptdf": (-1, patterns - 1)},
        )
        parts = map(list, zip(intact, _by_period(after, periods), strict=True))
        return list(zip(parts, limits, strict=True))


def _by_period(zones: Mapping[str, ElementRows], periods: int) -> list[_Part]:
    owner = np.repeat(np.arange(len(zones)), [len(own.ram) for own in zones.values()])
    period, number, ptdf, ram = (
        np.concatenate([getattr(own, name) for own in zones.values()])
        for name in ("period", "number", "ptdf", "ram")
    )
    labels = np.column_stack([owner, number])
    return [(ptdf[now], ram[now], labels[now]) for now in period == np.arange(periods)[:, None]]
