"""Writes PSS/E files in each version's own layout, and solves their DC flow independently."""

import numpy as np

SECTIONS = [
    "bus",
    "load",
    "shunt",
    "generator",
    "line",
    "switch",
    "transformer",
    "area",
    "two_terminal",
    "vsc",
    "table",
    "multi_terminal",
    "multi_section",
    "zone",
    "transfer",
    "owner",
    "facts",
    "switched_shunt",
    "gne",
    "induction",
    "substation",
]


def row(*cells):
    return ",".join(map(str, cells))


class RawFile:
    """Each method adds a record."""

    def __init__(self, version, base_mva=100.0):
        self.version, self.base_mva = version, base_mva
        self.sections = {name: [] for name in SECTIONS}

    def add(self, section, *lines):
        self.sections[section] += lines

    def bus(self, number, kv=400.0, kind=2, area=1):
        self.add("bus", row(number, f"'B, /{number}'", kv, kind, area, area + 10, 1, 1.0, 0.0))

    def load(self, bus, mw, on=1, current=0, admittance=0, generation=0, generating=0, name="1"):
        cells = [bus, f"'{name}'", on, 1, 1, mw, 9, current, 8, admittance, 7, 1, 1]
        if self.version > 33:
            cells += [0, generation, 3, generating]
        self.add("load", row(*cells))

    def generator(self, bus, mw, on=1, most=5000, name="1"):
        node = [0] if self.version == 35 else []
        cells = [bus, f"'{name}'", mw, 0, 99, -99, 1.0, 0, *node, 900, 0, 0.2, 0, 0, 1, on, 100]
        self.add("generator", row(*cells, most, 0))

    def _ratings(self, ratings):
        return [*ratings, *[0] * (9 if self.version > 33 else 0)]

    def line(self, start, end, x, on=1, name="1", ratings=(900, 0, 0), conductance=0):
        label = ["'a line'"] if self.version > 33 else []
        cells = [start, end, f"'{name}'", 0.002, x, 0.1, *label, *self._ratings(ratings)]
        self.add("line", row(*cells, conductance, 0, 0, 0, on, 1, 5.0, 1, 1.0))

    def switch(self, start, end, x, on=1, name="@1"):
        ratings = self._ratings((700, 0, 0))
        self.add("switch", row(start, end, f"'{name}'", x, *ratings, on, 1, 1, 2, "'breaker'"))

    def transformer(self, buses, impedances, windings, on=1, name="1", cw=1, cz=1, zcod=0):
        """`impedances` are (r, x, MVA), and `windings` (WINDV, NOMV, angle, table)."""
        first = [*[*buses, 0][:3], f"'{name}'", cw, cz, 1, 0, 0, 2, "'T'", on, *[1, 1.0] * 4]
        first += {32: [], 33: ["''"]}.get(self.version, ["''", zcod])
        self.add("transformer", row(*first), row(*(cell for side in impedances for cell in side)))
        node = [0] if self.version == 35 else []
        for number, (ratio, kv, angle, table) in enumerate(windings):
            cells = [ratio, kv, angle, *self._ratings((800, 880, 990)), 0, 0, *node]
            cells += [1.1, 0.9, 1.1, 0.9, 33, table, 0, 0]
            self.add("transformer", row(*cells[: 2 if (number, len(buses)) == (1, 2) else None]))

    def table(self, number, points):
        """The factors are complex from version 34, where a line holds six points."""
        if self.version <= 33:
            cells = [cell for at, factor in points for cell in (at, factor.real)]
            return self.add("table", row(number, *cells, *[0.0] * (22 - len(cells))))
        cells = [*(cell for at, f in points for cell in (at, f.real, f.imag)), 0, 0, 0]
        further = (row(*cells[start : start + 18]) for start in range(18, len(cells), 18))
        return self.add("table", row(number, *cells[:18]), *further)

    def two_terminal(self, name, start, end, setvl, mode=1, ohms=0.0, kv=500.0):
        converter = "2,25.0,5.0,0.0,10.0,400.0,0.5,1.0,1.5,0.5,0.00625"
        header = row(f'"{name}"', mode, ohms, setvl, kv, 0, 0, 0, "I")
        self.add("two_terminal", header, row(start, converter), row(end, converter))

    def vsc(self, name, converters, ohms=0.0, on=1):
        """`converters` are (bus, TYPE, DCSET, ALOSS, SMAX)."""
        self.add("vsc", row(f"'{name}'", on, ohms, 1, 1.0))
        for bus, kind, setting, loss, rating in converters:
            self.add("vsc", row(bus, kind, 1, setting, 1.0, loss, 0, 0, rating, 0, 1, 99, -99))

    def text(self):
        lines = [f"0, {self.base_mva}, {self.version}, 0, 1, 50.0 / it's a test", "1 title", ""]
        if self.version > 33:
            lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", 'RATING, 1, "A", "B"']
            lines += ["0 / END OF SYSTEM-WIDE DATA", "@! I,'NAME'"]
        absent = {32: ("switch", "induction", "substation"), 33: ("switch", "substation")}
        for name, records in self.sections.items():
            if name not in absent.get(self.version, ()):
                lines += [*records, f"0 / END OF {name}"]
        return "\n".join([*lines, "Q", ""])

    def save(self, folder):
        (path := folder / "grid.raw").write_text(self.text())
        return path


def triangle(version):
    """300 MW go from bus 1 to bus 3, 200 of them on L-1-3-1."""
    file = RawFile(version)
    for number in (1, 2, 3):
        file.bus(number, kind=3 if number == 1 else 2, area=min(number, 2))
    file.generator(1, 300)
    file.load(3, 300)
    for start, end in ((1, 3), (1, 2), (2, 3)):
        file.line(start, end, 0.1)
    return file


def dc_flows(branches, demand, slack, base_mva):
    """`branches` maps an id to (start, end, per-unit reactance, degrees by which start leads)."""
    nodes = list(dict.fromkeys(node for branch in branches.values() for node in branch[:2]))
    incidence = np.zeros((len(branches), len(nodes)))
    for position, (start, end, _, _) in enumerate(branches.values()):
        incidence[position, [nodes.index(start), nodes.index(end)]] = 1, -1
    susceptance = base_mva / np.array([branch[2] for branch in branches.values()])
    shift = np.radians([branch[3] for branch in branches.values()])
    free = incidence[:, [node != slack for node in nodes]]
    injection = np.array([-demand.get(node, 0.0) for node in nodes if node != slack])
    angles = np.linalg.solve(
        free.T @ (susceptance[:, None] * free), injection + free.T @ (susceptance * shift)
    )
    return dict(zip(branches, susceptance * (free @ angles - shift), strict=True))
