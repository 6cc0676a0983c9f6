"""Names what a PSS/E case holds, bears on its flows or outages, and is not modelled."""

from tieline_agents.files.powsybl.injections import Notice
from tieline_agents.files.powsybl.psse.records import PsseCase, branch_id, in_service
from tieline_protocol.text import listed

_LOAD_BUS = 1
"""The IDE of a bus without generation."""


def name_psse_omissions(case: PsseCase, notice: Notice) -> None:
    def name(message: str, ids: list[str]) -> None:
        if ids:
            notice(message.format(listed(ids, most=3)))

    shunts = [shunt for shunt in in_service(case["fixshunt"]) if shunt["gl"]]
    name(
        "the conductance of shunt {} is left out, as in pypowsybl's DC load flow. At 1 per unit of "
        f"voltage it would draw {sum(shunt['gl'] for shunt in shunts):,.6g} MW in all.",
        [f"B{shunt['ibus']}-SH{shunt['shntid']}" for shunt in shunts],
    )
    name(
        "the shunt conductance (GI, GJ) of line {} is left out, like all losses.",
        [branch_id(line) for line in in_service(case["acline"]) if line["gi"] or line["gj"]],
    )
    name(
        "the magnetising conductance of transformer {} is left out, like all losses.",
        [branch_id(one) for one in in_service(case["transformer"]) if one["mag1"]],
    )
    name(
        "GNE device {} is left out, with any power that it carries, as its model is not in the "
        "file.",
        [device["name"].strip() for device in in_service(case["gne"])],
    )
    name(
        "the sections of multi-section line {} are separate lines, and each fails on its own.",
        [f"{line['ibus']}-{line['jbus']}-{line['mslid'].strip()}" for line in case["msline"]],
    )
    name(
        "the scheduled interchange (PDES) of area {} is not enforced. The set points decide it.",
        [str(area["iarea"]) for area in case["area"] if area["pdes"]],
    )
    load_buses = {bus["ibus"] for bus in case["bus"] if bus["ide"] == _LOAD_BUS}
    name(
        "generator {} is in service at a load bus (IDE 1), and is taken to run. If it does not, "
        "set its STAT to 0.",
        [
            f"B{unit['ibus']}-G{unit['machid']}"
            for unit in in_service(case["generator"])
            if unit["ibus"] in load_buses
        ],
    )
