"""Print a result as a few lines and tables on a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tieline.output.reports import wording
from tieline.output.reports.highlights import highlights
from tieline.output.results.result import Columns, Result
from tieline_protocol.errors import printable


def print_summary(result: Result) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(f"{result._title}: {printable(result.case)}", style="bold")
    console.print(wording.outcome(result), style="green" if result.converged else "red")
    if result.message:
        console.print(printable(result.message), soft_wrap=True)
    if facts := wording.facts(result):
        console.print()
        for label, value in facts:
            console.print(f"  {label:<26}{value}", soft_wrap=True)
    for highlight in (leading := highlights(result)):
        console.print(f"\n{highlight.title}", style="bold")
        if rows := wording.first_rows(highlight.columns, result._terminal_rows)[0]:
            console.print(_table(highlight.columns, rows))
        console.print(f" {highlight.note}", soft_wrap=True)
    for name in result._shown():
        columns = result._tables.get(name, {})
        if name == "periods":  # Generation follows from load and storage, and widens the table.
            columns = {key: column for key, column in columns.items() if key != "generation"}
        rows, left_out = wording.first_rows(columns, result._terminal_rows)
        if not rows:
            continue
        console.print()
        if leading:  # Without a heading, the table would seem to be part of the highlight.
            console.print(wording.heading(name), style="bold")
        console.print(_table(columns, rows))
        if left_out:
            where = "--json" if result._command == "audit" else "--out"
            console.print(f" and {left_out:,} more rows in {name}, all given by {where}")
    if result.folder is not None:
        console.print(f"\nReport: {result.folder / 'report.html'}", soft_wrap=True)


def _table(columns: Columns, rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for key, column in columns.items():
        side = "left" if wording.is_text(column) else "right"
        table.add_column(Text(wording.heading(key)), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*map(Text, row))
    return table
