"""Hold what the driver knows of a partitioned case: its public tables and its folders' names."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from tieline_agents.data.grid import Grid, Periods
from tieline_agents.files.grid_tables.grid_reader import read_grid_over
from tieline_agents.files.partitions.home_folder import GridOptions
from tieline_agents.files.partitions.public import (
    read_border,
    read_operators,
    read_public_network,
    read_public_periods,
)
from tieline_agents.files.tables import TableSet
from tieline_protocol.border import Border
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.link import Role

if TYPE_CHECKING:  # The agents bring the solvers, which reading a case does not need.
    from tieline_agents.home import HomeAgentFactory


@dataclass(frozen=True, eq=False)
class Partitioned:
    root: Path
    folders: dict[str, str]
    """The name of each zone's folder within `root / "zones"`."""
    choices: GridOptions = field(default_factory=GridOptions)
    """The options for the operators, who read their own grids."""
    notices: tuple[str, ...] = ()

    @staticmethod
    def read(root: Path) -> "Partitioned":
        tables = TableSet(root / "public")
        folders, periods = read_operators(tables), read_public_periods(tables)
        return Partitioned(
            root=root.resolve(),
            folders=folders,
            choices=GridOptions(periods=periods),
            notices=tables.notices,
        )

    def tables(self) -> TableSet:
        return TableSet(self.root / "public")

    def border(self) -> Border:
        return read_border(self.tables(), tuple(self.folders))

    def periods(self) -> Periods | None:
        """Return the chosen periods, without series and without the scenarios' renewable output."""
        return None if self.choices.periods is None else self.choices.periods.chosen

    def during(self, span: slice) -> "Partitioned":
        """Return the case with only a `span` of its chosen periods."""
        if (public := self.choices.periods) is None:
            raise ValueError("the case has no periods")
        kept = range(len(public.every))[public.span][span]
        public = replace(public, span=slice(kept.start, kept.stop))
        return replace(self, choices=replace(self.choices, periods=public))

    def grid(self) -> Grid | None:
        """Read the buses and lines, if the market design makes them public."""
        tables = self.tables()
        return read_grid_over(tables, None) if "buses" in tables else None

    def exchange_network(self, notices: list[str] | None = None) -> ExchangeNetwork:
        """Read the public links or domain, and append any notices on them to `notices`."""
        tables = self.tables()
        network = read_public_network(tables, self.grid(), tuple(self.folders))
        if notices is not None:
            notices += tables.notices
        return network

    def factories(self, role: Role, public: tuple[str, ...] = ()) -> dict[str, "HomeAgentFactory"]:
        from tieline_agents.home import HomeAgentFactory

        choices = self.choices if role != "coupling" else replace(self.choices, periods=None)
        return {
            zone: HomeAgentFactory(
                zone=zone,
                path=str(self.root / "zones" / folder),
                role=role,
                public=public,
                choices=choices,
            )
            for zone, folder in self.folders.items()
        }
