"""The tables of a capacity calculation. `couple` reads `domain`, and `atcs` as its links."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tieline_agents.data.schedule_tables import Columns, stack_periods
from tieline_agents.security.elements import INTACT, direction_names
from tieline_agents.zone.domain_rows import opaque_name
from tieline_coordinator.stages.security.domains import Domain, Domains, ac_borders
from tieline_protocol.arrays import Floats, Ints, Names
from tieline_protocol.border import Border


class Element(NamedTuple):
    """A CNEC: a line in one direction, intact or after an outage. Private fields are blank."""

    element: str
    zone: str
    line: str = ""
    direction: str = ""
    outage: str = ""


Naming = Callable[..., Element]
"""A function that names the CNEC of a domain's row, from the integer labels of that row."""


def opaque_naming(zones: Sequence[str]) -> Naming:
    """Name each CNEC by its zone and its number there, which hides the line."""
    return lambda zone, number: Element(opaque_name(zones[zone], number), zones[zone])


def central_naming(ids: Names, owners: Names, outages: Ints) -> Naming:
    """Name each CNEC by its line. `ids` and `owners` are by line, and `outages` index the lines."""

    def name(line: int, sign: int, outage: int) -> Element:
        lost = "" if outage == INTACT else ids[outages[outage]]
        return _named_element(owners[line], ids[line], direction_names(np.array(sign)), lost)

    return name


def naming_from(tables: Mapping[str, Mapping[str, Columns]]) -> Naming:
    """Name each CNEC by its line, from the tables in which each zone explains its numbers."""
    zones, outages = list(tables), dict[str, str]()
    for zone_tables in tables.values():
        numbers = zone_tables["outage_numbers"]
        outages |= dict(zip(map(str, numbers["outage_number"]), numbers["line"], strict=True))

    def name(zone: int, number: int) -> Element:
        row = {key: column[number - 1] for key, column in tables[zones[zone]]["elements"].items()}
        lost = outages[row["outage_number"]] if row["outage_number"] else row["outage"]
        return _named_element(zones[zone], row["line"], row["direction"], lost)

    return name


def _named_element(*parts: object) -> Element:
    zone, line, direction, outage = map(str, parts)
    name = f"{line} {direction} after {outage}" if outage else f"{line} {direction}"
    return Element(name, zone, line, direction, outage)


def capacity_tables(
    border: Border, domains: Domains, naming: Naming, periods: Sequence[str]
) -> dict[str, Columns]:
    """Return the domains as tables, which have a column `period` unless `periods` is empty."""
    zones, (first, second) = np.array(border.zones), ac_borders(border).T
    links = {
        "link": np.array([f"{zones[a]}:{zones[b]}" for a, b in zip(first, second, strict=True)]),
        "from_zone": zones[first],
        "to_zone": zones[second],
    }
    parts: list[dict[str, Columns]] = []
    for domain in domains.periods:
        named = np.array([naming(*label) for label in domain.labels.tolist()], np.str_)
        columns = named.reshape(-1, len(Element._fields)).T
        elements = dict(zip(Element._fields, columns, strict=True))
        elements["element"] = _distinct(elements["element"])
        names, ram, ptdf = _rows_for_couple(domain, elements["element"], zones, domains.areas)
        least, greatest = domain.limits.T
        forward, backward = domain.atcs.T
        ptdf_by_zone = dict(zip(border.zones, ptdf.T, strict=True))
        tables: dict[str, Columns] = {
            "net_positions": {"zone": zones, "least": least, "greatest": greatest},
            "atcs": links | {"capacity_forward": forward, "capacity_backward": backward},
            "elements": elements | {"ram": domain.ram},
            "domain": {"element": names, "ram": ram} | ptdf_by_zone,
        }
        parts.append(tables)
    return stack_periods(periods, parts) if periods else parts[0]


def _rows_for_couple(
    domain: Domain, names: Names, zones: Names, areas: Ints
) -> tuple[Names, Floats, Floats]:
    """Return the names, RAMs and PTDFs of the domain, with the extra rows that `couple` needs.

    `couple` balances all zones together, so two rows keep each further synchronous area balanced.
    It also refuses a period without rows, so such a period gets one without a limit.
    """
    rows = []
    for area in np.delete(np.unique(areas), np.bincount(areas).argmax()):
        inside = areas == area
        for sign, what in ((1.0, "export"), (-1.0, "import")):
            rows.append((f"no AC {what} of the area of {zones[inside][0]}", 0.0, sign * inside))
    if not rows and not len(names):
        rows.append(("no limit", np.inf, np.zeros(len(zones))))
    return (
        np.array([*names, *(row[0] for row in rows)]),
        np.array([*domain.ram, *(row[1] for row in rows)]),
        np.vstack([domain.ptdf, *(row[2] for row in rows)]),
    )


def _distinct(names: Names) -> Names:
    """Add primes to names that repeat, as a line may itself be called "a forward after b"."""
    taken: dict[str, None] = {}
    for name in names.tolist():
        while name in taken:
            name += "'"
        taken[name] = None
    return np.array(list(taken), np.str_)
