"""Writes small table cases, and compares grids."""

from dataclasses import fields
from pathlib import Path

from tieline_agents.data.grid import Grid

CLEAN = {
    "buses": "bus,zone\nNA,NO\n007,NO\nMalmö,SE\n",
    "lines": "line,from_bus,to_bus,reactance,capacity\n"
    "a,NA,007,0.125,1500\nb,007,Malmö,1.125,80.5\n",
    "generators": "generator,bus,capacity,cost,reserve_up\n"
    "g1,NA,2400.5,-3.25,40\ng2,Malmö,90,30,0\n",
    "loads": "load,bus,demand\nd,Malmö,120\n",
    "renewables": "renewable,bus,capacity\nw,007,60\n",
    "scenarios": "scenario,probability,w\nlow,0.25,10\nhigh,0.75,55.5\n",
}


def write_tables(folder: Path, **changes: str | None) -> Path:
    """The clean case, with tables replaced, added or (given None) left out."""
    folder.mkdir(exist_ok=True)
    for name, text in (CLEAN | changes).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def contents(grid: Grid) -> dict[str, dict[str, list]]:
    """Plain lists, which compare exactly and show a readable difference."""
    tables = {field.name: getattr(grid, field.name) for field in fields(grid)}
    if (periods := tables.pop("periods")) is not None:
        tables |= periods.series | dict(enumerate(periods.scenarios))
    plain = {
        name: {field.name: _plain(getattr(rows, field.name)) for field in fields(rows)}
        for name, rows in tables.items()
    }
    if periods is not None:
        plain["periods"] = {n: _plain(getattr(periods, n)) for n in ("ids", "hours", "weights")}
    return plain


def _plain(column):
    """A NaN, which stands for a blank in some columns, equals nothing."""
    return [None if value != value else value for value in column.tolist()]


def write_folder(folder: Path, **tables: str) -> Path:
    """Just these tables."""
    return write_tables(folder, **(dict.fromkeys(CLEAN) | tables))
