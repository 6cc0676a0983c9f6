"""The tables of a capacity calculation. `couple` reads `domain`, and `atcs` as its links."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tieline_agents.data.schedule_tables import Columns, stacked
from tieline_agents.files.tables.spelling import plain
from tieline_agents.security.elements import INTACT, direction_names
from tieline_agents.zone.domain_rows import opaque_name
from tieline_coordinator.stages.security.domains import Domain, Domains, ac_borders
from tieline_protocol.arrays import Floats, Ints, Names
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError


class Element(NamedTuple):
    """All but the zone and the name are blank where they are private."""

    element: str
    zone: str
    line: str = ""
    direction: str = ""
    outage: str = ""


Naming = Callable[..., Element]
"""From the labels of a domain's row."""


def check_zone_names(zones: Sequence[str]) -> None:
    for zone in zones:
        if plain(zone) in ("period", "element", "ram"):
            raise InputError(f"Zone {zone} has the name of a column of the domain. Rename it.")


def opaque_naming(zones: Sequence[str]) -> Naming:
    return lambda zone, number: Element(opaque_name(zones[zone], number), zones[zone])


def central_naming(ids: Names, owners: Names, outages: Ints) -> Naming:
    """`ids` and `owners` are by line, and `outages` are the lines that may fail."""

    def name(line: int, sign: int, outage: int) -> Element:
        lost = "" if outage == INTACT else ids[outages[outage]]
        return _readable(owners[line], ids[line], direction_names(np.array(sign)), lost)

    return name


def naming_from(tables: Mapping[str, Mapping[str, Columns]]) -> Naming:
    """From the tables in which the zones say what their numbers mean."""
    zones, outages = list(tables), dict[str, str]()
    for own in tables.values():
        numbers = own["outage_numbers"]
        outages |= dict(zip(map(str, numbers["outage_number"]), numbers["line"], strict=True))

    def name(zone: int, number: int) -> Element:
        row = {key: own[number - 1] for key, own in tables[zones[zone]]["elements"].items()}
        lost = outages[row["outage_number"]] if row["outage_number"] else row["outage"]
        return _readable(zones[zone], row["line"], row["direction"], lost)

    return name


def _readable(*parts: object) -> Element:
    zone, line, direction, outage = map(str, parts)
    name = f"{line} {direction}" + f" after {outage}" * bool(outage)
    return Element(name, zone, line, direction, outage)


def capacity_tables(
    border: Border, domains: Domains, naming: Naming, periods: Sequence[str]
) -> dict[str, Columns]:
    """`periods` is empty for a case without any, whose tables then have no such column."""
    zones, (first, second) = np.array(border.zones), ac_borders(border).T
    links = {
        "link": np.array([f"{zones[a]}:{zones[b]}" for a, b in zip(first, second, strict=True)]),
        "from_zone": zones[first],
        "to_zone": zones[second],
    }
    parts: list[dict[str, Columns]] = []
    for domain in domains.periods:
        named = np.array([naming(*label) for label in domain.labels.tolist()], np.str_)
        elements = dict(
            zip(Element._fields, named.reshape(-1, len(Element._fields)).T, strict=True)
        )
        elements["element"] = _distinct(elements["element"])
        names, ram, ptdf = _for_couple(domain, elements["element"], zones, domains.areas)
        least, greatest = domain.limits.T
        forward, backward = domain.atcs.T
        parts.append(
            {
                "net_positions": {"zone": zones, "least": least, "greatest": greatest},
                "atcs": links | {"capacity_forward": forward, "capacity_backward": backward},
                "elements": elements | {"ram": domain.ram},
                "domain": {"element": names, "ram": ram}
                | dict(zip(border.zones, ptdf.T, strict=True)),
            }
        )
    return stacked(periods, parts) if periods else parts[0]


def _for_couple(
    domain: Domain, names: Names, zones: Names, areas: Ints
) -> tuple[Names, Floats, Floats]:
    """`couple` balances all the zones together, and takes a period without rows for a mistake."""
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
    """A line may itself be called "a forward after b"."""
    taken: dict[str, None] = {}
    for name in names.tolist():
        while name in taken:
            name += "'"
        taken[name] = None
    return np.array(list(taken), np.str_)
