"""Reads a file of available transfer capacities."""

from pathlib import Path

from tieline_agents.files.tables import Number, Problems, Schema, Text, read_table

_FILE = Schema("atc", (Text("from_zone"), Text("to_zone"), Number("mw", negative=False)))


def read_atc_file(path: Path) -> dict[tuple[str, str], float]:
    """MW, by the zones that they go from and to."""
    problems = Problems()
    table = read_table(path, _FILE, problems)
    problems.check()
    pairs = zip(table.text("from_zone").tolist(), table.text("to_zone").tolist(), strict=True)
    return dict(zip(pairs, table.numbers("mw").tolist(), strict=True))
