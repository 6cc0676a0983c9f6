"""A case that has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from tieline.inputs.exchange import OrderCase, read_order_case
from tieline_agents.grid import Grid
from tieline_agents.tables import TableSet
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    optional_grid: Grid | None = field(default=None, repr=False)
    """None for a case of order books and links only."""
    tables: TableSet | None = field(default=None, repr=False)
    """Where further tables can be read; None for a MATPOWER file."""
    notices: tuple[str, ...] = ()
    """What the user should be told about how the input was read."""
    zonings: Mapping[str, Names] = field(default_factory=dict, repr=False)
    """The zone of each bus according to the source's own columns, "area" and "zone"."""

    @property
    def grid(self) -> Grid:
        if self.optional_grid is not None:
            return self.optional_grid
        if self.tables is not None:
            raise InputError(self.tables.describe_missing("buses"))
        raise InputError(f"{self.name}: the case has no buses table.")

    def table_set(self, wanted: str) -> TableSet:
        """The case's tables, with no faults recorded. `wanted` is named if it has none."""
        if self.tables is None:
            raise InputError(
                f"{self.name} has no {wanted} table. Give a folder or workbook with one."
            )
        return TableSet(self.tables.path)

    @cached_property
    def order_case(self) -> OrderCase:
        """Read on first use: a case may serve several designs, each with its own tables."""
        return read_order_case(self.table_set("orders"), self.optional_grid)
