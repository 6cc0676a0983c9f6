"""Reads the scenarios table: their probabilities, and what each renewable can give."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Scenarios
from tieline_agents.files.grid_tables import grid_schemas as schemas
from tieline_agents.files.grid_tables.period_list import period_of_rows, report_missing
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables.ids import repeated, respelt
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.schema import Schema
from tieline_agents.files.tables.spelling import plain
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
from tieline_protocol.arrays import Bools, Floats, Ints, Names

_PROBABILITY_TOLERANCE = 2e-4
"""Lets 0.3333 stand for a third."""
_SUM_ROUNDING = 1e-12
"""A sum this close to 1 is left alone, so that written probabilities are read back exactly."""
_SAME_PROBABILITY = 1e-9
"""Relative. Two copies of a table differ only by the rounding of scaling them to a sum of 1."""
_ROUNDING = 1e-6
"""Of a capacity. Output that was computed from it in single precision may exceed it by less."""


def read_scenarios(
    tables: TableSet, renewables: VaryingTable, running: Bools
) -> tuple[Scenarios, tuple[Scenarios, ...]]:
    """The grid's own, and those of each period if they differ."""
    ids, periods = renewables.ids, renewables.periods
    reserved = np.isin(ids, (*schemas.SCENARIOS.names, *["period"] * bool(len(periods))))
    why = "is a column of the scenarios table. Rename it."
    renewables.table.reject(reserved, "renewable", why)
    usable = (ids != "") & ~reserved
    rows = np.flatnonzero(running & usable & ~repeated(ids))
    names = ids[rows].tolist()
    idle = np.setdiff1d(ids[usable], ids[rows]).tolist()
    schema = schemas.scenarios_for(names, idle, by_period=bool(len(periods)))
    table = tables.read(schema, required=False, named_by="period" * bool(len(periods)))
    capacity = renewables.table.numbers("capacity")[rows]
    capacity_by_period = renewables.values("capacity", rows)
    varies = bool(np.isin(renewables.rows("capacity"), rows).any())
    if not len(table):
        by_capacity = tuple(map(Scenarios.certain, capacity_by_period)) if varies else ()
        return Scenarios.certain(capacity), by_capacity

    _name_unused(table, schema)
    period = scenario_periods(table, periods)
    available = np.empty((len(table), len(names)))
    for position, name in enumerate(names):
        available[:, position] = table.numbers(name)
        # The static capacity comes last, to serve the -1 of a row without a period.
        _check_output(
            table, name, np.r_[capacity_by_period[:, position], capacity[position]][period]
        )
    own, by_period = grouped_scenarios(table, periods, period, available)
    if (period >= 0).all():
        own = within_capacity(own, capacity)
    if not varies:
        return own, by_period
    by_period = by_period or (own,) * len(periods)
    if any(
        (one.available > mw * (1 + _ROUNDING)).any()
        for one, mw in zip(by_period, capacity_by_period, strict=True)
    ):
        table.problems.notice(
            f"{table.place}: rows without a period are cut to each period's renewables-capacity."
        )
    elif not (period >= 0).any():
        table.problems.notice(
            f"{table.place}: it has no period column, so the same output is available in every "
            "period, whatever renewables-capacity allows."
        )
    return own, tuple(map(within_capacity, by_period, capacity_by_period))


def within_capacity(scenarios: Scenarios, capacity: Floats) -> Scenarios:
    above = scenarios.available > capacity * (1 + _ROUNDING)
    return replace(scenarios, available=np.where(above, capacity, scenarios.available))


def same_outcomes(own: Scenarios, public: Scenarios) -> bool:
    """In name, order and probability."""
    return np.array_equal(respelt(own.ids, public.ids.tolist()), public.ids) and np.allclose(
        own.probability, public.probability, rtol=_SAME_PROBABILITY, atol=0
    )


def scenario_periods(table: Table, periods: Names) -> Ints:
    """The period of each row: -1 for a row that holds in the periods with none of their own."""
    if not len(periods) or not table.has("period"):
        return np.full(len(table), -1)
    faults = len(table.problems)
    period = period_of_rows(table, periods, within=table.text("scenario"))
    if (period >= 0).all():
        report_missing(table, np.delete(periods, period))
    if len(table.problems) > faults:  # Rows cannot be checked together until their period is known.
        table.problems.check()
    return period


def grouped_scenarios(
    table: Table, periods: Names, period: Ints, available: Floats
) -> tuple[Scenarios, tuple[Scenarios, ...]]:
    """Those without a period, or else the first period's; and each period's, if any has its own."""
    ids, order = table.ids("scenario", period), np.argsort(period, kind="stable")
    groups = {}
    for rows in np.split(order, np.flatnonzero(np.diff(period[order])) + 1):
        number = int(period[rows[0]])
        probability = _probabilities(
            table, rows, f" of period {periods[number]}" if number >= 0 else ""
        )
        groups[number] = Scenarios(
            ids=ids[rows], probability=probability, available=available[rows]
        ).take(probability > 0)
    own = groups[min(groups)]
    if max(groups) < 0:
        return own, ()
    return own, tuple(groups.get(number, own) for number in range(len(periods)))


def _name_unused(table: Table, schema: Schema) -> None:
    named = zip(table.header, schema.match(table.header), strict=True)
    unused = [cell for cell, name in named if cell and name is None]
    if "period" in map(plain, unused) and repeated(table.text("scenario")).any():
        table.problems.add(
            f"{table.place}: it has periods, but there is no periods table. Add one."
        )
        table.problems.check()
    if unused:
        table.problems.notice(
            f"{table.place}: ignored columns that name no renewable: "
            f"{', '.join(map(quote, unused[:10]))}."
        )


def _check_output(table: Table, name: str, capacity: Floats) -> None:
    table.reject(
        table.numbers(name) > capacity * (1 + _ROUNDING),
        name,
        lambda row: (
            f"is above this renewable's capacity of {capacity[row]:g} MW. Lower it, or raise the "
            "capacity."
        ),
    )


def _probabilities(table: Table, rows: Ints, whose: str) -> Floats:
    probability = table.numbers("probability")[rows]
    total = probability.sum()
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        table.problems.add(
            f"{table.place}, rows {table.rows[rows[0]]} to {table.rows[rows[-1]]}: the "
            f"probabilities{whose} sum to {total:.6g}. Make them sum to 1."
        )
    elif abs(total - 1) > _SUM_ROUNDING:
        probability = probability / total
    return probability
