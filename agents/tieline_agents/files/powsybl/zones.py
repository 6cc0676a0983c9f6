"""The country, the control area and the PSS/E zone of each bus."""

import json
import re
from pathlib import Path

import numpy as np

from tieline_agents.files.powsybl.buses import LiveBuses
from tieline_agents.files.powsybl.files import PSSE
from tieline_agents.files.powsybl.injections import Notice
from tieline_agents.files.powsybl.library import Network, text_of
from tieline_protocol.arrays import Ints, Names
from tieline_protocol.text import listed

_TITLE_LINES = 3
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*,?""")
_AREA, _ZONE = 4, 5
"""Their positions in a bus record."""


def stated_zonings(
    network: Network, buses: LiveBuses, path: Path, kind: str
) -> dict[str, list[str]]:
    """By "zone" and "area", the preferred one first. A bus that the file does not place has ""."""
    levels = buses.frame["voltage_level_id"].tolist()
    if kind == PSSE:
        # pypowsybl drops the zones, and keeps only the areas that have a record of their own.
        records = _psse_buses(path)
        own = (
            bus if bus[1:].isdigit() else level
            for bus, level in zip(buses.ids, levels, strict=True)
        )
        numbers = (re.search(r"\d+", name) for name in own)
        found = [records.get(number[0] if number else "", ("", "")) for number in numbers]
        return {"area": [area for area, _ in found], "zone": [zone for _, zone in found]}
    country = network.get_substations()["country"].to_dict()
    substation = buses.voltage_levels["substation_id"].to_dict()
    kinds = network.get_areas()["area_type"].to_dict()
    members = network.get_areas_voltage_levels()["voltage_level_id"].items()
    area = {level: name for name, level in members if kinds[name] == "ControlArea"}
    return {
        "zone": [country.get(substation[level], "") for level in levels],
        "area": [area.get(level, "").strip() for level in levels],
    }


def completed(
    word: str, stated: list[str], ids: Names, ends: tuple[Ints, Ints], notice: Notice
) -> Names:
    """A bus that is not placed joins a nearest one that is. `ids` ends with the star points."""
    zone = np.array([*stated, *[""] * (len(ids) - len(stated))], np.str_)
    if len(unplaced := np.flatnonzero(zone[: len(stated)] == "")):
        notice(
            f"bus {listed(ids[unplaced], most=3)} has no {word}, and takes that of the nearest bus "
            "that has one."
        )
    near, far = np.r_[ends[0], ends[1]], np.r_[ends[1], ends[0]]
    while (reaches := (zone[near] != "") & (zone[far] == "")).any():
        reached, first = np.unique(far[reaches], return_index=True)
        zone[reached] = zone[near[reaches][first]]
    return zone


def _psse_buses(path: Path) -> dict[str, tuple[str, str]]:
    """The area and the zone by bus number, from a file that pypowsybl has accepted."""
    text = text_of(path.read_bytes())
    if path.suffix.lower() == ".rawx":
        table = json.loads(text)["network"]["bus"]
        rows = (dict(zip(table["fields"], row, strict=False)) for row in table["data"])
        return {str(r["ibus"]): (str(r.get("area") or 1), str(r.get("zone") or 1)) for r in rows}
    records: dict[str, tuple[str, str]] = {}
    lines = [line for line in text.split("\n") if not line.startswith("@!")]
    for line in lines[_TITLE_LINES:]:
        cells = [*_FIELD.findall(line), *[""] * _ZONE]
        if cells[0] == "0" and records:  # In version 35, an earlier 0 ends the system-wide data.
            break
        if cells[0].isdigit() and int(cells[0]):
            area, zone = (str(int(c)) if c.isdigit() else "1" for c in cells[_AREA : _ZONE + 1])
            records[str(int(cells[0]))] = area, zone
    return records
