"""Parse the text of a RAW file, in versions 32 to 35."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from tieline_agents.files.powsybl.library import Notices
from tieline_agents.files.powsybl.psse.records import (
    WINDING_PAIRS,
    WINDINGS,
    PsseCase,
    new_case,
    number,
)
from tieline_protocol.errors import InputError

_CELL = re.compile(r"""\s*(?:((?:'.*?'|".*?")(?![^\s,/])|[^\s,/]+)\s*,?|,)""")
"""One cell. Commas or blanks separate cells, two commas leave one empty, and / starts a comment."""
_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?")

Layout = dict[int, str]
"""The field at each position of a line, counted from 0."""


def _layout(**positions: int) -> Layout:
    return {position: name for name, position in positions.items()}


_BUS = _layout(ibus=0, baskv=2, ide=3, area=4, zone=5)
_LOAD = _layout(ibus=0, loadid=1, stat=2, pl=5, ip=7, yp=9, dgenp=14, dgenm=16)
_GENERATOR = _layout(ibus=0, machid=1, pg=2, stat=14, pt=16, pb=17)
_GENERATOR_35 = _layout(ibus=0, machid=1, pg=2, stat=15, pt=17, pb=18)
_ENDS = _layout(ibus=0, jbus=1, ckt=2)
_LINE = _ENDS | _layout(rpu=3, xpu=4, rate1=6, rate2=7, gi=9, gj=11, stat=13)
_LINE_34 = _ENDS | _layout(rpu=3, xpu=4, rate1=7, rate2=8, gi=19, gj=21, stat=23)
_LINE_NAME = 6
_SWITCH = _ENDS | _layout(xpu=3, rate1=4, rate2=5, stat=16)
_TRANSFORMER = _layout(ibus=0, jbus=1, kbus=2, ckt=3, cw=4, cz=5, mag1=7, stat=11, zcod=21)
_IMPEDANCES = dict(enumerate(name + pair for pair in WINDING_PAIRS for name in ("r", "x", "sbase")))
_WINDING = {0: "windv{}", 1: "nomv{}", 2: "ang{}", 3: "wdg{}rate1", 4: "wdg{}rate2"}
_WINDING_CONTROL = {
    33: {6: "cod{}", 13: "tab{}"},
    34: {15: "cod{}", 22: "tab{}"},
    35: {15: "cod{}", 23: "tab{}"},
}
_MAX_AREA_CELLS = 10
"""An area record has five cells, but a name without quotation marks may split into several."""
_TWO_TERMINAL = _layout(name=0, mdc=1, rdc=2, setvl=3, vschd=4, rcomp=6)
_VSC_CONVERTER = {0: "ibus{}", 1: "type{}", 3: "dcset{}", 8: "smax{}", 9: "imax{}"}
_VSC_LOSSES = {5: "aloss{}", 6: "bloss{}", 7: "minloss{}"}
_MULTI_TERMINAL = _layout(name=0, nconv=1, ndcbs=2, ndcln=3, mdc=4, vconv=5, vconvn=7)
_MULTI_SECTION = _layout(ibus=0, jbus=1, mslid=2)
_NODE_SWITCH = _layout(inode=0, jnode=1, swdid=2, type=4, stat=5)
_TERMINAL = _layout(ibus=0, inode=1, type=2)
_TERMINAL_ENDS = {
    "B": _layout(jbus=3, eqid=4),
    "2": _layout(jbus=3, eqid=4),
    "3": _layout(jbus=3, kbus=4, eqid=5),
}


def parse_raw(path: Path, text: str, notices: Notices) -> PsseCase:
    return _Parser(path, text).parse(notices)


def _cells(line: str) -> list[str]:
    """Split a line. Text keeps its quotation marks, so that a name '0' ends no section."""
    cells, position = [], 0
    while match := _CELL.match(line, position):
        cells.append(match[1] or "")
        position = match.end()
    return cells


def _named(cells: list[str], layout: Layout, suffix: int | None = None) -> dict[str, str]:
    return {
        name.format(suffix): _unquoted(cells[position])
        for position, name in layout.items()
        if position < len(cells)
    }


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"" else cell


class _Parser:
    """A reader of RAW sections. They have no headings, a fixed order, and a last line `0`."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        numbered = enumerate(text.rstrip("\x1a \t\n").split("\n"), 1)
        self._lines = [(row, line) for row, line in numbered if not line.lstrip().startswith("@!")]
        self._position, self._row, self._quit = 0, 1, False
        header = _named(self._line(), _layout(ic=0, sbase=1, rev=2))
        self._case = new_case(header, self._place)
        self._version = max(self._case.version, 33)  # Version 32 only lacks some last fields.
        self._position += 2  # The title.

    def parse(self, notices: Notices) -> PsseCase:
        if self._version > 33:
            self._skip_system_wide_data()
        self._read_section("bus", _BUS)
        self._read_section("load", _LOAD)
        self._read_section("fixshunt", _layout(ibus=0, shntid=1, stat=2, gl=3))
        self._read_section("generator", _GENERATOR_35 if self._version == 35 else _GENERATOR)
        if self._version == 34 and self._has_unnamed_lines():
            self._version = 33
        self._read_section("acline", _LINE if self._version == 33 else _LINE_34)
        if self._version > 33 or self._announces("SWITCHING DEVICE"):
            self._read_section("sysswd", _SWITCH)
        facts = _layout(name=0, ibus=1, jbus=2, mode=3, pdes=4, set2=17)
        sections: dict[str, Callable[[], None]] = {
            "transformer": self._transformers,
            "area": self._areas,
            "two-terminal DC": self._two_terminal_lines,
            "VSC": self._vsc_lines,
            "impedance correction": self._correction_tables,
            "multi-terminal DC": self._multi_terminal_lines,
            "multi-section line": partial(self._read_section, "msline", _MULTI_SECTION),
            **dict.fromkeys(("zone", "inter-area transfer", "owner"), self._skip_section),
            "FACTS": partial(self._read_section, "facts", facts),
        }
        for name, read in sections.items():
            if not (self._quit or self._peek()):
                notices.add(
                    f"it ends before its {name} data, with no Q. Check that it is complete."
                )
                break
            read()
        self._skip_section()  # Switched shunts have no conductance.
        self._gne_devices()
        self._read_section("indmach", _layout(ibus=0, imid=1, stat=2, pset=13))
        self._substations()
        while not self._quit and self._peek():
            for _ in self._records():
                raise self._misplaced("comes after the last section")
        return self._case

    @property
    def _place(self) -> str:
        return f"{self._path}, line {self._row}"

    def _line(self) -> list[str]:
        """Take the next line. Within a record, a blank line means all the defaults."""
        if self._position >= len(self._lines):
            raise InputError(f"{self._place}: the file ends within a section. Export it again.")
        self._row, line = self._lines[self._position]
        self._position += 1
        return _cells(line)

    def _peek(self) -> list[str]:
        """Move to the next line that has cells, and return them without taking that line."""
        while self._position < len(self._lines):
            if cells := _cells(self._lines[self._position][1]):
                return cells
            self._position += 1
        return []

    def _records(self) -> Iterator[list[str]]:
        """Yield the first line of each record of the section."""
        if self._quit or not self._peek():
            return
        while (cells := self._line())[:1] != ["0"]:
            if cells[:1] in (["Q"], ["q"]):
                self._quit = True
                return
            if cells:
                yield cells

    def _read_section(self, table: str, layout: Layout, **shared: object) -> None:
        for cells in self._records():
            self._case.add(table, {**_named(cells, layout), **shared}, self._place)

    def _skip_section(self) -> None:
        for _ in self._records():
            pass

    def _skip_system_wide_data(self) -> None:
        """Skip the optional section of solver settings, whose lines begin with keywords."""
        while (cells := self._peek()) and cells[0][:1].isalpha():
            self._line()
        if cells[:1] == ["0"]:
            self._line()

    def _has_unnamed_lines(self) -> bool:
        """Detect a file that says 34 but has the layout of 33, with a rating in place of NAME."""
        cells = self._peek()
        return len(cells) > _LINE_NAME and bool(_NUMBER.fullmatch(cells[_LINE_NAME]))

    def _announces(self, section: str) -> bool:
        """Tell whether the comment on the last line that was taken names this section."""
        return not self._quit and section in self._lines[: self._position][-1][1].upper()

    def _areas(self) -> None:
        """Read the areas. Refuse a long record: a stray 0 may have ended the transformers early."""
        for cells in self._records():
            if len(cells) > _MAX_AREA_CELLS:
                raise self._misplaced("stands among the areas, and is too long for one")
            self._case.add("area", _named(cells, _layout(iarea=0, pdes=2)), self._place)

    def _misplaced(self, why: str) -> InputError:
        return InputError(
            f"{self._place}: this record {why}. Check the lines with 0 that end the sections, and "
            "the version in the file's first line."
        )

    def _transformers(self) -> None:
        for cells in self._records():
            place, fields = self._place, _named(cells, _TRANSFORMER)
            has_third = number(fields.get("kbus") or 0, "kbus", place, whole=True) != 0
            fields |= _named(self._line(), _IMPEDANCES)
            for winding in WINDINGS if has_third else WINDINGS[:2]:
                fields |= _named(self._line(), _WINDING | _WINDING_CONTROL[self._version], winding)
            self._case.add("transformer", fields, place)

    def _two_terminal_lines(self) -> None:
        for cells in self._records():
            place, fields = self._place, _named(cells, _TWO_TERMINAL)
            for end in ("ipr", "ipi"):
                fields |= _named(self._line(), {0: end})
            self._case.add("twotermdc", fields, place)

    def _vsc_lines(self) -> None:
        for cells in self._records():
            place, fields = self._place, _named(cells, _layout(name=0, mdc=1, rdc=2))
            for end in (1, 2):
                fields |= _named(self._line(), _VSC_CONVERTER | _VSC_LOSSES, end)
            self._case.add("vscdc", fields, place)

    def _correction_tables(self) -> None:
        """Read the impedance tables. From version 34 they are complex, and may span lines."""
        names = ("tap", "refact") if self._version == 33 else ("tap", "refact", "imfact")
        for table, *values in self._records():
            place = self._place
            # A further line has whole points, where a new table has its number too.
            while self._version > 33 and (cells := self._peek()) and len(cells) % len(names) == 0:
                values += self._line()
            for start in range(0, len(values), len(names)):
                point = dict(zip(names, values[start:], strict=False))
                self._case.add("impcor", {"itable": table, **point}, place)

    def _multi_terminal_lines(self) -> None:
        for cells in self._records():
            line = self._case.add("ntermdc", _named(cells, _MULTI_TERMINAL), self._place)
            for _ in range(line["nconv"]):
                converter = _named(self._line(), _layout(ib=0, setvl=12, cnvcod=15))
                self._case.add("ntermdcconv", converter | {"name": line["name"]}, self._place)
            for _ in range(line["ndcbs"] + line["ndcln"]):
                self._line()

    def _gne_devices(self) -> None:
        """Read the GNE devices, whose records count their buses and their three types of value."""
        for cells in self._records():
            place = self._place
            count = partial(number, name="a GNE count", place=place, whole=True)
            sizes_at = 3 + int(count(cells[2] if len(cells) > 2 else 1))
            values = sum(count(cell or 0) for cell in cells[sizes_at : sizes_at + 3])
            status = cells[sizes_at + 3 :] or self._line()
            while values > 0:
                values -= len(self._line())
            self._case.add("gne", _named(cells, {0: "name"}) | _named(status, {0: "stat"}), place)

    def _substations(self) -> None:
        for cells in self._records():
            isub = self._case.add("sub", {"isub": cells[0]}, self._place)["isub"]
            self._read_section("subnode", _layout(inode=0, ibus=2, stat=3), isub=isub)
            self._read_section("subswd", _NODE_SWITCH, isub=isub)
            for terminal in self._records():
                fields = _named(terminal, _TERMINAL)
                fields |= _named(terminal, _TERMINAL_ENDS.get(fields.get("type", ""), {3: "eqid"}))
                self._case.add("subterm", {**fields, "isub": isub}, self._place)
