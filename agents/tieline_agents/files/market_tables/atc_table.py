"""Read a file of available transfer capacities (ATCs)."""

from pathlib import Path

from tieline_agents.files.tables import Number, Problems, Schema, Text, read_table
from tieline_agents.files.tables.ids import first_rows

_FILE = Schema("atc", (Text("from_zone"), Text("to_zone"), Number("mw", negative=False)))


def read_atc_file(path: Path) -> dict[tuple[str, str], float]:
    """Return the ATC in MW for each pair of an exporting and an importing zone."""
    problems = Problems()
    table = read_table(path, _FILE, problems)
    problems.check()
    from_zone, to_zone, mw = table.text("from_zone"), table.text("to_zone"), table.numbers("mw")
    first = first_rows(from_zone, to_zone)
    table.reject(
        mw != mw[first],
        "mw",
        lambda row: f"differs from row {table.rows[first[row]]}, for the same zones. Keep one.",
    )
    problems.check()
    pairs = zip(from_zone.tolist(), to_zone.tolist(), strict=True)
    return dict(zip(pairs, mw.tolist(), strict=True))
