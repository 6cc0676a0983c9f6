"""Reads the storage table, and checks its series."""

from dataclasses import fields

import numpy as np

from tieline_agents.data.grid import Storage
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables.table import Table
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.text import listed

_SHARES = {
    "charge_efficiency": "is above 1. Write 0.9 for 90%.",
    "discharge_efficiency": "is not above 0 and at most 1. Write 0.9 for 90%.",
    "standing_loss": "is above 1. Write 0.01 for 1% an hour.",
}


def read_storage(varying: VaryingTable, buses: Table) -> Storage:
    table = varying.table
    for name, why in _SHARES.items():
        table.reject(_no_share(name, table.numbers(name)), name, why)
        if name in varying.series:
            varying.reject(name, _no_share(name, varying.series[name].values), why)
    for kind in ("charge", "discharge", "energy"):
        low, high = f"{kind}_minimum", f"{kind}_capacity"
        crossed, stated = table.numbers(low) > table.numbers(high), ~table.blank(low)
        table.reject(crossed & stated, low, f"is above {high}. Lower it, or raise that.")
        table.reject(crossed & ~stated, high, "is negative. Use zero or more.")
        varying.check_order(low, high)
    numbers = (column.name for column in fields(Storage) if column.name not in ("ids", "bus"))
    return Storage(
        ids=table.ids("storage"),
        bus=table.refer("bus", buses, "bus"),
        **{name: table.numbers(name) for name in numbers},
    )


def check_initial_energy(varying: VaryingTable, *, allowed: bool) -> None:
    """It must lie within the table's own limits or the first period's, unless `allowed` not to."""
    table, rows = varying.table, np.arange(len(varying.table))
    least, most = (
        widest(table.numbers(name), varying.values(name, rows)[0])
        for widest, name in ((np.minimum, "energy_minimum"), (np.maximum, "energy_capacity"))
    )
    initial = table.numbers("initial_energy")
    outside = ((initial < least) | (initial > most)) & table.flags("in_service")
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
            f"{varying.periods[0]}, {least[row]:g} to {most[row]:g} MWh. Correct it, or leave it "
            "blank for a level that ends where it began."
        ),
    )


def _no_share(name: str, values: Floats) -> Bools:
    """Discharge is divided by its efficiency, which therefore may not be zero."""
    return np.asarray((values > 1) | ((values == 0) & (name == "discharge_efficiency")))
