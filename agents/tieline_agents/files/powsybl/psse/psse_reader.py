"""Load a PSS/E file into pypowsybl, and keep the data that its network has no place for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline_agents.data.grid import Lines
from tieline_agents.files.powsybl.buses import LiveBuses, branch_ends
from tieline_agents.files.powsybl.hvdc import Ranges
from tieline_agents.files.powsybl.library import Network, Notices, load_network, read_text
from tieline_agents.files.powsybl.powsybl_files import PSSE
from tieline_agents.files.powsybl.psse import devices, topology
from tieline_agents.files.powsybl.psse.psse_dc_lines import apply_dc_schedules, take_dc_schedules
from tieline_agents.files.powsybl.psse.raw import parse_raw
from tieline_agents.files.powsybl.psse.rawx import as_rawx, parse_rawx
from tieline_agents.files.powsybl.psse.records import WINDINGS, PsseCase, branch_id, in_service
from tieline_agents.files.powsybl.psse.transformers import restate_transformers

_PLACEHOLDER_MVA = 9000
"""Files give 9999 or the like for a second rating that is not known."""
_INJECTION_ID = re.compile(r"(?:B|\w+Converter-)(\d+)-")
_LOAD_BUS = 1
"""The IDE of a bus without generation."""


@dataclass(frozen=True, kw_only=True)
class PsseModel:
    network: Network
    area_and_zone: Mapping[int, tuple[str, str]]
    emergency_ratings: Mapping[str, float]
    """The second rating in MW by the id of a line or a winding, where it is above the first."""
    dc_ranges: Ranges

    def rated(self, lines: Lines) -> Lines:
        """Return the lines with their emergency ratings, which pypowsybl does not import."""
        mw = [self.emergency_ratings.get(name, np.nan) for name in lines.ids.tolist()]
        return replace(lines, emergency_capacity=np.array(mw, np.float64))

    def zonings(self, buses: LiveBuses) -> dict[str, list[str]]:
        """Return the area and the zone of each bus, or "" for a bus that cannot be traced."""
        # In a substation a bus has a made-up id, but the ids of its equipment hold its number.
        numbers = {
            bus: int(match[1])
            for name, bus in self.network.get_injections()["bus_id"].items()
            if (match := _INJECTION_ID.match(name))
        }
        for (name, side), bus in branch_ends(self.network).items():
            numbers[bus] = int(name.split("-")[side])
        bus_numbers = [
            int(name[1:]) if name[1:].isdigit() else numbers.get(view_id, 0)
            for name, view_id in zip(buses.ids.tolist(), buses.frame.index, strict=True)
        ]
        places = [self.area_and_zone.get(number, ("", "")) for number in bus_numbers]
        return {"area": [area for area, _ in places], "zone": [zone for _, zone in places]}


def load_psse(path: Path, notices: Notices) -> PsseModel:
    text = read_text(path)
    is_json = path.suffix.lower() == ".rawx"
    case = parse_rawx(path, text) if is_json else parse_raw(path, text, notices)
    devices.restate_loads(case, notices)
    devices.restate_induction_machines(case, notices)
    devices.restate_switching_devices(case, notices)
    devices.restate_multi_terminal_lines(case, notices)
    devices.restate_facts_devices(case, notices)
    topology.drop_replaced_records(case, notices)
    topology.settle_connections(case, notices)
    devices.check_generators(case)
    restate_transformers(case, notices)
    topology.keep_zero_impedances(case)
    schedules = take_dc_schedules(case)
    topology.restate_substations(case, notices)
    report_psse_omissions(case, notices)
    notices.add(
        "a branch's first rating (RATEA or RATE1) is its permanent limit. The second holds after "
        f"an outage, where it is higher and below {_PLACEHOLDER_MVA:,}. Further ones are not read."
    )
    network = load_network(path, PSSE, restated=as_rawx(case))
    apply_dc_schedules(network, schedules)
    return PsseModel(
        network=network,
        area_and_zone={bus["ibus"]: (str(bus["area"]), str(bus["zone"])) for bus in case["bus"]},
        emergency_ratings=_emergency_ratings(case),
        dc_ranges={name: (line.rating, line.rating) for name, line in schedules.items()},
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


def report_psse_omissions(case: PsseCase, notices: Notices) -> None:
    shunts = [shunt for shunt in in_service(case["fixshunt"]) if shunt["gl"]]
    notices.about(
        [f"B{shunt['ibus']}-SH{shunt['shntid']}" for shunt in shunts],
        "the conductance of shunt {} is left out, as in pypowsybl's DC load flow. At 1 per unit of "
        f"voltage it would draw {sum(shunt['gl'] for shunt in shunts):,.6g} MW in all.",
    )
    notices.about(
        [branch_id(line) for line in in_service(case["acline"]) if line["gi"] or line["gj"]],
        "the shunt conductance (GI, GJ) of line {} is left out, like all losses.",
    )
    notices.about(
        [branch_id(record) for record in in_service(case["transformer"]) if record["mag1"]],
        "the magnetising conductance of transformer {} is left out, like all losses.",
    )
    notices.about(
        [device["name"].strip() for device in in_service(case["gne"])],
        "GNE device {} is left out, with any power that it carries, as its model is not in the "
        "file.",
    )
    notices.about(
        [f"{line['ibus']}-{line['jbus']}-{line['mslid'].strip()}" for line in case["msline"]],
        "the sections of multi-section line {} are separate lines, and each fails on its own.",
    )
    notices.about(
        [str(area["iarea"]) for area in case["area"] if area["pdes"]],
        "the scheduled interchange (PDES) of area {} is not enforced. The set points decide it.",
    )
    load_buses = {bus["ibus"] for bus in case["bus"] if bus["ide"] == _LOAD_BUS}
    units = [unit for unit in in_service(case["generator"]) if unit["ibus"] in load_buses]
    notices.about(
        [f"B{unit['ibus']}-G{unit['machid']}" for unit in units],
        "generator {} is in service at a load bus (IDE 1), and is taken to run. If it does not, "
        "set its STAT to 0.",
    )
