"""Read what the driver knows of a partitioned case: its public tables and its folders' names."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Scenarios
from tieline_agents.files.grid_tables.grid_reader import read_grid_over
from tieline_agents.files.grid_tables.grid_schemas import PERIODS, SERIES_TABLES, scenarios_for
from tieline_agents.files.grid_tables.period_list import read_periods, states_hours
from tieline_agents.files.grid_tables.scenarios import grouped_scenarios, scenario_periods
from tieline_agents.files.grid_tables.ties import TIES, read_ties, with_public_names
from tieline_agents.files.market_tables.market_periods import ONLY_PERIOD
from tieline_agents.files.market_tables.network import read_network
from tieline_agents.files.market_tables.repeated_hour import period_names
from tieline_agents.files.market_tables.timetable import in_time_order, listed_periods, stated_hours
from tieline_agents.files.partitions.home_folder import GridOptions
from tieline_agents.files.partitions.own_periods import PublicPeriods
from tieline_agents.files.tables import Schema, TableSet, Text
from tieline_agents.files.tables.ids import repeated
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.link import Role

if TYPE_CHECKING:  # The agents bring the solvers, which reading a case does not need.
    from tieline_agents.home import HomeAgentFactory

OPERATORS = Schema("operators", (Text("zone"), Text("folder", required=False, default="")))
MARKET_PERIODS = Schema("periods", (Text("period"),))
"""The periods table as a market reads it, without the hours that a grid needs."""
ORDER_PERIODS = Schema("order_periods", PERIODS.columns)
"""The orders' periods, where a periods table with their hours would be taken for the grid's."""
FOLDER_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,48}[A-Za-z0-9])?")
"""A name that is safe for a file on every system, and for a Ray label."""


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
        folders, periods = read_operators(tables), _read_public_periods(tables)
        return Partitioned(
            root=root.resolve(),
            folders=folders,
            choices=GridOptions(periods=periods),
            notices=tables.notices,
        )

    def tables(self) -> TableSet:
        return TableSet(self.root / "public")

    def border(self) -> Border:
        tables, zones = self.tables(), tuple(self.folders)
        table = tables.read(TIES)
        operators = tables.read(OPERATORS)
        start, end = (table.refer(name, operators, "zone") for name in ("from_zone", "to_zone"))
        spelt_apart = table.text("from_zone") != table.text("to_zone")
        same_zone = (start == end) & (start >= 0) & spelt_apart
        table.reject(same_zone, "to_zone", "is the tie's own from_zone. Correct it.")
        ties = with_public_names(read_ties(table), zones)
        ties.sort(key=lambda tie: tie.controllable)
        scenarios = _read_scenarios(tables, _read_periods(tables))[0]
        tables.check()
        return Border(
            zones=zones,
            ties=tuple(ties),
            probabilities=scenarios.probability,
            scenarios=tuple(scenarios.ids.tolist()),
        )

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
        tables, grid, zones = self.tables(), self.grid(), tuple(self.folders)
        schema = ORDER_PERIODS if ORDER_PERIODS.name in tables else PERIODS
        if (stated := listed_periods(tables, schema)) is not None:
            names = stated.ids
        else:
            table = tables.read(replace(MARKET_PERIODS, name=schema.name))
            names = period_names(table)
            table.reject(repeated(names), "period", "is given twice. Keep one.")
        periods = in_time_order(names.tolist() or [ONLY_PERIOD])
        hours = stated_hours(periods, stated, tables, has_grid=False)
        network = replace(read_network(tables, grid, list(zones), periods), stated_hours=hours)
        tables.check()
        if unknown := network.zones[len(zones) :]:
            raise InputError(f"{tables.path}: zone {unknown[0]} is not in the operators table.")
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


def read_operators(tables: TableSet) -> dict[str, str]:
    """Return the name of each zone's folder."""
    table = tables.read(OPERATORS)
    zones = table.ids("zone")
    folders = np.where(table.text("folder") == "", zones, table.text("folder")).tolist()
    unsafe = [not FOLDER_NAME.fullmatch(name) or folders.count(name) > 1 for name in folders]
    why = "needs a folder name of its own, of letters, digits and hyphens."
    table.reject(np.array(unsafe, np.bool_), "zone", why)
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no operators. Add a row for each.")
    tables.check()
    return dict(zip(zones.tolist(), folders, strict=True))


def _read_public_periods(tables: TableSet) -> PublicPeriods | None:
    """Return all the periods over which the grid runs, or None if it has none."""
    if private := tables.entries_of(*SERIES_TABLES):
        raise InputError(
            f"{tables.path}: {listed(private)} cannot be public. Give each zone its own columns, "
            "in its own folder."
        )
    if (periods := _read_periods(tables)) is None:
        return None
    static, by_period = _read_scenarios(tables, periods)
    tables.check()
    every = replace(periods, scenarios=by_period)
    return PublicPeriods(every=every, scenarios=static, span=slice(None))


def _read_periods(tables: TableSet) -> Periods | None:
    """Return the grid's periods. A table without hours lists a market's, and gives None."""
    return read_periods(tables) if states_hours(tables) else None


def _read_scenarios(
    tables: TableSet, periods: Periods | None
) -> tuple[Scenarios, tuple[Scenarios, ...]]:
    table = tables.read(scenarios_for((), by_period=periods is not None), required=False)
    if not len(table):
        return Scenarios.certain(np.empty(0)), ()
    names = np.empty(0, np.str_) if periods is None else periods.ids
    no_renewables = np.empty((len(table), 0))
    return grouped_scenarios(table, names, scenario_periods(table, names), no_renewables)
