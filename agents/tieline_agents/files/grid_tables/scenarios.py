"""Read the scenarios table: their probabilities, and the MW available from each renewable."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Scenarios
from tieline_agents.files.grid_tables.grid_schemas import SCENARIOS, scenarios_for
from tieline_agents.files.grid_tables.period_list import period_of_rows, report_missing
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables import Table, TableSet
from tieline_agents.files.tables.ids import repeated, respelt
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.arrays import Bools, Floats, Ints, Names

_PROBABILITY_TOLERANCE = 2e-4
"""Tolerance on the sum of the probabilities, so that 0.3333 may stand for a third."""
_SUM_ROUNDING = 1e-12
"""A sum this close to 1 is left alone, so that written probabilities are read back exactly."""
_COPY_TOLERANCE = 1e-9
"""Relative difference between two copies of a probability, from scaling each sum to 1."""
_CAPACITY_TOLERANCE = 1e-6
"""Fraction by which output that was computed in single precision may exceed its capacity."""


def read_scenarios(
    tables: TableSet, renewables: VaryingTable, running: Bools
) -> tuple[Scenarios, tuple[Scenarios, ...]]:
    """Return the grid's static scenarios, and each period's if they differ by period."""
    ids, periods = renewables.ids, renewables.periods
    period_column = "period" if len(periods) else ""
    reserved = np.isin(ids, (*SCENARIOS.names, period_column)) & (ids != "")
    why = "is a column of the scenarios table. Rename it."
    renewables.table.reject(reserved, "renewable", why)
    usable = (ids != "") & ~reserved
    rows = np.flatnonzero(running & usable & ~repeated(ids))
    names = ids[rows].tolist()
    idle = np.setdiff1d(ids[usable], ids[rows]).tolist()
    schema = scenarios_for(names, idle, by_period=len(periods) > 0)
    table = tables.read(schema, required=False, named_by=period_column)
    capacity = renewables.table.numbers("capacity")[rows]
    capacity_by_period = renewables.values("capacity", rows)
    varies = bool(np.isin(renewables.rows("capacity"), rows).any())
    if not len(table):
        by_capacity = tuple(map(Scenarios.certain, capacity_by_period)) if varies else ()
        return Scenarios.certain(capacity), by_capacity

    _report_unknown_columns(table)
    period = scenario_periods(table, periods)
    available = np.empty((len(table), len(names)))
    for position, name in enumerate(names):
        available[:, position] = table.numbers(name)
        # A row without a period has -1, which indexes the static capacity at the end.
        capacity_of_row = np.r_[capacity_by_period[:, position], capacity[position]][period]
        _check_output(table, name, capacity_of_row)
    static, by_period = grouped_scenarios(table, periods, period, available)
    if (period >= 0).all():
        static = within_capacity(static, capacity)
    if not varies:
        return static, by_period
    by_period = by_period or (static,) * len(periods)
    limited = tuple(map(within_capacity, by_period, capacity_by_period))
    if any((a.available > b.available).any() for a, b in zip(by_period, limited, strict=True)):
        table.problems.notice(
            f"{table.place}: rows without a period are cut to each period's renewables-capacity."
        )
    elif not (period >= 0).any():
        table.problems.notice(
            f"{table.place}: it has no period column, so the same output is available in every "
            "period, whatever renewables-capacity allows."
        )
    return static, limited


def within_capacity(scenarios: Scenarios, capacity: Floats) -> Scenarios:
    above = scenarios.available > capacity * (1 + _CAPACITY_TOLERANCE)
    return replace(scenarios, available=np.where(above, capacity, scenarios.available))


def same_scenarios(local: Scenarios, public: Scenarios) -> bool:
    """Return whether two sets of scenarios agree in name, order and probability."""
    if not np.array_equal(respelt(local.ids, public.ids.tolist()), public.ids):
        return False
    return np.allclose(local.probability, public.probability, rtol=_COPY_TOLERANCE, atol=0)


def scenario_periods(table: Table, periods: Names) -> Ints:
    """Return each row's period, or -1 for a row that serves the periods without their own."""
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
    """Return the static scenarios, and each period's if any row has a period.

    The static ones are the rows without a period, or else those of the first period.
    """
    ids, order = table.ids("scenario", period), np.argsort(period, kind="stable")
    groups = {}
    for rows in np.split(order, np.flatnonzero(np.diff(period[order])) + 1):
        number = int(period[rows[0]])
        of_period = f" of period {periods[number]}" if number >= 0 else ""
        probability = _probabilities(table, rows, of_period)
        scenarios = Scenarios(ids=ids[rows], probability=probability, available=available[rows])
        groups[number] = scenarios.take(probability > 0)
    static = groups[min(groups)]
    if max(groups) < 0:
        return static, ()
    return static, tuple(groups.get(number, static) for number in range(len(periods)))


def _report_unknown_columns(table: Table) -> None:
    unused = list(table.unknown_columns().values())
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
        table.numbers(name) > capacity * (1 + _CAPACITY_TOLERANCE),
        name,
        lambda row: (
            f"is above this renewable's capacity of {capacity[row]:g} MW. Lower it, or raise the "
            "capacity."
        ),
    )


def _probabilities(table: Table, rows: Ints, of_period: str) -> Floats:
    probability = table.numbers("probability")[rows]
    total = probability.sum()
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        table.problems.add(
            f"{table.place}, rows {table.rows[rows[0]]} to {table.rows[rows[-1]]}: the "
            f"probabilities{of_period} sum to {total:.6g}. Make them sum to 1."
        )
    elif abs(total - 1) > _SUM_ROUNDING:
        probability = probability / total
    return probability
