"""Read a flow-based domain: in our own columns, or as JAO publishes it."""

from dataclasses import replace

import numpy as np

from tieline_agents.files.market_tables import jao
from tieline_agents.files.market_tables.market_periods import PERIOD, network_rows, row_seconds
from tieline_agents.files.market_tables.repeated_hour import period_names
from tieline_agents.files.tables import Number, Schema, Table, TableSet, Text
from tieline_agents.files.tables.header import check_widths, locate_columns
from tieline_agents.files.tables.ids import repeated, respelt
from tieline_agents.files.tables.skipped_hour import without_skipped_hour
from tieline_agents.files.tables.spelling import is_remark, plain
from tieline_protocol.arrays import Ints
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import Elements

_FIXED = Schema("domain", (PERIOD, Text("element"), Number("ram", infinite=True)))
_HEADER_FINDER = Schema("domain", (Text("ram", default=""),))
"""A schema that only finds the header, from which the zones' columns are then known."""
_JAO_NAMES = {"delu": "de"}
"""The zones that JAO calls by a shorter name than the exchanges do."""


def read_domain(
    tables: TableSet, zones: list[str], periods: tuple[str, ...], for_grid: bool = False
) -> tuple[Elements, Ints]:
    """Return the domain's rows (CNECs), and each zone's AC area: 0 if it has a column, or -1.

    With `for_grid`, the zones and periods are a grid's, and a column for another zone is a fault.
    """
    sheet, problems, utc = tables.sheet(_HEADER_FINDER), tables.problems, False
    if sheet is None:
        return no_elements(len(zones))
    if not _HEADER_FINDER.fit(sheet.header):
        locate_columns(sheet, _HEADER_FINDER, problems)  # It says what is wrong with the header.
        return no_elements(len(zones))
    if from_jao := jao.is_jao(sheet.header):
        check_widths(sheet, locate_columns(sheet, _HEADER_FINDER, problems)["ram"] + 1, problems)
        sheet, utc = jao.to_domain_sheet(sheet, problems)
    header = [name.strip() for name in sheet.header]
    hubs = [n for n, fixed in zip(header, _FIXED.match(header), strict=True) if n and not fixed]
    values = [k for k, name in enumerate(header) if name in hubs or plain(name) == "ram"]
    sheet = without_skipped_hour(sheet, values, problems)
    columns = _columns(zones, hubs, from_jao)
    unused = [hub for hub in hubs if hub not in columns.values()]
    if for_grid and not from_jao and (unknown := [hub for hub in unused if not is_remark(hub)]):
        raise InputError(
            f"{sheet.place}: it was made for other zones, as the case has no zone "
            f"{listed(unknown)}. The case's zones are {listed(zones)}. Calculate the domain "
            "with the same zones, or remove any column that is no zone's."
        )
    ptdfs = (Number(name, default=0) for name in dict.fromkeys(columns.values()))
    table = Table(replace(_FIXED, columns=(*_FIXED.columns, *ptdfs)), sheet, problems)
    _report_columns(table, zones, unused, columns, from_jao)

    times = table.text("period") if utc else period_names(table, table.text("element"))
    # An element need not bind in every period, so the table as a whole has one time unit.
    seconds = row_seconds(times, np.zeros(len(table), np.int64))
    matched = network_rows(table, times, seconds, periods, utc)
    rows, period = matched.rows, matched.period
    names = table.text("element")[rows]
    twice = table.marked(rows[repeated(names, period) & (names != "")])
    table.reject(twice, "element", "is given twice for one period. Rename one.")
    if table.complete and (len(rows) or (table.has("period") and not len(table))):
        _check_every_period(table, periods, period, for_grid)
    ptdf = np.zeros((len(rows), len(zones)))
    for zone, name in columns.items():
        ptdf[:, zones.index(zone)] = table.numbers(name)[rows]
    elements = Elements(
        names=tuple(names.tolist()),
        period=period,
        ptdf=ptdf,
        base=np.zeros(len(rows)),
        lower=np.full(len(rows), -np.inf),
        upper=table.numbers("ram")[rows],
    )
    return elements, np.array([0 if zone in columns else -1 for zone in zones], np.int64)


def no_elements(zone_count: int) -> tuple[Elements, Ints]:
    """Return an empty domain, and AC area -1 for every zone."""
    none, period, ptdf = np.empty(0), np.empty(0, np.int64), np.empty((0, zone_count))
    elements = Elements(names=(), period=period, ptdf=ptdf, base=none, lower=none, upper=none)
    return elements, np.full(zone_count, -1)


def _columns(zones: list[str], hubs: list[str], from_jao: bool) -> dict[str, str]:
    """Return the column of each zone that has one. An exact spelling wins over a loose one."""
    exact = dict(zip(respelt(np.array(hubs, np.str_), zones).tolist(), hubs, strict=True))
    loose = {plain(hub): hub for zone, hub in exact.items() if zone not in zones}
    columns = {}
    for zone in zones:
        shorter = _JAO_NAMES.get(plain(zone), "") if from_jao else ""
        if name := exact.get(zone) or loose.get(plain(zone)) or loose.get(shorter or plain(zone)):
            columns[zone] = name
    return columns


def _report_columns(
    table: Table, zones: list[str], unused: list[str], columns: dict[str, str], from_jao: bool
) -> None:
    place, problems = table.place, table.problems
    if unused and from_jao:
        has_alegro = {"ALBE", "ALDE"} <= set(unused)
        cable = " To use ALEGrO, add a link from ALBE to ALDE." if has_alegro else ""
        problems.notice(
            f"{place}: hub {listed(unused, most=len(unused))} has no orders or links, so its net "
            f"position is zero.{cable}"
        )
    elif unused:
        problems.notice(
            f"{place}: ignored the column {listed(unused)}, which is no zone with orders or links."
        )
    for zone, hub in columns.items():
        if _JAO_NAMES.get(plain(zone)) == plain(hub):
            problems.notice(f"{place}: hub {hub} is taken for zone {zone}.")
    if table.complete and len(columns) < 2:
        problems.add(f"{place}: add a PTDF column for each zone: {listed(zones)}.")


def _check_every_period(
    table: Table, periods: tuple[str, ...], period: Ints, for_grid: bool
) -> None:
    """Check that each period has a row, as otherwise nothing would limit its trade."""
    missing = np.array(periods)[~np.isin(np.arange(len(periods)), period)]
    if len(missing) and not (period < 0).any():
        need, remedy = "has orders", "remove its orders"
        if for_grid:
            need, remedy = "has loads", "leave it out with --periods"
        table.problems.add(
            f"{table.place}: period {listed(missing)} {need}, but no rows here. Add its rows, "
            f"or {remedy}. For trade without a limit, give it a row whose ram is inf."
        )
    elif len(missing) and (table.text("period") != "").any():
        table.problems.notice(
            f"{table.place}: period {listed(missing)} has no rows of its own, so only the rows "
            "without a period limit it."
        )
