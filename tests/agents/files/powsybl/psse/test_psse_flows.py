"""Flows of PSS/E files, beside hand calculation and an independent DC load flow."""

from collections import defaultdict

import numpy as np
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.psse_files import RawFile, dc_flows, row, triangle
from helpers.tso_files import base_flows, has_notice

VERSIONS = (32, 33, 34, 35)
BY_RATIO = [(0.8, 1.3 + 0.1j), (1.0, 1 + 0j), (1.05, 0.9 - 0.05j)]
BY_ANGLE = [(angle, 1 + (angle / 12) ** 2 + 0.02j) for angle in (-9, -7, -5, -4, -2, -1, 0, 3, 6)]


def flows(path):
    case = tieline.load(path)
    assert not has_notice(case, "differ from")
    return base_flows(case.grid)


@pytest.mark.parametrize(
    ("name", "mw"),
    [
        ("psse_system_switch", 150.07),
        ("psse_negative_bus", 187.5),
        ("psse_impedance_table", 260.38),
        ("psse_distributed_generation", 133.33),
        ("psse_double_quotes", 125.02),
        ("psse_version_34", 187.5),
    ],
)
def test_flow_by_hand(name, mw):
    assert flows(FAULTS / name / "grid.raw")["L-1-3-1"] == pytest.approx(mw, abs=0.006)


