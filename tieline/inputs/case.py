"""A case that has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from tieline.inputs.partitioned import Partitioned
from tieline_agents.data.grid import Grid, Periods
from tieline_agents.files.grid_file import GridFile
from tieline_agents.files.market_tables.exchange_reader import OrderCase, read_order_case
from tieline_agents.files.tables import TableSet
from tieline_protocol.arrays import Floats, Names
from tieline_protocol.errors import InputError


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    optional_grid: Grid | None = field(default=None, repr=False)
    """The grid, or None for a case of order books and links only."""
    tables: TableSet | None = field(default=None, repr=False)
    """The folder or workbook that holds further tables, or None for another tool's file."""
    notices: tuple[str, ...] = ()
    """Messages for the user on how the input was read."""
    zonings: Mapping[str, Names] = field(default_factory=dict, repr=False)
    """The zone of each bus according to the source's own columns, "area" and "zone"."""
    partitioned: Partitioned | None = None
    """The public part of a partitioned case. Such a case has no grid and no tables here."""
    unenforced_angles: tuple[Floats, Floats] | None = field(default=None, repr=False)
    """Each line's lower and upper angle limit in radians, if the file has any not in force."""

    @staticmethod
    def of(file: GridFile) -> "Case":
        return Case(
            name=file.name,
            optional_grid=file.grid,
            notices=file.notices,
            zonings=file.zonings,
            unenforced_angles=file.unenforced_angles,
        )

    @property
    def grid(self) -> Grid:
        if self.optional_grid is not None:
            return self.optional_grid
        self._refuse_partitioned()
        if self.tables is not None:
            raise InputError(self.tables.describe_missing("buses"))
        raise InputError(f"{self.name}: the case has no buses table.")

    @cached_property
    def periods(self) -> Periods | None:
        """The chosen periods. A partitioned case has only their public data."""
        if self.partitioned is not None:
            return self.partitioned.periods()
        return self.optional_grid.periods if self.optional_grid else None

    @property
    def loaded_grid(self) -> Grid:
        """The grid, which must have generators or loads: a cost of zero would mislead."""
        if not (len(self.grid.generators) or len(self.grid.loads) or len(self.grid.renewables)):
            raise InputError(
                f"{self.name} has no generators and no loads. Add them, or for orders and bids "
                "use couple, split or auction."
            )
        return self.grid

    def require_costs(self, command: str) -> "Case":
        """Refuse a case without generator costs, or ask a partitioned case's operators to."""
        if (partitioned := self.partitioned) is not None:
            choices = replace(partitioned.choices, costs_for=command)
            return replace(self, partitioned=replace(partitioned, choices=choices))
        if self.optional_grid is None or self.grid.generators.has_cost.all():
            return self
        fix = "Fill in"
        if self.tables is None:
            fix = "Write it as tables with `tieline cases FILE --out DIR`, and fill in"
        raise InputError(
            f"{self.name} has no generator costs, which {command} needs. {fix} the cost column of "
            "the generators table. capacity and redispatch work without costs."
        )

    def table_set(self, wanted: str) -> TableSet:
        """Open the case's tables afresh. If it has none, the error names the table `wanted`."""
        self._refuse_partitioned()
        if self.tables is None:
            raise InputError(
                f"{self.name} has no {wanted} table. Give a folder or workbook with one."
            )
        return TableSet(self.tables.path)

    @cached_property
    def order_case(self) -> OrderCase:
        """The orders and their network, read on first use, as other designs need other tables."""
        return read_order_case(self.table_set("orders"), self.optional_grid)

    def _refuse_partitioned(self) -> None:
        if self.partitioned is not None:
            raise InputError(
                f"{self.name} is partitioned, and this needs all the data in one place. Use a "
                "distributed method, or the whole case."
            )
