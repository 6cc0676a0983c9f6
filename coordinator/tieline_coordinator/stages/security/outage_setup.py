"""Set up an outage run: each zone learns its external equivalent, and the others' outages."""

from collections.abc import Mapping

import numpy as np

from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.methods.agreement import OutageCounts
from tieline_coordinator.stages.security.border_grid import BorderGrid
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, listed
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.security import (
    AdoptBaseCase,
    OpenOutageRun,
    OutageEffects,
    Reduction,
    Security,
    SetExternalEquivalent,
    SetForeignOutages,
)


class OutageSetup:
    """The prepared outages. They are numbered through all the zones, in the zones' order."""

    def __init__(
        self, rounds: Rounds, border: Border, security: Security, listed_outages: int = 0
    ) -> None:
        """Run the three exchanges of the set-up. `listed_outages` counts the user's list."""
        self.rounds, self.border, self.security = rounds, border, security
        zones, ties = border.zones, {zone: len(border.ac_rows(zone)) for zone in border.zones}
        self._reductions = rounds.exchange(
            {zone: OpenOutageRun(border.seen_by(zone), security) for zone in zones},
            Reduction,
            lambda zone: {"pieces": (ties[zone],), "reactance": (ties[zone],) * 2},
        )
        self.grid = grid = BorderGrid(border, self._reductions)
        effects = rounds.exchange(
            {
                zone: SetExternalEquivalent(grid.admittance(zone), grid.outside(zone))
                for zone in zones
            },
            OutageEffects,
            lambda zone: {"changes": (-1, ties[zone]), "skipped_ties": (-1,), "listed": (-1,)},
        )
        _check_list(effects, listed_outages)
        self.counts = _counts(border, effects)
        self.numbered = {zone: len(reply.changes) for zone, reply in effects.items()}
        """The number of rows in each zone's `OutageEffects`."""
        self._owner = np.repeat(zones, list(self.numbered.values()))
        passed_on = {zone: grid.passed_on(zone) for zone in zones if self.numbered[zone]}

        def foreign_outages(zone: str) -> SetForeignOutages:
            others = (
                effects[other].changes @ grid.exports(zone, flows)
                for other, flows in passed_on.items()
                if other != zone
            )
            return SetForeignOutages(np.vstack([np.empty((0, ties[zone])), *others]))

        rounds.exchange({zone: foreign_outages(zone) for zone in zones}, Done)

    def own_outages(self, zone: str) -> Ints:
        return np.flatnonzero(self._owner == zone)

    def foreign_outages(self, zone: str) -> Ints:
        """Return the other zones' outages, in the order of the zone's `SetForeignOutages`."""
        return np.flatnonzero(self._owner != zone)

    def joined(self, lost_flows: Mapping[str, Floats]) -> Floats:
        """Join each zone's lost flows for its own outages, along the last axis."""
        return np.concatenate([lost_flows[zone] for zone in self.border.zones], axis=-1)

    def has_set_points(self) -> bool:
        """Tell if the generators have set points. Raise `InputError` if only some zones do."""
        given, lacking = (
            [zone for zone, reply in self._reductions.items() if reply.set_points == state]
            for state in ("given", "lacking")
        )
        if given and lacking:
            raise InputError(
                f"The generators of zone {listed(given)} have set points, and those of zone "
                f"{listed(lacking)} have none. Give an output to all of them, or to none."
            )
        return not lacking

    def adopt_base_case(self) -> None:
        """Make the solve that has just finished the zones' base case."""
        self.rounds.exchange(dict.fromkeys(self.border.zones, AdoptBaseCase()), Done)


def _check_list(effects: Mapping[str, OutageEffects], length: int) -> None:
    found = np.concatenate([reply.listed for reply in effects.values()])
    if len(missing := np.setdiff1d(np.arange(length), found)):
        raise InputError(
            f"outages: entry {listed(map(str, missing + 1))} of the list is no AC line in service "
            "in any zone. Correct or remove it."
        )


def _counts(border: Border, effects: Mapping[str, OutageEffects]) -> OutageCounts:
    ties = [
        border.ties[row].name
        for zone, reply in effects.items()
        for place, row in enumerate(border.ac_rows(zone))
        if place in reply.skipped_ties
    ]
    return OutageCounts(
        count=sum(reply.count for reply in effects.values()),
        skipped=sum(reply.skipped for reply in effects.values()),
        skipped_ties=tuple(ties),
    )
