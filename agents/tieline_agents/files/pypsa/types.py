"""Find the impedances of PyPSA's lines and transformers, from their types where they have one.

The two tables beside this module hold the figures of the standard types that a linear power flow
needs, as PyPSA 1.4 lists them. PyPSA credits most to pandapower, and the rest to Oeding and Oswald
(Elektrische Kraftwerke und Netze, 2011), JAO's static grid model, and ENTSO-E (Offshore
Transmission Technology, 2011).
"""

import csv
from dataclasses import dataclass
from importlib import resources

import numpy as np

from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.tables.ids import positions_in
from tieline_protocol.arrays import Bools, Floats


@dataclass(frozen=True)
class TransformerFigures:
    """Transformers' data: `r` and `x` per unit on `s_nom`, the shift in degrees by snapshot."""

    r: Floats
    x: Floats
    s_nom: Floats
    tap_ratio: Floats
    phase_shift: Floats


def drop_open_circuits(table: Component) -> None:
    no_circuit = (table.text("type") != "") & (table.numbers("num_parallel") == 0)
    is_open = no_circuit | np.isinf(table.numbers("x", infinite=True))
    table.mention(is_open, "Left out, as they have a num_parallel of 0 or an infinite x")
    table.keep(~is_open)


def line_impedances(lines: Component, types: Component) -> tuple[Floats, Floats]:
    """Return the resistance and the reactance of each line, in ohms."""
    typed, figures = _look_up(lines, types)
    length = lines.numbers("length") / _circuits(lines, typed)
    lines.mention(typed & (length == 0), "Without impedance, as they have a type and no length")
    r = np.where(typed, figures["r_per_length"] * length, lines.numbers("r"))
    x = np.where(typed, figures["x_per_length"] * length, lines.numbers("x"))
    return r, x


def transformer_figures(table: Component, types: Component) -> TransformerFigures:
    """Read the transformers. A type also sets s_nom, which num_parallel does not multiply."""
    typed, figures = _look_up(table, types)
    circuits = _circuits(table, typed)
    r, z = figures["vscr"] / 100, figures["vsc"] / 100
    table.reject(typed & (abs(r) > abs(z)), "has a type whose vscr is above its vsc. Correct it.")
    taps = table.numbers("tap_position") - figures["tap_neutral"]
    tap_ratio = 1 + taps * (figures["tap_step"] / 100)
    size = table.numbers("s_nom")
    table.mention(
        typed & (size != 0) & (size != figures["s_nom"]),
        "Rated at their type's s_nom in place of their own, as in PyPSA",
    )
    # A series of phase shifts overrides the type, which overrides the static value.
    shifted = typed & ~table.varies("phase_shift")
    return TransformerFigures(
        r=np.where(typed, r / circuits, table.numbers("r")),
        x=np.where(typed, np.sqrt(abs(z**2 - r**2)) / circuits, table.numbers("x")),
        s_nom=np.where(typed, figures["s_nom"], size),
        tap_ratio=np.where(typed, tap_ratio, table.numbers("tap_ratio")),
        phase_shift=np.where(shifted, figures["phase_shift"], table.by_snapshot("phase_shift")),
    )


def standard_types(name: str) -> dict[str, dict[str, float]]:
    """Return PyPSA's standard `line_types` or `transformer_types`, by name and attribute."""
    text = resources.files(__package__).joinpath(f"{name}.csv").read_text("utf-8")
    return {
        row["name"]: {key: float(value) for key, value in row.items() if key != "name"}
        for row in csv.DictReader(text.splitlines())
    }


def _look_up(table: Component, types: Component) -> tuple[Bools, dict[str, Floats]]:
    """Mark the rows that have a known type, and return each figure of each row's type."""
    standard = {} if types.tables.has_standard_types else standard_types(types.name)
    names, wanted = np.array([*standard, *types.ids], np.str_), table.text("type")
    type_row = np.where(wanted == "", -1, positions_in(names, wanted))
    figures, redefined = {}, np.zeros(len(types), bool)
    for figure in types.defaults:
        stated = types.numbers(figure)
        values = np.r_[[row[figure] for row in standard.values()], stated]
        redefined |= values[positions_in(names, types.ids)] != stated
        figures[figure] = np.r_[values, 0][type_row]
    types.mention(
        redefined & np.isin(types.ids, wanted),
        "Taken with the standard figures, as PyPSA lets no file redefine a standard type",
    )
    unknown = (wanted != "") & (type_row < 0)
    given = (table.numbers("x") != 0) | (table.numbers("r") != 0)
    table.mention(unknown & given, "Taken with their own impedance, as their type is not known")
    table.reject(
        unknown & ~given,
        f"has a type that is neither standard nor in {table.tables.place(types.name)}, and no "
        "impedance. Correct the type, or give x.",
    )
    return type_row >= 0, figures


def _circuits(table: Component, typed: Bools) -> Floats:
    circuits = np.where(typed, table.numbers("num_parallel"), 1)
    table.reject(circuits < 0, "has a negative num_parallel. Give the number of circuits.")
    return circuits
