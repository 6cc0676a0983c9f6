"""Writes small UCTE-DEF and PSS/E files, and builds a pypowsybl network with every kind of part."""

import numpy as np
import pypowsybl as pp

NODES = {
    "BE": {"BNORD_1": (100, 500), "BSUD__1": (200, 0)},
    "FR": {"FEST__1": (450, 200), "FOUES_1": (150, 230)},
}
"""Load and generation, in MW. Together they are 30 MW in surplus."""
LINES = {
    "BE": [
        ("BNORD_1", "BSUD__1", 10, 1000),
        ("BNORD_1", "XONE__1", 4, 900),
        ("BSUD__1", "XTWO__1", 5, 800),
    ],
    "FR": [
        ("FEST__1", "FOUES_1", 12, 1000),
        ("FEST__1", "XONE__1", 12, 700),
        ("FOUES_1", "XTWO__1", 3, 800),
    ],
}
"""Ohms and amperes, at 380 kV."""


def has_notice(case, words):
    return any(words in notice for notice in case.notices)


def base_flows(grid):
    """MW at the set points, by line id."""
    units, loads, dc = grid.generators, grid.loads, grid.dc_lines
    bus = np.r_[units.bus, loads.bus, dc.from_bus, dc.to_bus]
    mw = np.concatenate([units.output, -loads.demand, *dc.injections(dc.flow)])
    flows = grid.network().flows(grid.at_buses(bus, mw)[np.newaxis])[0]
    return dict(zip(grid.lines.ids.tolist(), flows.tolist(), strict=True))


def ucte_text(countries=("BE", "FR"), exports=(0, 0), limits=(0, 1000)):
    """`exports` are the loads of the two X-nodes, and `limits` those of every generator."""

    def node(code, load, output):
        kind, kv = (2, "400.00") if output else (0, "")
        least, most = limits if output else (0, 0)
        numbers = " ".join(f"{x:7.1f}" for x in (load, 0, -output, 0, -least, -most, 999, -999))
        return f"{code:8} {'':12} 0 {kind} {kv:6} {numbers}"

    rows = ["##C 2007.05.01", "##N"]
    for country in countries:
        rows += [f"##Z{country}", *(node(code, *mw) for code, mw in NODES[country].items())]
    rows += ["##ZXX", node("XONE__1", exports[0], 0), node("XTWO__1", exports[1], 0), "##L"]
    for start, end, ohms, amperes in (line for country in countries for line in LINES[country]):
        rows.append(f"{start:8} {end:8} 1 0 0.0000 {ohms:6.3f} 0.000000 {amperes:6}")
    return "\n".join([*rows, ""])


def psse_text():
    """Version 33, with a phase-shifting transformer, a line out of service and no area records."""
    owner = "1,1.0,0,1.0,0,1.0,0,1.0"
    places = {1: (230, 3, 1, 7), 2: (230, 1, 1, 8), 3: (230, 2, 2, 8), 4: (115, 1, 2, 9)}
    buses = [
        f"{n},'A, B/{n}',{kv},{kind},{area},{zone},1,1.0,0.0,1.1,0.9,1.1,0.9"
        for n, (kv, kind, area, zone) in places.items()
    ]
    loads = [f"{n},'1',1,1,1,{mw},0,0,0,0,0,1,1" for n, mw in ((2, 120), (4, 80))]
    units = [
        f"{n},'1',{mw},0,99,-99,1.0,0,100,0,1,0,0,1,1,100,{most},0,{owner},0,1"
        for n, mw, most in ((1, 150, 300), (3, 58, 100))
    ]
    lines = [
        f"{a},{b},'{circuit}',0.001,{x},0,250,0,0,0,0,0,0,{on},1,0,{owner}"
        for a, b, circuit, x, on in (
            (1, 2, 1, 0.1, 1),
            (1, 2, 2, 0.1, 0),
            (2, 3, 1, 0.2, 1),
            (1, 3, 1, 0.15, 1),
        )
    ]
    transformers = [
        f"{n},4,0,'1',1,1,1,0,0,2,'',1,{owner},''\n0.001,0.08,100\n"
        f"{tap},0,{angle},90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0\n1.0,0"
        for n, tap, angle in ((2, 1.04, 0), (3, 0.98, 3))
    ]
    sections = [buses, loads, [], units, lines, transformers, *[[]] * 13]
    rows = (row for section in sections for row in (*section, "0 / END"))
    return "\n".join(["0, 100.0, 33, 0, 0, 50.0", "1 title", "", *rows, "Q", ""])


