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
    """None for a case of order books and links only."""
    tables: TableSet | None = field(default=None, repr=False)
    """Where further tables can be read; None for another tool's file."""
    notices: tuple[str, ...] = ()
    """What the user should be told about how the input was read."""
    zonings: Mapping[str, Names] = field(default_factory=dict, repr=False)
    """The zone of each bus according to the source's own columns, "area" and "zone"."""
    partitioned: Partitioned | None = None
    """For a case whose operators keep their own folders. It then has no grid and no tables."""
    unenforced_angles: tuple[Floats, Floats] | None = field(default=None, repr=False)
    """Each line's least and greatest angle difference, if the file has any that the grid lacks."""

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
        """The chosen ones. Of a partitioned case, only what is public."""
        if self.partitioned is not None:
            return self.partitioned.periods()
        return self.optional_grid.periods if self.optional_grid else None

    @property
    def loaded_grid(self) -> Grid:
        """The grid, for a command that would otherwise answer that nothing costs nothing."""
        if not (len(self.grid.generators) or len(self.grid.loads) or len(self.grid.renewables)):
            raise InputError(
                f"{self.name} has no generators and no loads. Add them, or for orders and bids "
                "use couple, split or auction."
            )
        return self.grid

    def require_costs(self, command: str) -> "Case":
        """The case for a command that needs costs. Operators check their own, if it tells them."""
        if (partitioned := self.partitioned) is not None:
            choices = replace(partitioned.choices, costs_for=command)
            return replace(self, partitioned=replace(partitioned, choices=choices))
        if self.optional_grid is None or self.grid.generators.has_cost.all():
            return self
        fix = (
            "Fill in"
            if self.tables is not None
            else "Write it as tables with `tieline cases FILE --out DIR`, and fill in"
        )
        raise InputError(
            f"{self.name} has no generator costs, which {command} needs. {fix} the cost column of "
            "the generators table. capacity and redispatch work without costs."
        )

    def table_set(self, wanted: str) -> TableSet:
        """The case's tables, with no faults recorded. `wanted` is named if it has none."""
        self._refuse_partitioned()
        if self.tables is None:
            raise InputError(
                f"{self.name} has no {wanted} table. Give a folder or workbook with one."
            )
        return TableSet(self.tables.path)

    @cached_property
    def order_case(self) -> OrderCase:
        """Read on first use: a case may serve several designs, each with its own tables."""
        return read_order_case(self.table_set("orders"), self.optional_grid)

    def _refuse_partitioned(self) -> None:
        if self.partitioned is not None:
            raise InputError(
                f"{self.name} is partitioned, and this needs all the data in one place. Use a "
                "distributed method, or the whole case."
            )
