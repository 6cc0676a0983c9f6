"""Read the tables of AC and DC lines, including the rows that are out of service."""

import numpy as np

from tieline_agents.data.grid import DcLines, Lines, Series
from tieline_agents.files.grid_tables.grid_schemas import ANGLES
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.grid_tables.unit_tables import check_range
from tieline_agents.files.tables import Table
from tieline_protocol.arrays import Bools, Floats, Ints

_NOT_A_FRACTION = "is not below 1. Write 0.02 for 2%."
_GAIN = "is -1 or less, which is a gain. Correct it, or set linear_losses to yes."


def _ends(table: Table, buses: Table) -> tuple[Ints, Ints]:
    start, end = table.refer("from_bus", buses, "bus"), table.refer("to_bus", buses, "bus")
    loops = (start == end) & (start >= 0) & table.flags("in_service")
    table.reject(loops, "to_bus", "is also the from_bus. A line joins two different buses.")
    return start, end


def read_lines(table: Table, buses: Table) -> Lines:
    tap, capacity = table.numbers("tap"), table.numbers("capacity")
    closed = (capacity == 0) & table.flags("in_service")
    if closed.any():
        table.problems.notice(
            f"{table.place}, row {table.rows[closed][0]}: capacity 0 allows no flow, which also "
            "restricts parallel paths. Leave it blank for no limit, or set in_service to 0."
        )
    ids, (start, end) = table.ids("line"), _ends(table, buses)
    return Lines(
        ids=ids,
        from_bus=start,
        to_bus=end,
        reactance=table.numbers("reactance") * np.where(tap == 0, 1, tap),
        capacity=capacity,
        emergency_capacity=table.numbers("emergency_capacity"),
        **read_angles(table),
    )


def read_angles(table: Table) -> dict[str, Floats]:
    """Return the phase shift and the angle limits, in radians."""
    crossed = table.numbers("angle_min") > table.numbers("angle_max")
    table.reject(crossed, "angle_min", "is above angle_max. Lower it, or raise angle_max.")
    return {name: np.radians(table.numbers(name)) for name in ANGLES}


def read_dc_lines(table: Table, buses: Table, lines: Lines) -> DcLines:
    ids, capacity = table.ids("line"), table.numbers("capacity")
    taken = np.isin(ids, lines.ids) & (ids != "")
    table.reject(taken, "line", "is also the id of an AC line. Rename one.")
    minimum = np.where(table.blank("minimum"), -abs(capacity), table.numbers("minimum"))
    check_range(table, minimum, capacity)
    loss_rate, linear = table.numbers("loss_rate"), table.flags("linear_losses")
    table.reject(loss_rate >= 1, "loss_rate", _NOT_A_FRACTION)
    # A PyPSA link, such as a heat pump, may deliver several times what it takes.
    table.reject((loss_rate <= -1) & ~linear, "loss_rate", _GAIN)
    start, end = _ends(table, buses)
    numbers = table.numbers_for(DcLines) | {"minimum": minimum}
    return DcLines(ids=ids, from_bus=start, to_bus=end, linear_losses=linear, **numbers)


def complete_dc_series(varying: VaryingTable, dc: Bools, minimum: Floats, linear: Bools) -> None:
    """Check the series of the rows that are `dc` lines. A blank minimum follows the capacity."""
    mirrored = np.setdiff1d(varying.rows("capacity"), varying.rows("minimum"))
    mirrored = mirrored[(dc & varying.table.blank("minimum"))[mirrored]]
    if len(mirrored):
        rows = np.union1d(mirrored, varying.rows("minimum"))
        values = varying.values("minimum", rows, minimum)
        values[:, np.isin(rows, mirrored)] = -abs(varying.values("capacity", mirrored))
        varying.series["minimum"] = Series(rows, values)
    varying.check_order("minimum", "capacity", np.where(dc, minimum, -np.inf))
    if (rate := varying.series.get("loss_rate")) is not None:
        varying.reject("loss_rate", rate.values >= 1, _NOT_A_FRACTION)
        varying.reject("loss_rate", (rate.values <= -1) & ~linear[rate.rows], _GAIN)
        reverses = (varying.values("minimum", rate.rows, minimum) < 0).any(axis=0)
        differs = rate.values != varying.table.numbers("loss_rate")[rate.rows]
        varying.reject(
            "loss_rate",
            differs & reverses & ~linear[rate.rows],
            "cannot vary on a line that loses power both ways. Give it a minimum of 0, and add a "
            "line for the other way.",
        )
