"""Reads a flow-based domain: in our own columns, or as JAO publishes it."""

from dataclasses import replace

import numpy as np

from tieline_agents.files.market_tables import jao
from tieline_agents.files.market_tables.periods import PERIOD, period_rows
from tieline_agents.files.tables import Number, Schema, Table, TableSet, Text
from tieline_agents.files.tables.header import check_widths, locate_columns
from tieline_agents.files.tables.ids import repeated, respelt
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.arrays import Ints
from tieline_protocol.exchange_network import Elements
from tieline_protocol.text import listed

_FIXED = Schema("domain", (PERIOD, Text("element"), Number("ram", infinite=True)))
_LOCATING = Schema("domain", (Text("ram", default=""),))
"""Enough to find the header. The zones' columns are known only once it is found."""
_HUBS = {"delu": "de"}
"""The zones that JAO calls by a shorter name than the exchanges do."""


def read_domain(
    tables: TableSet, zones: list[str], periods: tuple[str, ...]
) -> tuple[Elements, Ints]:
    """The rows, and each zone's AC area: 0 if it has a column, and -1 if not."""
    sheet, problems, utc = tables.sheet(_LOCATING), tables.problems, False
    if sheet is None:
        return no_elements(len(zones))
    if not _LOCATING.fit(sheet.header):
        locate_columns(sheet, _LOCATING, problems)  # It says what is wrong with the header.
        return no_elements(len(zones))
    if from_jao := jao.is_jao(sheet.header):
        check_widths(sheet, locate_columns(sheet, _LOCATING, problems)["ram"] + 1, problems)
        restated = jao.restate(sheet, problems)
        sheet, utc = restated.sheet, restated.utc
    header = [name.strip() for name in sheet.header]
    hubs = [n for n, fixed in zip(header, _FIXED.match(header), strict=True) if n and not fixed]
    columns = _columns(zones, hubs, from_jao)
    ptdfs = (Number(name, default=0) for name in dict.fromkeys(columns.values()))
    table = Table(replace(_FIXED, columns=(*_FIXED.columns, *ptdfs)), sheet, problems)
    _describe_columns(table, zones, hubs, columns, from_jao)

    rows, period = period_rows(table, periods, spread=True, utc=utc)
    names = table.text("element")[rows]
    twice = table.marked(rows[repeated(names, period) & (names != "")])
    table.reject(twice, "element", "is given twice for one period. Rename one.")
    if table.complete and (len(rows) or (table.has("period") and not len(table))):
        _check_every_period(table, periods, period)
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
    none, area = np.empty(0), np.full(zone_count, -1)
    return Elements(
        names=(), period=area[:0], ptdf=np.empty((0, zone_count)), base=none, lower=none, upper=none
    ), area


def _columns(zones: list[str], hubs: list[str], from_jao: bool) -> dict[str, str]:
    """The column of each zone that has one. A zone's own spelling comes before a looser one."""
    exact = dict(zip(respelt(np.array(hubs, np.str_), zones).tolist(), hubs, strict=True))
    loose = {plain(hub): hub for zone, hub in exact.items() if zone not in zones}
    columns = {}
    for zone in zones:
        shorter = _HUBS.get(plain(zone), "") if from_jao else ""
        if name := exact.get(zone) or loose.get(plain(zone)) or loose.get(shorter or plain(zone)):
            columns[zone] = name
    return columns


def _describe_columns(
    table: Table, zones: list[str], hubs: list[str], columns: dict[str, str], from_jao: bool
) -> None:
    place, problems = table.place, table.problems
    others = [hub for hub in hubs if hub not in columns.values()]
    if others and from_jao:
        cable = " To use ALEGrO, add a link from ALBE to ALDE." * ({"ALBE", "ALDE"} <= set(others))
        problems.notice(
            f"{place}: hub {listed(others, most=len(others))} has no orders or links, so its net "
            f"position is zero.{cable}"
        )
    elif others:
        problems.notice(
            f"{place}: ignored the column {listed(others)}, which is no zone with orders or links."
        )
    for zone, hub in columns.items():
        if _HUBS.get(plain(zone)) == plain(hub):
            problems.notice(f"{place}: hub {hub} is taken for zone {zone}.")
    if table.complete and len(columns) < 2:
        problems.add(f"{place}: add a PTDF column for each zone: {listed(zones)}.")


def _check_every_period(table: Table, periods: tuple[str, ...], period: Ints) -> None:
    """Without a row, nothing would limit the trade of a period."""
    missing = np.array(periods)[~np.isin(np.arange(len(periods)), period)]
    if len(missing) and not (period < 0).any():
        table.problems.add(
            f"{table.place}: period {listed(missing)} has orders, but no rows here. Add its rows, "
            "or remove its orders. For trade without a limit, give it a row whose ram is inf."
        )
    elif len(missing) and (table.text("period") != "").any():
        table.problems.notice(
            f"{table.place}: period {listed(missing)} has no rows of its own, so only the rows "
            "without a period limit it."
        )