class RandomCase:
    """A file, and beside it the branches and demands that the format says it means."""

    def __init__(self, version, seed):
        self.rng = rng = np.random.default_rng([version, seed])
        self.file = file = RawFile(version, base_mva=float(rng.choice([100, 37, 1000])))
        self.kv = {bus: float(rng.choice([20, 132, 400])) for bus in range(1, 8)}
        self.branches, self.demand = {}, defaultdict(float)
        for bus, kv in self.kv.items():
            file.bus(bus, kv, kind=3 if bus == 1 else 2)
            self.add_line(bus, bus % 7 + 1, "1", on=1)
            self.add_load(bus)
        file.generator(1, 500)
        file.generator(4, 77, on=0)
        file.table(1, BY_RATIO)
        file.table(2, BY_ANGLE)
        for name in "ABCD":
            self.add_line(*self.buses(2), name, on=int(rng.random() < 0.7))
            self.add_transformer(self.buses(2), name)
            self.add_transformer(self.buses(3), name)
        self.add_dc_lines()
        if version > 32:
            file.add("induction", row(5, "'1'", 1, 1, 2, 1, 1, 1, 1, 1, 9, 20, 2, 6.5))
            self.demand[5] += 6.5

    def buses(self, count):
        return self.rng.choice(list(self.kv), count, replace=False).tolist()

    def metered(self, bus):
        return int(bus * self.rng.choice([1, -1]))

    def add_line(self, start, end, name, on):
        x = self.rng.uniform(0.01, 0.3)
        add = self.file.switch if self.file.version > 33 and name in "AB" else self.file.line
        add(self.metered(start), self.metered(end), x, on=on, name=name)
        if on:
            self.branches[f"L-{start}-{end}-{name}"] = start, end, x, 0

    def add_load(self, bus):
        mw, current, admittance, generation = self.rng.uniform(5, 40, 4).tolist()
        on, generating = int(bus != 3), int(self.rng.random() < 0.5)
        self.file.load(bus, 2 * mw + 30, on, current, admittance, generation, generating)
        generation *= generating * (self.file.version > 33)
        self.demand[bus] += on * (2 * mw + 30 + current + admittance - generation)

    def add_transformer(self, buses, name):
        rng, count, modern = self.rng, len(buses), self.file.version > 33
        cw, cz = rng.integers(1, 4, 2).tolist()
        zcod, on = int(modern and rng.random() < 0.5), int(rng.integers(5 if count == 3 else 2))
        ratio, angle = rng.uniform(0.9, 1.1, count), rng.uniform(-10, 10, count)
        tables = rng.integers(3, size=count)
        if count == 2:
            angle[1] = tables[1] = 0
        factor = np.ones(count, complex)
        for k in np.flatnonzero(tables):
            at, points = (ratio[k], BY_RATIO) if tables[k] == 1 else (angle[k], BY_ANGLE)
            found = np.interp(at, *zip(*points, strict=True))
            factor[k] = found if modern else found.real
        legs = rng.uniform(0.001, 0.01, 3) + 1j * rng.uniform(0.1, 0.2, 3)
        pairs = [legs[0]] if count == 2 else [legs[k] + legs[(k + 1) % 3] for k in range(3)]
        impedances = []
        for z, mva in zip(pairs, rng.uniform(50, 900, 3), strict=False):
            own = z * mva / self.file.base_mva
            stated = (z.real, z.imag), (own.real, own.imag), (own.real * mva * 1e6, abs(own))
            impedances.append((*stated[cz - 1], mva))
        windings = []
        for k, kv in enumerate(self.kv[bus] for bus in buses):
            stated = (ratio[k], ratio[k] * kv, ratio[k] / 1.05)[cw - 1]
            windings.append((stated, 1.05 * kv if cw == 3 else 0, angle[k], tables[k]))
        signed = [self.metered(bus) for bus in buses]
        self.file.transformer(signed, impedances, windings, on, name, cw, cz, zcod)

        name = "-".join(["T", *map(str, buses), name])
        if count == 2 and on:
            self.branches[name] = *buses, (legs[0] * factor[0]).imag * ratio.prod(), angle[0]
        elif on:
            a, b, c = np.array(pairs) * factor
            star = np.array([a + c - b, a + b - c, b + c - a]) / 2 if zcod else legs * factor
            for k in set(range(3)) - {{2: 1, 3: 2, 4: 0}.get(on)}:
                leg = buses[k], name, star[k].imag * ratio[k], angle[k]
                self.branches[f"{name} winding {k + 1}"] = leg

    def transfer(self, start, end, sent, received):
        self.demand[start] += sent
        self.demand[end] -= received

    def add_dc_lines(self):
        for name, mode, setvl, sent, received in (
            ("at rectifier", 1, 100, 100, 99.6),
            ("at inverter", 1, -100, 100.4, 100),
            ("current", 2, 200, 100.4, 100),
            ("blocked", 0, 100, 0, 0),
        ):
            ends = self.buses(2)
            self.file.two_terminal(name, *map(self.metered, ends), setvl, mode, ohms=10)
            self.transfer(*ends, sent, received)
        for name, fed, order in (("a", 60, 1), ("b", -45, 1), ("c", 70, -1), ("d", -35, -1)):
            power, voltage = self.buses(2)
            converters = [(power, 2, fed, 500, 0), (voltage, 1, 320, 250, 0)]
            self.file.vsc(name, converters[::order])
            self.transfer(voltage, power, fed + 0.75, fed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("version", VERSIONS)
def test_random_files_have_the_flows_that_the_format_means(tmp_path, version, seed):
    case = RandomCase(version, seed)
    expected = dc_flows(case.branches, case.demand, 1, case.file.base_mva)
    assert flows(case.file.save(tmp_path)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("version", VERSIONS)
def test_nothing_is_connected_at_an_isolated_bus(tmp_path, version):
    file = triangle(version)
    file.bus(4, kind=4)
    file.load(4, 50)
    file.line(1, 4, 0.1)
    file.line(4, 3, 0.1)
    file.transformer([1, 4, 3], [(0, 0.1, 100)] * 3, [(1, 0, 0, 0)] * 3)
    case = tieline.load(file.save(tmp_path))
    assert base_flows(case.grid)["L-1-3-1"] == pytest.approx(120)
    assert has_notice(case, "load B4-L1 is disconnected")


@pytest.mark.parametrize("x", [0, 1e-9])
def test_a_branch_without_impedance_joins_its_ends(tmp_path, x):
    file = triangle(33)
    file.bus(4)
    file.line(2, 4, x)
    file.transformer([4, 3], [(0, x, 100)], [(1, 0, 0, 0)] * 2)
    assert flows(file.save(tmp_path))["L-1-3-1"] == pytest.approx(150)


@pytest.mark.parametrize(("mode", "setvl"), [(1, 1), (2, 2)])
def test_a_multi_terminal_line_keeps_its_set_points(tmp_path, mode, setvl):
    file = triangle(33)
    converters = {1: 90 * setvl, 2: -30 * setvl, 3: 500}
    file.add("multi_terminal", row("'STAR'", 3, 1, 1, mode, 3, 0, 0))
    file.add(
        "multi_terminal", *(row(bus, *[1] * 11, mw, 1, 0, 1) for bus, mw in converters.items())
    )
    file.add("multi_terminal", "1,1,1,1,'DC'", "1,-2,'1',1,3.0")
    case = tieline.load(file.save(tmp_path))
    assert base_flows(case.grid)["L-1-3-1"] == pytest.approx(240 * 2 / 3 - 30 / 3)
    assert has_notice(case, "multi-terminal DC line STAR")


@pytest.mark.parametrize(
    ("end", "mode", "mw"),
    [(3, 1, 160), (3, 2, 0), (3, 3, 120), (3, 4, 200), (3, 0, 200), (0, 1, 200)],
)
def test_the_series_element_of_a_facts_device(tmp_path, end, mode, mw):
    file = triangle(33)
    file.add("facts", row("'UPFC'", 1, end, mode, 60, *[0] * 12, 0.1))
    case = tieline.load(file.save(tmp_path))
    assert base_flows(case.grid)["L-1-3-1"] == pytest.approx(mw, abs=1e-6)
    assert has_notice(case, "FACTS device UPFC") == bool(end and mode)


def with_substation(version, coupler=1, line_on=1, node_on=1, terminals=3):
    """Bus 3 has two nodes. Node 1 has the load and L-1-3-1, and node 2 has L-2-3-1."""
    file = triangle(version)
    file.sections["line"].pop()
    file.line(2, 3, 0.1, on=line_on)
    file.add("substation", "7,'SOUTH',0,0,0.1", " / nodes", "1,'A',3,1", f"2,'B',3,{node_on}", "0")
    file.add("substation", f"1,2,'1','coupler',2,{coupler},1,0.0001", "0")
    file.add("substation", *["3,2,'B',2,'1'", "3,1,'B',1,'1 '", "3,1,'L','1'"][:terminals], "0")
    return file


@pytest.mark.parametrize("version", [34, 35])
@pytest.mark.parametrize(
    ("change", "mw"),
    [
        ({}, 200),
        ({"coupler": 0}, 300),
        ({"coupler": 2}, 200),
        ({"line_on": 0}, 300),
        ({"node_on": 0}, 300),
        ({"coupler": 0, "terminals": 1}, 300),
    ],
)
def test_switches_and_status_codes_count_in_a_substation(tmp_path, version, change, mw):
    case = tieline.load(with_substation(version, **change).save(tmp_path))
    assert base_flows(case.grid)["L-1-3-1"] == pytest.approx(mw)
    assert case.grid.buses.zone[case.grid.loads.bus].tolist() == ["2"]
    assert has_notice(case, "no terminal record") == ("terminals" in change)


@pytest.mark.parametrize("seed", range(4))
def test_substations_with_every_switch_closed_change_no_flow(tmp_path, seed):
    case = RandomCase(35, seed)
    for bus in list(case.kv)[seed % 2 :: 1 + seed // 2]:
        nodes = [f"{node},'N',{bus},1" for node in (1, 2)]
        case.file.add("substation", f"{bus},'S'", *nodes, "0", "1,2,'1','C',2,1", "0")
        case.file.add("substation", f"{bus},2,'L','1'", "0")
    expected = dc_flows(case.branches, case.demand, 1, case.file.base_mva)
    assert flows(case.file.save(tmp_path)) == pytest.approx(expected, abs=1e-7)
