"""An operator that reads its own folder, and writes its results there, on its own node."""

import os
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from tieline_agents.agent import Agent, keep_at_home
from tieline_agents.data.overlapping import MarketOffers, OverlappingMarket
from tieline_agents.data.schedule import Burning
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.digests import table_digests
from tieline_agents.files.grid_tables.reader import read_grid
from tieline_agents.files.grid_tables.ties import OWN_TIES, read_ties
from tieline_agents.files.market_tables.left_out import condition_columns, left_out
from tieline_agents.files.market_tables.links import AREA_LINKS
from tieline_agents.files.market_tables.orders import ONLY_PERIOD, ORDERS, read_orders
from tieline_agents.files.tables import Number, Schema, TableSet, Text
from tieline_agents.files.tables.ids import positions_in
from tieline_agents.files.tables.result_files import unused_path, write_result_table
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.national import national_market
from tieline_agents.market.overlapping import OverlappingAgent
from tieline_agents.zone.agent import ZoneAgent
from tieline_agents.zone.data import Zone
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Identity, Refusal, Reply, Request

Role = Literal["zone", "coupling", "sharing"]

OWN_OFFERS = Schema(
    "offers",
    (
        Text("generator"),
        Text("bus"),
        Number("quantity", infinite=True),
        Number("price"),
        *(
            Number(name, required=False, default=0)
            for name in ("minimum", "priority", "fixed_cost")
        ),
    ),
)


class HomeAgent(Agent):
    def __init__(self, name: str, path: str, role: Role, public: tuple[str, ...] = ()) -> None:
        """`public` is the run's periods for coupling, and the public grid's buses for sharing.

        Where a node sets TIELINE_ZONES, the folder of the same name in there is read instead.
        """
        super().__init__()
        self._folder = Path(os.environ.get("TIELINE_ZONES") or Path(path).parent, Path(path).name)
        self._agent: Agent | None = None
        self._written: dict[str, Path] = {}
        self._fault = f"its folder {self._folder} is missing on its node"
        if not os.path.isdir(self._folder):
            return
        try:
            tables = TableSet(self._folder)
            self._digest = table_digests(self._folder)[0]
            self._agent = _READERS[role](name, tables, public)
        except Exception as error:
            details = str(error) if isinstance(error, InputError) else traceback.format_exc()
            self._fault = f"its tables cannot be used, {keep_at_home(details)}"

    def identify(self) -> Reply:
        if self._agent is None:
            return Refusal("input", self._fault)
        return Identity(self._digest, self._answered)

    def answer(self, request: Request) -> Reply:
        return self._working().answer(request)

    def tables(self) -> dict[str, Columns]:
        return self._working().tables()

    def results(self, run: str | None) -> str | Burning | None:
        """Only a sentence on where the results are leaves the node.

        With no run to write, a zone with two-way DC lines says whether they burn power.
        """
        if run is None:
            return self._burning()
        # A run that solves again, as its first answer burnt power, replaces that answer.
        folder = self._written.get(run) or unused_path(self._folder / "results", run)
        try:
            tables = self.tables()
            folder.mkdir(parents=True, exist_ok=run in self._written)
            self._written[run] = folder
            for name, columns in tables.items():
                write_result_table(folder / f"{name}.csv", columns)
        except OSError as error:
            return f"could not write {folder} ({error.strerror}); mend that, and resume the run"
        except ProtocolError:  # It has just been restarted, and the driver will restore it.
            raise
        except Exception:
            return f"could not write its results, {keep_at_home(traceback.format_exc())}"
        return f"wrote {folder}"

    def _burning(self) -> Burning | None:
        report = self._agent.results(None).burning if isinstance(self._agent, ZoneAgent) else None
        if report is None or not report.inner_lines:
            return report
        where = keep_at_home(f"These DC lines ran both ways: {', '.join(report.inner_lines)}")
        return replace(report, inner_lines=(f"within a zone, {where}",))

    def _working(self) -> Agent:
        if self._agent is None:
            raise InputError(self._fault)
        return self._agent


def _zone(name: str, tables: TableSet, _: tuple[str, ...]) -> Agent:
    grid = read_grid(tables)
    table = tables.read(OWN_TIES, required=False)
    ties, bus = read_ties(table), positions_in(grid.buses.ids, table.text("bus"))
    table.reject(bus < 0, "bus", "is not a bus in service here. Correct it.")
    tables.check()
    grid = replace(grid, buses=replace(grid.buses, zone=np.full(len(grid.buses), name)))
    landings = dict(zip(table.text("tie").tolist(), bus.tolist(), strict=True))
    return ZoneAgent(Zone(name, grid, landings, tuple(ties)))


def _coupling(name: str, tables: TableSet, periods: tuple[str, ...]) -> Agent:
    table = tables.read(ORDERS)
    names = table.text("period") if table.has("period") else np.full(len(table), ONLY_PERIOD)
    period = positions_in(np.array(periods), names)
    table.reject(period < 0, "period", "is not in the public periods table. Add it there.")
    foreign = positions_in(np.array([name]), table.text("zone")) < 0
    table.reject(foreign, "zone", f"is not this operator's, {name}. Correct it.")
    tables.check()
    orders = read_orders(table, period, 0 * period)
    area_links, ignored = tables.read(AREA_LINKS, required=False), " ".join(left_out(tables, table))
    market = national_market(name, periods, orders, area_links, ignored)
    tables.check()
    return CouplingAgent(market.for_periods)


def _sharing(name: str, tables: TableSet, buses: tuple[str, ...]) -> Agent:
    grid, table, known = read_grid(tables), tables.read(OWN_OFFERS), np.array(buses)
    bus, own = positions_in(known, table.text("bus")), positions_in(known, grid.buses.ids)
    table.reject(bus < 0, "bus", "is not in the public buses table. Correct it.")
    for column in condition_columns(table, OWN_OFFERS):  # No notice leaves an operator's node.
        tables.problems.add(
            f"{table.place}: column {column!r} cannot be honoured, since every offer is cleared as "
            "divisible and on its own. Remove it."
        )
    if (own < 0).any():
        tables.problems.add(
            f"{tables.path}: bus {grid.buses.ids[own < 0][0]} is not in the public grid."
        )
    tables.check()
    demand = np.bincount(own[grid.loads.bus], grid.loads.demand, len(buses)).astype(np.float64)
    offers = MarketOffers(
        generator=table.text("generator"),
        bus=bus,
        **{name: table.numbers(name) for name in ("minimum", "quantity", "price", "priority")},
    )
    fixed_cost = table.numbers("fixed_cost").sum()
    return OverlappingAgent(
        OverlappingMarket(name=name, offers=offers, demand=demand, fixed_cost=fixed_cost)
    )


_READERS: dict[Role, Callable[[str, TableSet, tuple[str, ...]], Agent]] = {
    "zone": _zone,
    "coupling": _coupling,
    "sharing": _sharing,
}
