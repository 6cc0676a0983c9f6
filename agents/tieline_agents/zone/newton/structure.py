"""The layout of a zone's Newton system, which holds for every step of every solve.

The system's unknowns are the problem's columns, then its rows. They fall into six groups:

    inner        a scenario's rows, and its variables other than `border`
    border       a scenario's block of the coupling vector
    first        the day-ahead variables other than `links`
    first_rows   the day-ahead balances
    links        the day-ahead values of the coupling vector
    chain        the rows that link periods, which then take the place of scenarios
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_agents.zone.newton.bordered import Bordered, WideBordered, upper_triangle
from tieline_agents.zone.newton.chain import ChainPattern
from tieline_agents.zone.newton.merged import Factoring, Merged
from tieline_agents.zone.zone_model import ZoneModel
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.messages.newton import block_pattern

_DENSE_BORDER_SIZE = 1000
"""Number of border values on one island of the grid above which dense arithmetic pays."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknowns:
    """The positions of each group. `inner` and `border` have a row for each scenario."""

    inner: Ints
    border: Ints
    first: Ints
    first_rows: Ints
    links: Ints
    chain: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class SchurEntries:
    """The entries that can be nonzero in a scenario's Schur complement on (border, first)."""

    pattern: tuple[Ints, Ints]
    """Rows and columns of the entries, in the upper triangle. The three masks divide them."""
    in_border: Bools
    in_first: Bools
    mixed: Bools
    """The entries between a border value and a day-ahead variable."""
    first_places: tuple[Ints, Ints]
    """Places of the entries `in_first`, in the lower triangle of the day-ahead block."""
    mixed_places: tuple[Ints, Ints]
    """Places of the `mixed` entries: the day-ahead variable, and the coupling value by scenario."""
    on_diagonal: Ints
    """Positions of the diagonal entries among those `in_border`."""
    diagonal_unknowns: Ints
    """The unknown of each diagonal entry, by scenario."""

    @staticmethod
    def of(pieces: Ints, unknowns: Unknowns) -> "SchurEntries":
        """Two unknowns meet only if they touch the same connected piece of the inner system."""
        count, width = unknowns.border.shape
        rows, columns = block_pattern(pieces)
        in_border, in_first = columns < width, rows >= width
        mixed = ~in_border & ~in_first
        block_starts = len(unknowns.links) + width * np.arange(count)[:, np.newaxis]
        return SchurEntries(
            pattern=(rows, columns),
            in_border=in_border,
            in_first=in_first,
            mixed=mixed,
            first_places=(columns[in_first] - width, rows[in_first] - width),
            mixed_places=(columns[mixed] - width, block_starts + rows[mixed]),
            on_diagonal=np.flatnonzero((rows == columns)[in_border]),
            diagonal_unknowns=unknowns.border[:, rows[(rows == columns) & in_border]],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    unknowns: Unknowns
    signs: Floats
    """The coupling vector is these signs times (links, border)."""
    balance: Floats
    trade: Floats
    """The day-ahead balances, over `first` and over `links`."""
    edge: sparse.csr_array
    edge_transposed: sparse.csr_array
    """A scenario's inner equations, over (border, first)."""
    systems: Bordered | WideBordered | Merged
    """Solver of the inner systems. Its complements also cover the chain's `network_columns`."""
    entries: SchurEntries
    groups: Ints
    """The connected piece of the inner system that each border value touches."""
    chain: ChainPattern | None

    @staticmethod
    def of(model: ZoneModel) -> "Structure":
        stages, program, layout = model.stages, model.program, model.layout
        links, blocks = layout.split(model.coupling)
        border = blocks[0]  # The first block's columns are also those of the template.
        template, first_rows = stages.template.matrix, stages.first_rows
        height, count = template.shape[0] - first_rows, len(stages.probabilities)
        inner = np.setdiff1d(np.arange(stages.first_columns, template.shape[1]), border)
        rows = len(program.cost) + np.arange(first_rows + count * height)
        unknowns = Unknowns(
            inner=np.hstack([stages.positions(inner), rows[first_rows:].reshape(count, -1)]),
            border=stages.positions(border),
            first=np.setdiff1d(np.arange(stages.first_columns), links),
            first_rows=rows[:first_rows],
            links=links,
            chain=len(program.cost) + np.arange(len(rows), len(program.row_lower)),
        )

        day_ahead, real_time = template[:first_rows], template[first_rows:]
        upper = upper_triangle(real_time[:, inner])
        edge = real_time[:, np.r_[border, unknowns.first]]
        edge = sparse.vstack([sparse.csr_array((len(inner), edge.shape[1])), edge], format="csr")
        graph = sparse.block_array([[upper, edge], [None, sparse.eye_array(edge.shape[1])]])
        pieces = connected_components(graph, directed=False)[1][upper.shape[0] :].astype(np.int64)
        groups = np.unique(pieces[: len(border)], return_inverse=True)[1]

        columns, equations = stages.roles.pivots[:, np.isin(stages.roles.pivots[0], inner)]
        row_offset = len(inner) - first_rows
        pairs = np.array([np.searchsorted(inner, columns), row_offset + equations])
        factoring: Factoring = Bordered
        if layout.voltage_laws and np.bincount(groups).max() > _DENSE_BORDER_SIZE:
            # The balances of the AC midpoints count from the end, as merging takes columns away.
            midpoint_balances = stages.roles.bus_balances[-layout.ties :]
            last = midpoint_balances[: layout.voltage_laws] - template.shape[0]
            factoring = partial(WideBordered, last=last)
        systems: Bordered | WideBordered | Merged
        if stages.linking is None:
            chain, systems = None, factoring(upper, edge, pairs)
        else:
            movable = (program.lower < program.upper).reshape(count, -1).any(axis=0)
            chain = ChainPattern.of(stages.linking, template, np.flatnonzero(movable), count)
            linked = np.searchsorted(inner, chain.network_columns)
            systems = Merged(real_time[:, inner], edge, pairs, linked, factoring)
        return Structure(
            unknowns=unknowns,
            signs=model.signs,
            balance=day_ahead[:, unknowns.first].toarray(),
            trade=day_ahead[:, unknowns.links].toarray(),
            edge=edge,
            edge_transposed=edge.T.tocsr(),
            systems=systems,
            entries=SchurEntries.of(pieces, unknowns),
            groups=groups,
            chain=chain,
        )
