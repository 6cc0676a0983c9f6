"""Restate the devices that pypowsybl's importer ignores as plain loads and lines."""

from collections import defaultdict

from tieline_agents.files.powsybl.library import Notices
from tieline_agents.files.powsybl.psse.records import (
    PsseCase,
    Record,
    branch_id,
    buses_of,
    in_service,
)
from tieline_protocol.errors import InputError, listed

_FACTS_BYPASSED, _FACTS_IMPEDANCE = 2, 3
_FACTS_SET_POINT = (1, 5, 6)
"""The MODE values that hold a flow. In those not listed, the series element holds a voltage."""


def restate_loads(case: PsseCase, notices: Notices) -> None:
    """Replace each load by its net demand at 1 per unit of voltage."""
    dependent, netted = [], []
    for load in case["load"]:
        name = f"B{load['ibus']}-L{load['loadid']}"
        generation = load["dgenp"] if load["dgenm"] else 0.0
        if load["stat"] and (load["ip"] or load["yp"]):
            dependent.append(name)
        if load["stat"] and generation:
            netted.append(name)
        demand = load["pl"] + load["ip"] + load["yp"] - generation
        load.update(pl=demand, ip=0.0, yp=0.0, dgenp=0.0)
    notices.about(
        dependent,
        "load {} has a constant-current or constant-admittance part, which is taken at 1 per unit "
        "of voltage.",
    )
    notices.about(netted, "load {} is net of its distributed generation, which is fixed.")


def check_generators(case: PsseCase) -> None:
    """Refuse crossed limits here, as pypowsybl names no place and also refuses idle units."""
    for unit in case["generator"]:
        if unit["stat"] and unit["pt"] < unit["pb"]:
            raise InputError(f"{unit['place']}: the generator's PT is below its PB. Correct one.")
        unit["pt"] = max(unit["pt"], unit["pb"])


def restate_induction_machines(case: PsseCase, notices: Notices) -> None:
    names = [
        _add_load(case, machine["ibus"], machine["pset"], "I", machine["imid"], machine["place"])
        for machine in in_service(case["indmach"])
    ]
    notices.about(names, "each induction machine is a fixed load of its PSET: {}.")


def restate_switching_devices(case: PsseCase, notices: Notices) -> None:
    """Make each device a line. If a line has the same ends and circuit id, put @ before the id."""
    taken = {(line["ckt"], *sorted(buses_of(line))) for line in case["acline"]}
    lines = [case.add("acline", switch, switch["place"]) for switch in case["sysswd"]]
    for line in lines:
        if (line["ckt"], *sorted(buses_of(line))) in taken:
            line.update(terminal=("B", line["ckt"]), ckt=f"@{line['ckt']}")
    closed = [branch_id(line) for line in in_service(lines)]
    notices.about(closed, "each closed system switching device is a line: {}.")


def restate_multi_terminal_lines(case: PsseCase, notices: Notices) -> None:
    """Make the converters fixed loads. In each pole, the one that holds the voltage balances it."""
    for line in case["ntermdc"]:
        if not line["mdc"]:
            continue
        converters = [record for record in case["ntermdcconv"] if record["name"] == line["name"]]
        positive = _pole_demands(line, [c for c in converters if c["cnvcod"] >= 0], line["vconv"])
        negative = _pole_demands(line, [c for c in converters if c["cnvcod"] < 0], line["vconvn"])
        subject = f"multi-terminal DC line {line['name'].strip()}"
        if positive is None or negative is None:
            notices.add(f"{subject} has no converter at its VCONV or VCONVN bus, and is left out.")
            continue
        drawn: dict[int, float] = defaultdict(float)
        for bus, mw in positive + negative:
            drawn[bus] += mw
        name, place = line["name"], line["place"]
        names = [_add_load(case, bus, mw, "N", name, place) for bus, mw in drawn.items()]
        notices.add(
            f"{subject} stays at its set points, without losses. Its converters are the fixed "
            f"loads {listed(names, most=3)}."
        )


def _pole_demands(
    line: Record, pole: list[Record], balancing_bus: int
) -> list[tuple[int, float]] | None:
    """Return each converter's bus and the MW that it draws, or None if none is at `balancing_bus`.

    SETVL is kV at the balancing converter, and elsewhere the MW or amperes that are rectified.
    """
    if not pole:
        return []
    if (balancing := next((c for c in pole if c["ib"] == balancing_bus), None)) is None:
        return None
    mw_per_unit = 1.0 if line["mdc"] == 1 else abs(balancing["setvl"]) / 1000
    demands = [(c["ib"], c["setvl"] * mw_per_unit) for c in pole if c is not balancing]
    return [*demands, (balancing_bus, -sum(mw for _, mw in demands))]


def restate_facts_devices(case: PsseCase, notices: Notices) -> None:
    """Make each series element a line or a pair of loads. Shunt elements carry no active power."""
    for device in case["facts"]:
        if not (device["jbus"] and device["mode"]):
            continue
        name, mode, place = device["name"], device["mode"], device["place"]
        subject = f"the series element of FACTS device {name.strip()}"
        if mode in _FACTS_SET_POINT:
            ends = (device["ibus"], device["pdes"]), (device["jbus"], -device["pdes"])
            loads = [_add_load(case, bus, mw, "A", name, place) for bus, mw in ends]
            notices.add(f"{subject} keeps its flow of PDES, as the fixed loads {listed(loads)}.")
        elif mode in (_FACTS_BYPASSED, _FACTS_IMPEDANCE):
            reactance = device["set2"] if mode == _FACTS_IMPEDANCE else 0.0
            line = case.add("acline", device | {"ckt": name, "xpu": reactance}, place)
            line["terminal"] = "A", name
            notices.add(f"{subject} is the line {branch_id(line)}.")
        else:
            notices.add(
                f"{subject} holds a voltage (MODE {mode}), which a DC model cannot. It is left "
                f"out, so it carries nothing from bus {device['ibus']} to {device['jbus']}."
            )


def _add_load(case: PsseCase, bus: int, mw: float, kind: str, name: str, place: str) -> str:
    """Add a load and return its id. `kind` is the device's type in a substation's terminal data."""
    load = case.add("load", {"ibus": bus, "loadid": f"-{kind}-{name.strip()}", "pl": mw}, place)
    load["terminal"] = kind, name
    return f"B{bus}-L{load['loadid']}"