def add(create, **columns):
    """A single value holds in every row."""
    count = len(columns["id"] if "id" in columns else columns["element_id"])
    create(**{k: v if isinstance(v, list) else [v] * count for k, v in columns.items()})


def rich_network():
    """Two countries, a dead island, a coupler, a three-winding transformer and an HVDC line."""
    n = pp.network.create_empty("rich")
    kv = {"a": 400.0, "b": 380.0, "c": 225.0, "d": 20.0, "e": 400.0, "f": 400.0}
    add(n.create_substations, id=["S", "T", "U"], country=["FR", "BE", "BE"])
    add(n.create_voltage_levels, id=[f"v{b}" for b in kv], substation_id=list("STSSTU"),
        nominal_v=list(kv.values()), topology_kind="BUS_BREAKER")  # fmt: skip
    add(n.create_buses, id=[*kv, "a2"], voltage_level_id=[f"v{b}" for b in (*kv, "a")])
    add(n.create_switches, id=["coupler"], voltage_level_id="va", bus1_id="a", bus2_id="a2",
        kind="BREAKER", open=False)  # fmt: skip

    def at(buses, end=""):
        buses = buses.split()
        return {f"voltage_level{end}_id": [f"v{b[0]}" for b in buses], f"bus{end}_id": buses}

    add(n.create_lines, id=["ab", "ae", "be", "off"], **at("a a2 b a", 1), **at("b e e b", 2),
        r=1.0, x=[30.0, 20.0, 25.0, 9.0], g1=0.0, b1=0.0, g2=0.0, b2=0.0)  # fmt: skip
    n.update_lines(id="off", connected2=False)
    add(n.create_2_windings_transformers, id=["ac"], **at("a", 1), **at("c", 2), rated_u1=410.0,
        rated_u2=220.0, r=0.1, x=12.0, g=0.0, b=0.0)  # fmt: skip
    legs = {}
    for leg, bus, volts, x in ((1, "a", 395.0, 30.0), (2, "c", 230.0, 14.0), (3, "d", 21.0, 50.0)):
        legs |= at(bus, leg) | {f"rated_u{leg}": volts, f"x{leg}": x, f"r{leg}": 0.1}
        legs |= {f"g{leg}": 0.0, f"b{leg}": 0.0}
    add(n.create_3_windings_transformers, id=["three"], rated_u0=390.0, **legs)
    add(n.create_generators, id=["ga", "gd", "ge", "gf"], **at("a d e f"), min_p=0.0,
        max_p=[900.0, 150.0, 500.0, 50.0], target_p=[400.0, 149.0, 100.0, 7.0], target_q=0.0,
        voltage_regulator_on=False)  # fmt: skip
    add(n.create_batteries, id=["cell"], **at("b"), min_p=-40.0, max_p=40.0, target_p=-15.0,
        target_q=0.0)  # fmt: skip
    add(n.create_loads, id=["lb", "lc", "lf"], **at("b c f"), p0=[380.0, 250.0, 7.0], q0=0.0)
    add(n.create_boundary_lines, id=["abroad"], **at("e"), p0=33.0, q0=0.0, r=0.1, x=5.0, g=0.0,
        b=0.0, pairing_key="XOUT")  # fmt: skip
    add(n.create_vsc_converter_stations, id=["c1", "c2"], **at("b c"), loss_factor=1.0,
        voltage_regulator_on=False, target_q=0.0)  # fmt: skip
    add(n.create_hvdc_lines, id=["cable"], converter_station1_id="c1", converter_station2_id="c2",
        r=1.0, nominal_v=320.0, max_p=100.0, target_p=60.0,
        converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")  # fmt: skip
    add(n.create_operational_limits, element_id=["ab"] * 4, name=["p", "long", "short", "p"],
        side=["ONE", "ONE", "ONE", "TWO"], type=[*["CURRENT"] * 3, "APPARENT_POWER"],
        value=[1000.0, 1200.0, 1500.0, 900.0], acceptable_duration=[-1, 1200, 60, -1])  # fmt: skip
    return n
