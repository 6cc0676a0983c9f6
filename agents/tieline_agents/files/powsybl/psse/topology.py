"""Decide what is connected, from bus types, status codes and the substations' nodes."""

from collections import defaultdict
from collections.abc import Iterator

from tieline_agents.files.powsybl.library import Notices
from tieline_agents.files.powsybl.psse.records import WINDING_PAIRS, PsseCase, Record, buses_of
from tieline_protocol.errors import InputError

_ISOLATED = 4
"""The IDE of a bus that is out of service."""
_NEGLIGIBLE_REACTANCE = 1e-12
"""A per-unit reactance that the load flow takes as 0. The importer alters or refuses a true 0."""
_EQUIPMENT = {
    "load": ("L", "loadid", "stat"),
    "generator": ("M", "machid", "stat"),
    "acline": ("B", "ckt", "stat"),
    "transformer": ("2", "ckt", "stat"),
    "twotermdc": ("D", "name", "mdc"),
    "vscdc": ("V", "name", "mdc"),
}
"""Each table's type in a substation's terminal data, its id field and its status field."""
_BRANCH_TYPES = ("B", "2", "3")
_ONE_WINDING_OUT = {4: 0, 2: 1, 3: 2}
"""The position of the winding that is out, by a three-winding transformer's STAT."""


def drop_replaced_records(case: PsseCase, notices: Notices) -> None:
    """Keep the last of the records that have the same buses and id, as pypowsybl does."""
    replaced = []
    for table, (_, id_field, _) in _EQUIPMENT.items():
        latest: dict[tuple[object, ...], Record] = {}
        for record in case[table]:
            key = record[id_field], *([] if id_field == "name" else sorted(buses_of(record)))
            if key in latest:
                replaced.append(_position(latest[key]))
            latest[key] = record
        case[table][:] = latest.values()
    notices.about(
        replaced,
        "the record in {} is left out, as a later one has the same id. If both are meant, give one "
        "another id.",
    )


def _position(record: Record) -> str:
    """Return the record's place without the file's name."""
    return str(record["place"].rpartition(", ")[2])


def settle_connections(case: PsseCase, notices: Notices) -> None:
    """Drop equipment at an unknown bus, and switch off equipment at an isolated one."""
    bus_type: dict[int, int] = {}
    for bus in case["bus"]:
        if bus["ibus"] in bus_type:
            raise InputError(f"{bus['place']}: bus {bus['ibus']} is given twice. Keep one record.")
        if bus["ide"] < 1 or bus["baskv"] < 0:
            raise InputError(f"{bus['place']}: IDE must be from 1 to 4, and BASKV zero or more.")
        bus_type[bus["ibus"]] = bus["ide"]
    for table, (_, _, status) in _EQUIPMENT.items():
        kept, dropped = [], []
        for record in case[table]:
            buses = buses_of(record)
            needed = 1 if table in ("load", "generator") else 2
            if len(buses) < needed or not all(bus in bus_type for bus in buses):
                dropped.append(_position(record))
                continue
            live = _live_ends(record, status)
            live = [on and bus_type[bus] != _ISOLATED for on, bus in zip(live, buses, strict=True)]
            if len(live) == 3 and sum(live) == 2:
                record[status] = next(k for k, end in _ONE_WINDING_OUT.items() if not live[end])
            elif status == "stat" or not all(live):
                record[status] = int(all(live))
            kept.append(record)
        case[table][:] = kept
        notices.about(dropped, "the record in {} names a bus that the file lacks, and is left out.")


def keep_zero_impedances(case: PsseCase) -> None:
    for line in case["acline"]:
        line["xpu"] = line["xpu"] or _NEGLIGIBLE_REACTANCE
    for transformer in case["transformer"]:
        for name in (f"x{pair}" for pair in WINDING_PAIRS):
            transformer[name] = transformer[name] or _NEGLIGIBLE_REACTANCE


def _live_ends(record: Record, status: str) -> list[bool]:
    ends = range(len(buses_of(record)))
    out = _ONE_WINDING_OUT.get(record[status]) if len(ends) == 3 else None
    return [bool(record[status]) and end != out for end in ends]


def restate_substations(case: PsseCase, notices: Notices) -> None:
    """Give each end of equipment in a substation a terminal record.

    In a substation, pypowsybl heeds only the switches. So an end that is out of service, or whose
    node is, moves to a node of its own that no switch reaches.
    """
    if not case["subnode"]:
        case["sub"].clear()
        return
    nodes = {(node["isub"], node["inode"]): node for node in case["subnode"]}
    _settle_switches(case, nodes)
    first_node: dict[int, Record] = {}
    last_number: dict[int, int] = defaultdict(int)
    for node in sorted(nodes.values(), key=lambda node: not node["stat"]):
        first_node.setdefault(node["ibus"], node)
        last_number[node["isub"]] = max(last_number[node["isub"]], node["inode"])
    stated = {
        _terminal_key(end["type"], end["eqid"], buses_of(end)): _node(nodes, end, "inode")
        for end in case["subterm"]
    }
    case["subterm"].clear()
    unplaced = []
    for record, terminal, live in _ends(case):
        if (bus := terminal["ibus"]) not in first_node:
            continue
        kind, name = record.get("terminal", (terminal["type"], terminal["eqid"]))
        key = _terminal_key(kind, name, buses_of(terminal))
        if live and key not in stated:
            unplaced.append(_position(record))
        node = stated.get(key, first_node[bus])
        if not (live and node["stat"]):
            last_number[node["isub"]] += 1
            node = case.add("subnode", node | {"inode": last_number[node["isub"]]}, node["place"])
        case.add("subterm", terminal | {"isub": node["isub"], "inode": node["inode"]}, "")
    notices.about(
        dict.fromkeys(unplaced),
        "the equipment in {} has no terminal record in its substation, and is put on the first "
        "node of its bus.",
    )


def _settle_switches(case: PsseCase, nodes: dict[tuple[int, int], Record]) -> None:
    """Close a switch that is stuck closed (STATUS 2), and open any at a node out of service."""
    for switch in case["subswd"]:
        ends = _node(nodes, switch, "inode"), _node(nodes, switch, "jnode")
        switch["stat"] = int(bool(switch["stat"]) and all(end["stat"] for end in ends))


def _node(nodes: dict[tuple[int, int], Record], record: Record, field: str) -> Record:
    if (node := nodes.get((record["isub"], record[field]))) is None:
        raise InputError(
            f"{record['place']}: substation {record['isub']} has no node {record[field]}. Add it."
        )
    return node


def _terminal_key(kind: str, name: str, buses: list[int]) -> tuple[object, ...]:
    """Identify a terminal. Its own bus comes first, and a branch's other buses in any order."""
    others = sorted(buses[1:]) if kind in _BRANCH_TYPES else []
    return kind, name.strip(), *buses[:1], *others


def _ends(case: PsseCase) -> Iterator[tuple[Record, Record, bool]]:
    """Yield each end of equipment: its record, its terminal without a node, and its status."""
    for table, (kind, id_field, status) in _EQUIPMENT.items():
        for record in case[table]:
            buses = buses_of(record)
            for end, live in enumerate(_live_ends(record, status)):
                others = buses[:end] + buses[end + 1 :] if kind in _BRANCH_TYPES else []
                terminal: Record = {"type": "3" if len(buses) == 3 else kind}
                terminal |= zip(("ibus", "jbus", "kbus"), [buses[end], *others], strict=False)
                yield record, terminal | {"eqid": record[id_field]}, live
