"""A capacity calculation on the merged grid."""

import numpy as np

from tieline.central.security import WholeStudy
from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.key_table import KeyTable
from tieline_agents.data.periods import in_period
from tieline_agents.security.elements import LabelledRows, Monitored, outage_rows
from tieline_agents.security.patterns import zone_patterns
from tieline_agents.zone.capacity import listed_weights
from tieline_coordinator.security.capacity import joined_notes, spans
from tieline_coordinator.security.domains import Domain, Domains, ac_borders, synchronous_areas
from tieline_protocol.domain.limits import net_position_limits
from tieline_protocol.messages.capacity import CapacityTerms


def central_domains(
    study: WholeStudy, base: BaseCase, terms: CapacityTerms, table: KeyTable | None
) -> Domains:
    """Their labels are those of `LabelledRows`."""
    territory, grid, factors = study.territory, study.territory.grid, study.factors
    zones, network, links = territory.border.zones, grid.network(), ac_borders(territory.border)
    ends = territory.tie_buses[: territory.border.ac_count].ravel()
    areas = synchronous_areas(zones, grid.buses.zone[ends], network.islands[ends])
    # By zone: its buses in the synchronous area that its AC ties reach.
    trading = [
        np.isin(network.islands, network.islands[ends[inside[ends]]]) & inside
        for inside in grid.buses.zone == np.array(zones)[:, np.newaxis]
    ]
    weights = listed_weights(grid, table)
    is_tie = np.isin(np.arange(len(grid.lines)), territory.ac_ties)
    domains, notes = [], []
    for span in spans(len(base.output), len(zones), len(factors)):
        grids = [in_period(grid, row) for row in span] if grid.periods else [grid]
        during = base.during(slice(span.start, span.stop))
        patterns = [zone_patterns(grids, during, own, terms.shift_keys, weights) for own in trading]
        notes.append([own.notes for own in patterns])
        monitored, lost_flows = [], []
        for row, now in enumerate(grids):
            balanced = np.sum([own.balanced[row] for own in patterns], axis=0)
            flows = network.contributions(
                np.array([*(own.keys[row] for own in patterns), balanced])
            )
            flows[-1:] += network.circulation(-now.network().shift[np.newaxis])
            limits = now.lines.capacity, now.lines.emergency_limits()
            monitored.append(Monitored(flows, limits, is_tie, terms, areas))
            lost_flows.append(factors.lost_flows(flows))
        parts: list[list[LabelledRows]] = [[own.intact] for own in monitored]
        if len(factors):
            box = np.array([net_position_limits(*own.intact[:2], areas) for own in monitored])
            after = outage_rows(monitored, factors, np.array(lost_flows), box)
            parts = [[*own, more] for own, more in zip(parts, after, strict=True)]
        domains += [Domain.of(own, areas, links) for own in parts]
    return Domains(
        periods=tuple(domains),
        areas=areas,
        notes=tuple(map(joined_notes, zip(*notes, strict=True))),
        outages=study.counts,
    )
