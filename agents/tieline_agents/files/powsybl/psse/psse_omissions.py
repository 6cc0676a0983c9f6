"""Report what a PSS/E case holds that bears on flows or outages and is not modelled."""

from tieline_agents.files.powsybl.library import Notices
from tieline_agents.files.powsybl.psse.records import PsseCase, branch_id, in_service

_LOAD_BUS = 1
"""The IDE of a bus without generation."""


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
