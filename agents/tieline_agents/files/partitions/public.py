"""Reads the public folder of a partitioned case."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.files.grid_tables.reader import read_grid_over
from tieline_agents.files.grid_tables.scenarios import read_probabilities
from tieline_agents.files.grid_tables.schemas import SCENARIOS
from tieline_agents.files.grid_tables.ties import TIES, read_ties, with_public_names
from tieline_agents.files.market_tables.exchange import read_network
from tieline_agents.files.market_tables.orders import ONLY_PERIOD
from tieline_agents.files.partitions.schemas import FOLDER_NAME, OPERATORS, PERIODS
from tieline_agents.files.tables import TableSet
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork


def read_operators(tables: TableSet) -> dict[str, str]:
    """The name of each zone's folder."""
    table = tables.read(OPERATORS)
    zones = table.ids("zone")
    folders = np.where(table.text("folder") == "", zones, table.text("folder")).tolist()
    unsafe = np.array(
        [not FOLDER_NAME.fullmatch(name) or folders.count(name) > 1 for name in folders],
        np.bool_,
    )
    table.reject(unsafe, "zone", "needs a folder name of its own, of letters, digits and hyphens.")
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no operators. Add a row for each.")
    tables.check()
    return dict(zip(zones.tolist(), folders, strict=True))


def read_border(tables: TableSet, zones: tuple[str, ...]) -> Border:
    table = tables.read(TIES)
    operators = tables.read(OPERATORS)
    start, end = (table.refer(name, operators, "zone") for name in ("from_zone", "to_zone"))
    spelt_twice = (start == end) & (start >= 0) & (table.text("from_zone") != table.text("to_zone"))
    table.reject(spelt_twice, "to_zone", "is the tie's own from_zone. Correct it.")
    ties = with_public_names(read_ties(table), zones)
    ties.sort(key=lambda tie: tie.controllable)
    scenarios = tables.read(SCENARIOS, required=False)
    probabilities = read_probabilities(scenarios) if len(scenarios) else np.ones(1)
    names = scenarios.ids("scenario")[probabilities > 0] if len(scenarios) else np.array(["base"])
    tables.check()
    return Border(
        zones=zones,
        ties=tuple(ties),
        probabilities=probabilities[probabilities > 0],
        scenarios=tuple(names.tolist()),
    )


def read_public_grid(tables: TableSet) -> Grid | None:
    """The buses and lines, where the design makes them public."""
    return read_grid_over(tables, None) if "buses" in tables else None


def read_public_network(
    tables: TableSet, grid: Grid | None, zones: tuple[str, ...]
) -> ExchangeNetwork:
    periods = tuple(tables.read(PERIODS).ids("period").tolist()) or (ONLY_PERIOD,)
    network = read_network(tables, grid, list(zones), periods)
    tables.check()
    if strangers := network.zones[len(zones) :]:
        raise InputError(f"{tables.path}: zone {strangers[0]} is not in the operators table.")
    return network
