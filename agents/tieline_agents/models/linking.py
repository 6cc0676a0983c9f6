"""The rows that join periods: storage levels, and ramps. They never leave a zone."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_agents.data.period_grids import by_period, periods_of
from tieline_agents.models.linked_periods import LinkedGrid
from tieline_numerics.solvers import Program
from tieline_numerics.solvers.two_stage import Linking
from tieline_protocol.arrays import Bools, Floats, Ints


class _Rows(NamedTuple):
    """One equation for each period and unit. Every array has a row for each period."""

    terms: list[tuple[Floats | float, Ints]]
    """Each term is its factors and their columns."""
    rhs: Floats
    block: Ints
    """The block of each equation, as in `Linking`."""
    present: Bools | bool = True
    """False where there is no such equation."""


def linking_rows(linked: LinkedGrid, template: Program) -> Linking | None:
    count, width = len(periods_of(linked.grid)), len(template.cost)
    starts = width * np.arange(count)[:, np.newaxis]
    columns = {name: starts + members for name, members in template.columns.items()}
    groups = [rule(linked, columns) for rule in (_storage_levels, _ramps, _varying_losses)]
    matrices, rhs, blocks = [], [], []
    for rows in groups:
        present = np.broadcast_to(rows.present, rows.rhs.shape)
        factors = np.array(
            [np.broadcast_to(factor, present.shape)[present] for factor, _ in rows.terms]
        )
        places = np.array([column[present] for _, column in rows.terms])
        numbers = np.broadcast_to(np.arange(present.sum()), places.shape)
        entries = factors.ravel(), (numbers.ravel(), places.ravel())
        matrices.append(sparse.csr_array(entries, shape=(present.sum(), count * width)))
        rhs.append(rows.rhs[present])
        blocks.append(np.broadcast_to(rows.block, present.shape)[present])
    block = np.concatenate(blocks)
    if not len(block):
        return None
    order = np.argsort(block, kind="stable")
    matrix = sparse.vstack(matrices, format="csr")[order]
    matrix.eliminate_zeros()
    return Linking(matrix=matrix, rhs=np.concatenate(rhs)[order], block=block[order])


def _storage_levels(linked: LinkedGrid, columns: dict[str, Ints]) -> _Rows:
    """Return the equation of `Storage`, in MWh. A cyclic store's period 0 follows its last."""
    grid, hours = linked.grid, periods_of(linked.grid).hours[:, np.newaxis]
    cyclic, origin = np.isnan(grid.storage.initial_energy), linked.level_origin
    kept = (1 - by_period(grid, "storage.standing_loss")) ** hours
    # Levels count from `origin`. A given initial level is that origin, so it has no term of its
    # own, and suffers no standing loss.
    kept[0, ~cyclic] = 1
    rhs = hours * by_period(grid, "storage.inflow") - (1 - kept) * origin
    kept[0, ~cyclic] = 0
    block = np.tile(_period_numbers(linked), len(cyclic))
    # The rows that close a cycle come after all others, unless one period is all there is.
    block[0, cyclic] = len(hours) * (len(hours) > 1)
    terms: list[tuple[Floats | float, Ints]] = [
        (1.0, columns["level"]),
        (-kept, np.roll(columns["level"], 1, axis=0)),
        (-hours * by_period(grid, "storage.charge_efficiency"), columns["charge"]),
        (hours / by_period(grid, "storage.discharge_efficiency"), columns["discharge"]),
        (hours, columns["spill"]),
    ]
    return _Rows(terms=terms, rhs=rhs, block=block)


def _ramps(linked: LinkedGrid, columns: dict[str, Ints]) -> _Rows:
    """Return the rows MW - the MW before = ramp. The `ramp` variable has the limits.

    The MW are a generator's output, or a DC line's flow less its reverse flow if it has one.
    """
    two_way, dc_lines = linked.template.dc_lines.two_way, linked.ramped_dc_lines
    reverse_of_line = columns["dc_flow"].copy()  # A column without a factor only fills the place.
    reverse_of_line[:, two_way] = columns["dc_reverse"]
    output = columns["output"][:, linked.ramped_generators]
    forward = np.hstack([output, columns["dc_flow"][:, dc_lines]])
    reverse = np.hstack([output, reverse_of_line[:, dc_lines]])
    has_reverse = np.r_[np.zeros(len(linked.ramped_generators)), two_way[dc_lines]]
    later = (_period_numbers(linked) > 0).astype(np.float64)
    terms: list[tuple[Floats | float, Ints]] = [
        (1.0, forward),
        (-has_reverse, reverse),
        (-later, np.roll(forward, 1, axis=0)),
        (later * has_reverse, np.roll(reverse, 1, axis=0)),
        (-1.0, columns["ramp"]),
    ]
    rhs = np.where(later, 0.0, linked.initial_mw)
    return _Rows(terms=terms, rhs=rhs, block=_period_numbers(linked), present=~np.isnan(rhs))


def _varying_losses(linked: LinkedGrid, columns: dict[str, Ints]) -> _Rows:
    """Return the loss rows. They join no periods, but the template cannot hold a varying rate."""
    rates = by_period(linked.grid, "dc_lines.loss_rate")[:, linked.varying_losses]
    terms: list[tuple[Floats | float, Ints]] = [
        (1.0, columns["dc_loss"]),
        (-rates, columns["dc_flow"][:, linked.varying_losses]),
    ]
    return _Rows(terms=terms, rhs=0 * rates, block=_period_numbers(linked))


def _period_numbers(linked: LinkedGrid) -> Ints:
    return np.arange(len(periods_of(linked.grid)))[:, np.newaxis]
