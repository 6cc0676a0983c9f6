"""The public folder of a partitioned case: all that the driver and the coordinator read of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.files.grid_tables.reader import read_grid, read_probabilities
from tieline_agents.files.grid_tables.schemas import SCENARIOS
from tieline_agents.files.grid_tables.ties import TIES, read_ties, with_public_names
from tieline_agents.files.market_tables.exchange import read_network
from tieline_agents.files.market_tables.orders import ONLY_PERIOD
from tieline_agents.files.tables import Schema, TableSet, Text
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork

if TYPE_CHECKING:
    from tieline_agents.agent import Agent
    from tieline_agents.home import Role

OPERATORS = Schema("operators", (Text("zone"), Text("folder", required=False, default="")))
PERIODS = Schema("periods", (Text("period"),))
FOLDER_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,48}[A-Za-z0-9])?")
"""What is safe as a file name everywhere, and as a Ray label."""


@dataclass(frozen=True, eq=False)
class Partitioned:
    root: Path
    folders: dict[str, str]
    """Each zone's, within `root / "zones"`."""

    @staticmethod
    def read(root: Path) -> "Partitioned":
        tables = TableSet(root / "public")
        table = tables.read(OPERATORS)
        zones = table.ids("zone")
        folders = np.where(table.text("folder") == "", zones, table.text("folder")).tolist()
        unsafe = np.array(
            [not FOLDER_NAME.fullmatch(name) or folders.count(name) > 1 for name in folders],
            np.bool_,
        )
        table.reject(
            unsafe, "zone", "needs a folder name of its own, of letters, digits and hyphens."
        )
        if table.complete and not len(table):
            tables.problems.add(f"{table.place}: there are no operators. Add a row for each.")
        tables.check()
        return Partitioned(root.resolve(), dict(zip(zones.tolist(), folders, strict=True)))

    def tables(self) -> TableSet:
        return TableSet(self.root / "public")

    def border(self) -> Border:
        tables = self.tables()
        table = tables.read(TIES)
        operators = tables.read(OPERATORS)
        start, end = (table.refer(name, operators, "zone") for name in ("from_zone", "to_zone"))
        spelt_twice = (
            (start == end) & (start >= 0) & (table.text("from_zone") != table.text("to_zone"))
        )
        table.reject(spelt_twice, "to_zone", "is the tie's own from_zone. Correct it.")
        ties = with_public_names(read_ties(table), list(self.folders))
        ties.sort(key=lambda tie: tie.controllable)
        scenarios = tables.read(SCENARIOS, required=False)
        probabilities = read_probabilities(scenarios) if len(scenarios) else np.ones(1)
        names = (
            scenarios.ids("scenario")[probabilities > 0] if len(scenarios) else np.array(["base"])
        )
        tables.check()
        return Border(
            tuple(self.folders),
            tuple(ties),
            probabilities[probabilities > 0],
            tuple(names.tolist()),
        )

    def grid(self) -> Grid | None:
        """The buses and lines, where the design makes them public."""
        return read_grid(tables) if "buses" in (tables := self.tables()) else None

    def exchange_network(self) -> ExchangeNetwork:
        tables = self.tables()
        periods = tuple(tables.read(PERIODS).ids("period").tolist()) or (ONLY_PERIOD,)
        network = read_network(tables, self.grid(), list(self.folders), periods)
        tables.check()
        if strangers := network.zones[len(self.folders) :]:
            raise InputError(f"{tables.path}: zone {strangers[0]} is not in the operators table.")
        return network

    def makers(
        self, role: "Role", public: tuple[str, ...] = ()
    ) -> dict[str, Callable[[], "Agent"]]:
        from tieline_agents.home import HomeAgent

        return {
            zone: partial(HomeAgent, zone, str(self.root / "zones" / folder), role, public)
            for zone, folder in self.folders.items()
        }
