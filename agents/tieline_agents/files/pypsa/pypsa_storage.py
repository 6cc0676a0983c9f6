"""Read PyPSA's storage units and stores. Our powers and levels are PyPSA's times their `sign`."""

import numpy as np

from tieline_agents.data.grid import Storage
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.sizes import Range, capacity, share_of
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_protocol.arrays import Floats


def read_storage_units(table: Component, buses: Component) -> SnapshotTable[Storage]:
    inverted = table.numbers("sign") <= 0
    table.mention(inverted, "Left out, as the model has no storage unit whose sign is not positive")
    table.keep(~inverted)
    sign = table.numbers("sign")
    size = capacity(table, "p_nom")
    charge, discharge = _power_ranges(table, size)
    energy = share_of(size, table.numbers("max_hours", infinite=True))
    table.reject(energy < 0, "has a negative max_hours. Use zero or more.")
    level = _up_to(energy[np.newaxis]).fix(table, "state_of_charge_set")

    storing = table.by_snapshot("efficiency_store")
    dispatching = table.by_snapshot("efficiency_dispatch")
    table.reject(storing < 0, "has a negative efficiency_store. Use zero or more.")
    table.reject(
        (dispatching <= 0) & (discharge.upper > 0),
        "has an efficiency_dispatch of zero or less. Give a positive one.",
    )
    return SnapshotTable.of(
        Storage,
        **_shared_columns(table, buses),
        charge_minimum=sign * charge.lower,
        charge_capacity=sign * charge.upper,
        discharge_minimum=sign * discharge.lower,
        discharge_capacity=sign * discharge.upper,
        energy_minimum=sign * level.lower,
        energy_capacity=sign * level.upper,
        charge_efficiency=storing,
        discharge_efficiency=np.where(dispatching > 0, dispatching, 1.0),
        initial_energy=sign * _initial(table, "state_of_charge_initial", "cyclic_state_of_charge"),
        inflow=sign * table.by_snapshot("inflow"),
        spill_cost=table.by_snapshot("spill_cost") / sign,
    )


def read_stores(table: Component, buses: Component) -> SnapshotTable[Storage]:
    """Read the stores, each of which has one signed flow without a limit or a loss."""
    table.reject(table.numbers("sign") == 0, "has a sign of 0. Correct it.")
    table.keep(table.numbers("sign") != 0)
    sign = table.numbers("sign")
    size = capacity(table, "e_nom")
    level = Range(
        lower=share_of(size, table.by_snapshot("e_min_pu", infinite=True)),
        upper=share_of(size, table.by_snapshot("e_max_pu", infinite=True)),
    )
    table.reject(level.lower > level.upper, "has e_min_pu above e_max_pu. Correct one of them.")
    level = level.fix(table, "e_set").times(sign)
    unlimited = np.full((1, len(table)), np.inf)
    flow = Range(lower=-unlimited, upper=unlimited).fix(table, "p_set").times(sign)
    return SnapshotTable.of(
        Storage,
        **_shared_columns(table, buses),
        charge_capacity=np.zeros(len(table)),
        discharge_minimum=flow.lower,
        discharge_capacity=flow.upper,
        energy_minimum=level.lower,
        energy_capacity=level.upper,
        initial_energy=sign * _initial(table, "e_initial", "e_cyclic"),
    )


def _shared_columns(table: Component, buses: Component) -> dict[str, object]:
    sign, loss = table.numbers("sign"), table.by_snapshot("standing_loss")
    quadratic = table.by_snapshot("marginal_cost_quadratic")
    table.reject(loss > 1, "has a standing_loss above 1. Give the share that is lost in an hour.")
    table.reject(quadratic < 0, "has a negative marginal_cost_quadratic. Use zero or more.")
    return {
        "ids": table.ids,
        "bus": table.positions("bus", buses),
        "cost": table.by_snapshot("marginal_cost") / sign,
        "cost_quadratic": quadratic / sign**2,
        "holding_cost": table.by_snapshot("marginal_cost_storage") / sign,
        "standing_loss": loss,
    }


def _power_ranges(table: Component, size: Floats) -> tuple[Range, Range]:
    """Return the ranges of charge and of discharge, in PyPSA's units."""
    charge = _up_to(share_of(size, -table.by_snapshot("p_min_pu", infinite=True)))
    discharge = _up_to(share_of(size, table.by_snapshot("p_max_pu", infinite=True)))
    table.reject(charge.upper < 0, "has a positive p_min_pu. Use zero or less: it limits charging.")
    table.reject(discharge.upper < 0, "has a negative p_max_pu. Use zero or more.")
    charge, discharge = charge.fix(table, "p_store_set"), discharge.fix(table, "p_dispatch_set")

    # p_set fixes only the difference of the two. We take the smallest such pair.
    net = table.by_snapshot("p_set")
    charging = np.maximum(charge.lower, discharge.lower - net)
    table.mention(
        charging < np.minimum(charge.upper, discharge.upper - net),
        "Held at their p_set without charging and discharging at once, which PyPSA allows",
    )
    return charge.fix(table, "p_set", charging), discharge.fix(table, "p_set", charging + net)


def _up_to(upper: Floats) -> Range:
    return Range(lower=np.zeros((1, upper.shape[1])), upper=upper)


def _initial(table: Component, level: str, cyclic: str) -> Floats:
    """Return the initial level, or NaN where a cyclic level overrules it."""
    cycles = table.flags(cyclic)
    if table.snapshots.investment_period is not None:
        within = table.flags(f"{cyclic}_per_period")
        cycles = within | (cycles & ~table.flags(f"{level}_per_period"))
    return np.where(cycles, np.nan, table.numbers(level))
