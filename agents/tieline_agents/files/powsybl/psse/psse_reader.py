"""Loads a PSS/E file into pypowsybl, and keeps what its network has no place for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline_agents.data.grid import Lines
from tieline_agents.files.powsybl.buses import LiveBuses, branch_ends
from tieline_agents.files.powsybl.hvdc import Ranges
from tieline_agents.files.powsybl.injections import Notice
from tieline_agents.files.powsybl.library import Network, load_network, read_text
from tieline_agents.files.powsybl.powsybl_files import PSSE
from tieline_agents.files.powsybl.psse import devices, topology
from tieline_agents.files.powsybl.psse.psse_dc_lines import apply_dc_schedules, take_dc_schedules
from tieline_agents.files.powsybl.psse.psse_omissions import name_psse_omissions
from tieline_agents.files.powsybl.psse.raw import parse_raw
from tieline_agents.files.powsybl.psse.rawx import as_rawx, parse_rawx
from tieline_agents.files.powsybl.psse.records import WINDINGS, PsseCase, branch_id
from tieline_agents.files.powsybl.psse.transformers import restate_transformers

_PLACEHOLDER_MVA = 9000
"""Files give 9999 or the like for a second rating that is not known."""
_INJECTION_ID = re.compile(r"(?:B|\w+Converter-)(\d+)-")


@dataclass(frozen=True, kw_only=True)
class PsseModel:
    network: Network
    bus_places: Mapping[int, tuple[str, str]]
    """The area and the zone of each bus number."""
    emergency_ratings: Mapping[str, float]
    """MW by the id of a line or a winding, where the second rating is above the first."""
    dc_ranges: Ranges

    def rated(self, lines: Lines) -> Lines:
        """Returns the lines with their emergency ratings, which pypowsybl does not import."""
        mw = [self.emergency_ratings.get(name, np.nan) for name in lines.ids.tolist()]
        return replace(lines, emergency_capacity=np.array(mw, np.float64))

    def zonings(self, buses: LiveBuses) -> dict[str, list[str]]:
        """Returns the area and the zone of each bus, or "" for one that cannot be traced."""
        # In a substation a bus has a made-up id, but the ids of its equipment hold its number.
        numbers = {
            bus: int(match[1])
            for name, bus in self.network.get_injections()["bus_id"].items()
            if (match := _INJECTION_ID.match(name))
        }
        for (name, side), bus in branch_ends(self.network).items():
            numbers[bus] = int(name.split("-")[side])
        found = [
            int(name[1:]) if name[1:].isdigit() else numbers.get(view_id, 0)
            for name, view_id in zip(buses.ids.tolist(), buses.frame.index, strict=True)
        ]
        places = [self.bus_places.get(number, ("", "")) for number in found]
        return {"area": [area for area, _ in places], "zone": [zone for _, zone in places]}


def load_psse(path: Path, notice: Notice) -> PsseModel:
    text = read_text(path)
    is_json = path.suffix.lower() == ".rawx"
    case = parse_rawx(path, text) if is_json else parse_raw(path, text, notice)
    devices.restate_loads(case, notice)
    devices.restate_induction_machines(case, notice)
    devices.restate_switching_devices(case, notice)
    devices.restate_multi_terminal_lines(case, notice)
    devices.restate_facts_devices(case, notice)
    topology.drop_replaced_records(case, notice)
    topology.settle_connections(case, notice)
    devices.check_generators(case)
    restate_transformers(case, notice)
    topology.keep_zero_impedances(case)
    schedules = take_dc_schedules(case)
    topology.restate_substations(case, notice)
    name_psse_omissions(case, notice)
    notice(
        "a branch's first rating (RATEA or RATE1) is its permanent limit. The second holds after "
        f"an outage, where it is higher and below {_PLACEHOLDER_MVA:,}. Further ones are not read."
    )
    network = load_network(path, PSSE, restated=as_rawx(case))
    apply_dc_schedules(network, schedules)
    return PsseModel(
        network=network,
        bus_places={bus["ibus"]: (str(bus["area"]), str(bus["zone"])) for bus in case["bus"]},
        emergency_ratings=_emergency_ratings(case),
        dc_ranges={name: (one.rating, one.rating) for name, one in schedules.items()},
    )


def _emergency_ratings(case: PsseCase) -> dict[str, float]:
    ratings = {branch_id(line): (line["rate1"], line["rate2"]) for line in case["acline"]}
    for record in case["transformer"]:
        for n in WINDINGS if record["kbus"] else WINDINGS[:1]:
            name = f"{branch_id(record)} winding {n}" if record["kbus"] else branch_id(record)
            ratings[name] = record[f"wdg{n}rate1"], record[f"wdg{n}rate2"]
    return {
        name: second
        for name, (first, second) in ratings.items()
        if max(first, 0) < second < _PLACEHOLDER_MVA
    }
