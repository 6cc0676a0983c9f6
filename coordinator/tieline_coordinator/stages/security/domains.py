"""The flow-based domains that a capacity calculation finds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline_coordinator.loop.outcome import Answer, Stop
from tieline_coordinator.methods.agreement import Agreement, OutageCounts
from tieline_numerics.domain.check import DomainCheck, atcs_fit
from tieline_numerics.domain.domain_lp import net_position_limits
from tieline_numerics.domain.inscribed_atcs import inscribed_atcs
from tieline_numerics.domain.redundancy import necessary_rows
from tieline_protocol.arrays import Floats, Ints, Limits, Names
from tieline_protocol.border import Border
from tieline_protocol.codec import Record
from tieline_protocol.errors import InputError, listed
from tieline_protocol.messages.domain_messages import KeyNotes


@dataclass(frozen=True, eq=False, kw_only=True)
class Domain(Record):
    """The flow-based domain of one period, without its redundant rows."""

    ptdf: Floats
    ram: Floats
    labels: Ints
    """A label for each row. At the coordinator it is the zone's position and the row's number."""
    limits: Limits
    """Each zone's least and greatest net position, in MW."""
    atcs: Limits
    """The forward and the backward ATC of each AC border, in MW."""

    @staticmethod
    def of(
        parts: Sequence[tuple[Floats, Floats, Ints]],
        areas: Ints,
        links: Ints,
        assumed_limits: Floats | None,
    ) -> "Domain":
        """Join the ptdf, ram and labels of each part. Of equal rows, the first stays.

        `assumed_limits` are the net position limits within which outages were screened, if any
        were. Raises `Stop` if the domain fails its safety check.
        """
        ptdf, ram, labels = (np.concatenate(column) for column in zip(*parts, strict=True))
        kept = necessary_rows(ptdf, ram, areas)
        ptdf, ram, labels = ptdf[kept], ram[kept], labels[kept]
        limits, atcs = net_position_limits(ptdf, ram, areas), inscribed_atcs(ptdf, ram, links)
        check = DomainCheck(ptdf, ram, areas)
        if not check.has_limits(limits):
            fault = "a second LP finds other net position limits"
        elif assumed_limits is not None and not check.lies_within(assumed_limits):
            fault = "it reaches beyond the limits within which the outages were screened"
        elif not atcs_fit(ptdf, ram, links, atcs):
            fault = "its ATCs do not fit inside it"
        else:
            return Domain(ptdf=ptdf, ram=ram, labels=labels, limits=limits, atcs=atcs)
        raise Stop("stalled", f"The domain fails its safety check: {fault}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Domains(Answer):
    periods: tuple[Domain, ...]
    areas: Ints
    """The synchronous area of each zone."""
    notes: tuple[KeyNotes, ...]
    """Each zone's notes on its shift keys (GSK)."""
    outages: OutageCounts
    base: Agreement | None = None
    """The dispatch that gave the base case, where there are no set points."""


def dispatch_in(answer: Answer | None) -> Agreement | None:
    """Return the dispatch that a grid job's answer is, or that it took as its base case."""
    dispatch = answer.base if isinstance(answer, Domains) else answer
    return dispatch if isinstance(dispatch, Agreement) else None


def ac_borders(border: Border) -> Ints:
    """Return the positions of the pairs of zones that share an AC tie."""
    links = {border.link_of(tie)[0] for tie in border.ties[: border.ac_count]}
    pairs = [[border.zones.index(zone) for zone in border.links[k]] for k in sorted(links)]
    return np.array(pairs, np.int64).reshape(-1, 2)


def synchronous_areas(zones: tuple[str, ...], end_zones: Names, end_areas: Ints) -> Ints:
    """Number each zone's synchronous area, from the zones and areas in which AC ties end."""
    by_zone = [set(end_areas[end_zones == zone].tolist()) for zone in zones]
    if split := [zone for zone, areas in zip(zones, by_zone, strict=True) if len(areas) > 1]:
        raise InputError(
            f"Zone {listed(split)} has AC ties in several synchronous areas, and one net position "
            "cannot say how much it exports into each. Make its part in each area a zone."
        )
    numbers: dict[int | str, int] = {}
    keys = (areas.pop() if areas else zone for zone, areas in zip(zones, by_zone, strict=True))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
