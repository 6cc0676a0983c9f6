"""PyPSA's storage units and stores. Our powers and levels are PyPSA's times their `sign`."""

import numpy as np

from tieline_agents.data.grid import Storage
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.sizes import Range, capacity, share_of
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_protocol.arrays import Floats


def read_storage_units(
    table: Component, buses: Component, *, solved: bool
) -> SnapshotTable[Storage]:
    inverted = table.numbers("sign") <= 0
    table.mention(inverted, "Left out, as the model has no storage unit whose sign is not positive")
    table.keep(~inverted)
    sign = table.numbers("sign")
    size = capacity(table, "p_nom", table.numbers("p_nom", infinite=True), solved=solved)
    charge, discharge = _power_ranges(table, size)
    energy = share_of(size, table.numbers("max_hours", infinite=True))
    table.reject(energy < 0, "has a negative max_hours. Use zero or more.")
    level = _up_to(energy[np.newaxis]).held(table, "state_of_charge_set")

    storing = table.by_snapshot("efficiency_store")
    dispatching = table.by_snapshot("efficiency_dispatch")
    table.reject(storing < 0, "has a negative efficiency_store. Use zero or more.")
    table.reject(
        (dispatching <= 0) & (discharge.most > 0),
        "has an efficiency_dispatch of zero or less. Give a positive one.",
    )
    return SnapshotTable.of(
        Storage,
        **_shared_columns(table, buses),
        charge_minimum=sign * charge.least,
        charge_capacity=sign * charge.most,
        discharge_minimum=sign * discharge.least,
        discharge_capacity=sign * discharge.most,
        energy_minimum=sign * level.least,
        energy_capacity=sign * level.most,
        charge_efficiency=storing,
        discharge_efficiency=np.where(dispatching > 0, dispatching, 1.0),
        initial_energy=sign * _initial(table, "state_of_charge_initial", "cyclic_state_of_charge"),
        inflow=sign * table.by_snapshot("inflow"),
        spill_cost=table.by_snapshot("spill_cost") / sign,
    )


def read_stores(table: Component, buses: Component, *, solved: bool) -> SnapshotTable[Storage]:
    """A store has one signed flow, without a limit or a loss."""
    table.reject(table.numbers("sign") == 0, "has a sign of 0. Correct it.")
    table.keep(table.numbers("sign") != 0)
    sign = table.numbers("sign")
    size = capacity(table, "e_nom", table.numbers("e_nom", infinite=True), solved=solved)
    level = Range(
        least=share_of(size, table.by_snapshot("e_min_pu", infinite=True)),
        most=share_of(size, table.by_snapshot("e_max_pu", infinite=True)),
    )
    table.reject(level.least > level.most, "has e_min_pu above e_max_pu. Correct one of them.")
    level = level.held(table, "e_set").times(sign)
    endless = np.full((1, len(table)), np.inf)
    flow = Range(least=-endless, most=endless).held(table, "p_set").times(sign)
    return SnapshotTable.of(
        Storage,
        **_shared_columns(table, buses),
        charge_capacity=np.zeros(len(table)),
        discharge_minimum=flow.least,
        discharge_capacity=flow.most,
        energy_minimum=level.least,
        energy_capacity=level.most,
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
    """Of charge and of discharge."""
    charge = _up_to(share_of(size, -table.by_snapshot("p_min_pu", infinite=True)))
    discharge = _up_to(share_of(size, table.by_snapshot("p_max_pu", infinite=True)))
    table.reject(charge.most < 0, "has a positive p_min_pu. Use zero or less: it limits charging.")
    table.reject(discharge.most < 0, "has a negative p_max_pu. Use zero or more.")
    charge, discharge = charge.held(table, "p_store_set"), discharge.held(table, "p_dispatch_set")

    # p_set fixes only the difference of the two. Of the pairs that have it, we take the least.
    net = table.by_snapshot("p_set")
    least = np.maximum(charge.least, discharge.least - net)
    table.mention(
        least < np.minimum(charge.most, discharge.most - net),
        "Held at their p_set without charging and discharging at once, which PyPSA allows",
    )
    return charge.held(table, "p_set", least), discharge.held(table, "p_set", least + net)


def _up_to(most: Floats) -> Range:
    return Range(least=np.zeros((1, most.shape[1])), most=most)


def _initial(table: Component, level: str, cyclic: str) -> Floats:
    """NaN where the level is cyclic, which overrules an initial one."""
    cycles = table.flags(cyclic)
    if table.snapshots.investment_period is not None:
        within = table.flags(f"{cyclic}_per_period")
        cycles = within | (cycles & ~table.flags(f"{level}_per_period"))
    return np.where(cycles, np.nan, table.numbers(level))
