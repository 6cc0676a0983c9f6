"""Read the storage table, and check its series."""

import numpy as np

from tieline_agents.data.grid import Storage
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables import Table
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.text import listed

_FRACTIONS = {
    "charge_efficiency": "is above 1. Write 0.9 for 90%.",
    "discharge_efficiency": "is not above 0 and at most 1. Write 0.9 for 90%.",
    "standing_loss": "is above 1. Write 0.01 for 1% an hour.",
}


def read_storage(varying: VaryingTable, buses: Table) -> Storage:
    table = varying.table
    for name, why in _FRACTIONS.items():
        table.reject(_out_of_range(name, table.numbers(name)), name, why)
        if name in varying.series:
            varying.reject(name, _out_of_range(name, varying.series[name].values), why)
    for kind in ("charge", "discharge", "energy"):
        low, high = f"{kind}_minimum", f"{kind}_capacity"
        crossed, stated = table.numbers(low) > table.numbers(high), ~table.blank(low)
        table.reject(crossed & stated, low, f"is above {high}. Lower it, or raise that.")
        table.reject(crossed & ~stated, high, "is negative. Use zero or more.")
        varying.check_order(low, high)
    ids, bus = table.ids("storage"), table.refer("bus", buses, "bus")
    return Storage(ids=ids, bus=bus, **table.numbers_for(Storage))


def check_initial_energy(varying: VaryingTable, *, allowed: bool) -> None:
    """Check that the initial energy is within the table's limits or the first period's.

    If it is `allowed` to be outside them, that is a notice and not a fault.
    """
    table, rows = varying.table, np.arange(len(varying.table))
    lower = np.minimum(table.numbers("energy_minimum"), varying.values("energy_minimum", rows)[0])
    upper = np.maximum(table.numbers("energy_capacity"), varying.values("energy_capacity", rows)[0])
    initial = table.numbers("initial_energy")
    outside = ((initial < lower) | (initial > upper)) & table.flags("in_service")
    if allowed and outside.any():
        table.problems.notice(
            f"{table.place}: storage {listed(varying.ids[outside])} begins outside its limits, "
            f"and must be within them by the end of period {varying.periods[0]}."
        )
    table.reject(
        outside & (not allowed),
        "initial_energy",
        lambda row: (
            f"is outside the limits of storage {varying.ids[row]} before period "
            f"{varying.periods[0]}, {lower[row]:g} to {upper[row]:g} MWh. Correct it, or leave it "
            "blank for a level that ends where it began."
        ),
    )


def _out_of_range(name: str, values: Floats) -> Bools:
    """Mark fractions above 1, and a discharge efficiency of 0, by which discharge is divided."""
    return np.asarray((values > 1) | ((values == 0) & (name == "discharge_efficiency")))
