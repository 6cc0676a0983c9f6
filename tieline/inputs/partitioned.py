"""A partitioned case as the driver knows it: its public folder, and where its operators' are."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tieline_agents.data.grid import Grid
from tieline_agents.files.partitions.own_grid import GridChoices
from tieline_agents.files.partitions.public import (
    read_border,
    read_operators,
    read_public_grid,
    read_public_network,
)
from tieline_agents.files.tables import TableSet
from tieline_protocol.border import Border
from tieline_protocol.exchange_network import ExchangeNetwork

if TYPE_CHECKING:  # The agents bring the solvers, which reading a case does not need.
    from tieline_agents.agent import Agent
    from tieline_agents.home import Role


@dataclass(frozen=True, eq=False)
class Partitioned:
    root: Path
    folders: dict[str, str]
    """Each zone's, within `root / "zones"`."""
    choices: GridChoices = field(default_factory=GridChoices)
    """For the operators, who read their own grids."""

    @staticmethod
    def read(root: Path) -> "Partitioned":
        return Partitioned(root.resolve(), read_operators(TableSet(root / "public")))

    def tables(self) -> TableSet:
        return TableSet(self.root / "public")

    def border(self) -> Border:
        return read_border(self.tables(), tuple(self.folders))

    def grid(self) -> Grid | None:
        """The buses and lines, where the design makes them public."""
        return read_public_grid(self.tables())

    def exchange_network(self) -> ExchangeNetwork:
        return read_public_network(self.tables(), self.grid(), tuple(self.folders))

    def makers(
        self, role: "Role", public: tuple[str, ...] = ()
    ) -> dict[str, Callable[[], "Agent"]]:
        from tieline_agents.home import HomeAgent

        return {
            zone: partial(
                HomeAgent, zone, str(self.root / "zones" / folder), role, public, self.choices
            )
            for zone, folder in self.folders.items()
        }
