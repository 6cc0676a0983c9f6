"""Work out the set points, losses and ratings of PSS/E's two-terminal and VSC lines."""

import math
from dataclasses import dataclass

from tieline_agents.files.powsybl.library import Network
from tieline_agents.files.powsybl.psse.records import PsseCase, Record
from tieline_protocol.errors import InputError

_CURRENT_CONTROL = 2
"""The MDC of a line-commutated line whose SETVL is in amperes."""
_VOLTAGE_CONTROL, _POWER_CONTROL = 1, 2
"""The TYPE of a VSC converter."""
_LOSS_ITERATIONS = 20
"""Fixed-point iterations on the losses. Each gains two digits, as losses are a few percent."""


@dataclass(frozen=True, kw_only=True)
class DcSchedule:
    sent: float
    """The MW that the rectifier takes from its bus."""
    loss: float
    """The MW lost in the line and both converters."""
    forward: bool = True
    """True if the record's first converter is the rectifier."""
    rating: float = math.inf
    """The limit in MW in either direction, or infinity if the file gives none."""


def take_dc_schedules(case: PsseCase) -> dict[str, DcSchedule]:
    """Return the schedules by pypowsybl's id, and leave idle, lossless lines in the records."""
    base_kv = {bus["ibus"]: bus["baskv"] for bus in case["bus"]}
    schedules = {}
    for line in (*case["twotermdc"], *case["vscdc"]):
        if line["rdc"] < 0:
            raise InputError(f"{line['place']}: RDC must be zero or more.")
    for line in case["twotermdc"]:
        if line["mdc"]:
            schedules[f"TwoTerminalDc-{line['name']}"] = _two_terminal(line)
        line.update(setvl=0.0, vschd=1.0)
    for line in case["vscdc"]:
        if not (line["type1"] and line["type2"]):  # With one converter out, no power flows.
            line["mdc"] = 0
        if line["mdc"]:
            schedules[f"VscDcTransmissionLine-{line['name']}"] = _vsc(line, base_kv)
        line.update(type1=_POWER_CONTROL, type2=_VOLTAGE_CONTROL, dcset1=0.0)
        line.update(aloss1=0.0, aloss2=0.0)
    return schedules


def apply_dc_schedules(network: Network, schedules: dict[str, DcSchedule]) -> None:
    """Set the lines' flows. pypowsybl's loss is r (P / V)^2, so with V = P it is simply r."""
    for name, schedule in schedules.items():
        sides = ("RECTIFIER", "INVERTER") if schedule.forward else ("INVERTER", "RECTIFIER")
        network.update_hvdc_lines(
            id=name,
            converters_mode="SIDE_1_{}_SIDE_2_{}".format(*sides),
            target_p=schedule.sent,
            nominal_v=schedule.sent or 1.0,
            r=schedule.loss,
        )


def _two_terminal(line: Record) -> DcSchedule:
    """Read SETVL as amperes, or else as MW: at the rectifier, or if negative at the inverter."""
    demand, kv, ohms = line["setvl"], line["vschd"], line["rdc"]
    if kv <= 0 and demand:
        raise InputError(f"{line['place']}: VSCHD must be above zero.")
    if line["mdc"] == _CURRENT_CONTROL:
        current = abs(demand) / 1000
        # VSCHD holds at RCOMP ohms from the inverter.
        sent = current * (kv + (ohms - line["rcomp"]) * current)
        return DcSchedule(sent=sent, loss=ohms * current**2)
    loss = ohms * (demand / kv) ** 2 if demand else 0.0
    return DcSchedule(sent=demand if demand >= 0 else loss - demand, loss=loss)


def _vsc(line: Record, base_kv: dict[int, float]) -> DcSchedule:
    """Solve a VSC line. One converter sets its infeed in MW, and the other the DC voltage."""
    if _POWER_CONTROL not in (line["type1"], line["type2"]):
        raise InputError(f"{line['place']}: one converter of a VSC line must have TYPE 2.")
    power_end, other_end = (1, 2) if line["type1"] == _POWER_CONTROL else (2, 1)
    infeed = line[f"dcset{power_end}"]
    holds_voltage = line[f"type{other_end}"] == _VOLTAGE_CONTROL
    kv = abs(line[f"dcset{other_end}"]) if holds_voltage else 0.0

    def converter_loss(end: int, current: float) -> float:
        kilowatts = line[f"aloss{end}"] + line[f"bloss{end}"] * 1000 * abs(current)
        return float(max(kilowatts, line[f"minloss{end}"]) / 1000)

    current = line_loss = 0.0  # The current is in kA, towards the converter that sets the MW.
    for _ in range(_LOSS_ITERATIONS if kv else 0):
        current = (infeed + converter_loss(power_end, current) + line_loss) / kv
        if abs(current) * line["rdc"] > kv / 2:
            raise InputError(f"{line['place']}: RDC is too large for the line to carry its DCSET.")
        line_loss = line["rdc"] * current**2
    loss = line_loss + converter_loss(1, current) + converter_loss(2, current) if infeed else 0.0
    ratings = [
        mva
        for end in (1, 2)
        for mva in (
            line[f"smax{end}"],
            math.sqrt(3) * base_kv[line[f"ibus{end}"]] * line[f"imax{end}"] / 1000,
        )
        if mva > 0
    ]
    return DcSchedule(
        sent=infeed + loss if infeed > 0 else -infeed,
        loss=loss,
        forward=(infeed > 0) == (power_end == 2),
        rating=min(ratings, default=math.inf),
    )
