"""Reads a flow-based domain: in our own columns, or as JAO publishes it."""

from dataclasses import replace

import numpy as np

from tieline_agents.files.market_tables import jao
from tieline_agents.files.market_tables.market_periods import PERIOD, network_rows, row_seconds
from tieline_agents.files.market_tables.repeated_hour import period_names
from tieline_agents.files.tables import Number, Schema, Table, TableSet, Text
from tieline_agents.files.tables.header import check_widths, locate_columns
from tieline_agents.files.tables.ids import repeated, respelt
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.skipped_hour import without_skipped_hour
from tieline_agents.files.tables.spelling import is_remark, plain
from tieline_protocol.arrays import Ints
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import Elements
from tieline_protocol.text import listed

_FIXED = Schema("domain", (PERIOD, Text("element"), Number("ram", infinite=True)))
_LOCATING = Schema("domain", (Text("ram", default=""),))
"""Enough to find the header. The zones' columns are known only once it is found."""
_HUBS = {"delu": "de"}
"""The zones that JAO calls by a shorter name than the exchanges do."""


def read_domain(
    tables: TableSet, zones: list[str], periods: tuple[str, ...], for_grid: bool = False
) -> tuple[Elements, Ints]:
    """The rows, and each zone's AC area: 0 if it has a column, and -1 if not.

    With `for_grid`, the zones and periods are a grid's, and a column for another zone is a fault.
    """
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
    values = [k for k, name in enumerate(header) if name in hubs or plain(name) == "ram"]
    sheet = without_skipped_hour(sheet, values, problems)
    columns = _columns(zones, hubs, from_jao)
    if for_grid and not from_jao:
        _refuse_other_zones(sheet, zones, [hub for hub in hubs if hub not in columns.values()])
    ptdfs = (Number(name, default=0) for name in dict.fromkeys(columns.values()))
    table = Table(replace(_FIXED, columns=(*_FIXED.columns, *ptdfs)), sheet, problems)
    _describe_columns(table, zones, hubs, columns, from_jao)

    times = table.text("period") if utc else period_names(table, table.text("element"))
    # An element need not bind in every period, so the table as a whole has one time unit.
    seconds = row_seconds(times, np.zeros(len(table), np.int64))
    held = network_rows(table, times, seconds, periods, utc)
    rows, period = held.rows, held.period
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


def _refuse_other_zones(sheet: Sheet, zones: list[str], unused: list[str]) -> None:
    if strangers := [name for name in unused if not is_remark(name)]:
        raise InputError(
            f"{sheet.place}: it was made for other zones, as the case has no zone "
            f"{listed(strangers)}. The case's zones are {listed(zones)}. Calculate the domain "
            "with the same zones, or remove any column that is no zone's."
        )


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


def _check_every_period(
    table: Table, periods: tuple[str, ...], period: Ints, for_grid: bool
) -> None:
    """Without a row, nothing would limit the trade of a period."""
    missing = np.array(periods)[~np.isin(np.arange(len(periods)), period)]
    if len(missing) and not (period < 0).any():
        need, way_out = "has orders", "remove its orders"
        if for_grid:
            need, way_out = "has loads", "leave it out with --periods"
        table.problems.add(
            f"{table.place}: period {listed(missing)} {need}, but no rows here. Add its rows, "
            f"or {way_out}. For trade without a limit, give it a row whose ram is inf."
        )
    elif len(missing) and (table.text("period") != "").any():
        table.problems.notice(
            f"{table.place}: period {listed(missing)} has no rows of its own, so only the rows "
            "without a period limit it."
        )
