"""Write report.html, which needs no other file and no network, and its figures as SVG files."""

import base64
import io
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import matplotlib
from jinja2 import Environment, PackageLoader

from tieline.output.reports import wording
from tieline.output.reports.figures import STYLE, Picture
from tieline.output.reports.highlights import highlights
from tieline.output.reports.pictures import pictures
from tieline.output.results.grid_results import GridResult
from tieline.output.results.result import Columns, Result
from tieline_coordinator.loop.settings import Settings

_MAX_ROWS = 100
_MAX_BLOCKS = 10_000
"""A bidder looks for its own block, so the page lists all the blocks of a European day."""


def write_report(result: Result, versions: Mapping[str, str], folder: Path) -> None:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # Text stays text in the SVG, so the reader's own fonts supply what ours lack.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = [_save(picture, folder) for picture in pictures(result)]
    tables = {
        name: table
        for name, columns in result._tables.items()
        if name != "history" and (table := _table(wording.heading(name), columns))["rows"]
    }
    leading = [_table(top.title, top.columns) | {"note": top.note} for top in highlights(result)]
    # Over periods the figures are the answer, and a row for each period would push them away.
    first = 0 if leading or (isinstance(result, GridResult) and result._over_periods) else 1
    templates = Environment(loader=PackageLoader("tieline.output.reports", "."), autoescape=True)
    page = templates.get_template("report.html").render(
        result=result,
        title=result._title,
        outcome=wording.outcome(result),
        facts=wording.facts(result),
        highlights=leading,
        above_figures=[name for name in result._shown()[:first] if name in tables],
        below_figures=[name for name in result._shown()[first:] if name in tables],
        figures=figures,
        tables=tables,
        settings=_settings(result),
        versions=versions,
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _table(title: str, columns: Columns) -> dict[str, object]:
    max_rows = _MAX_BLOCKS if "paradoxically_rejected" in columns else _MAX_ROWS
    rows, left_out = wording.first_rows(columns, max_rows)
    return {
        "title": title,
        "headings": list(map(wording.heading, columns)),
        "text": list(map(wording.is_text, columns.values())),
        "rows": rows,
        "left_out": left_out,
    }


def _save(picture: Picture, folder: Path) -> dict[str, str]:
    buffer = io.BytesIO()
    picture.figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    (folder / f"{picture.name}.svg").write_bytes(buffer.getvalue())
    data = base64.b64encode(buffer.getvalue()).decode()
    return {"title": picture.title, "caption": picture.caption, "data": data}


def _settings(result: Result) -> dict[str, object]:
    """Return the settings that repeat the run, without defaults or an unused runtime."""
    unused = {"runtime": result.settings["runtime"]} if not result.rounds else {}
    usual = asdict(Settings()) | unused
    return {"command": result._command} | {
        name: ", ".join(map(str, value)) if isinstance(value, list | tuple) else value
        for name, value in result.settings.items()
        if value not in (None, [], usual.get(name))
    }
