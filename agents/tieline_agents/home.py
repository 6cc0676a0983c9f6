"""The agent of an operator that reads its own folder on its own node, and writes results there."""

import os
import traceback
from dataclasses import replace
from pathlib import Path

from tieline_agents.agent import Agent, log_privately
from tieline_agents.data.grid import Grid
from tieline_agents.data.overlapping_market import OverlappingMarket
from tieline_agents.data.period_grids import in_period, is_linked
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.market_tables.links import AREA_LINKS
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.partitions.own_orders import (
    read_own_blocks,
    read_own_offers,
    read_own_orders,
)
from tieline_agents.files.partitions.own_source import SeveralGridsError, folder_digest
from tieline_agents.files.tables import TableSet
from tieline_agents.files.tables.result_files import unused_path, write_result_table
from tieline_agents.market.block_market import with_its_blocks
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.national import OrderMarket
from tieline_agents.market.overlapping_agent import OverlappingAgent
from tieline_agents.zone.zone_agent import ZoneAgent
from tieline_agents.zone.zone_data import Zone
from tieline_agents.zone.zone_reader import NoCostsError, read_zone
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Identity, Refusal, Reply, Request
from tieline_protocol.messages.dc_lines import CirculatingFlow, CirculationReport, ReportCirculation

_NOTICES_FILE = "notices.txt"


class HomeAgent(Agent):
    """The agent starts even if its folder cannot be read, so that it can refuse with a reason."""

    def __init__(self, home: Home) -> None:
        super().__init__()
        self._folder = Path(home.path)
        self._agent: Agent | None = None
        self._written: dict[str, Path] = {}
        self._fault = f"its folder {self._folder} is missing on its node"
        """The reason sent to the coordinator if there is no agent. It holds no private value."""
        self.notices: tuple[str, ...] = ()
        """The notices on its files. Like `error`, they are for the operator alone."""
        self.error = ""
        if not os.path.isdir(self._folder):
            return
        try:
            tables = TableSet(self._folder)
            self._digest = folder_digest(tables)
            self._agent, self.notices = _create_agent(home, tables), tables.notices
            self._notices_clause = _write_notices(
                self._folder / "results" / _NOTICES_FILE, tables.notices
            )
        except NoCostsError as error:
            self._fault = self.error = str(error)
        except SeveralGridsError as error:
            self.error = str(error)
            self._fault = f"its folder holds more than one grid, {log_privately(self.error)}"
        except Exception as error:
            self.error = str(error) if isinstance(error, InputError) else traceback.format_exc()
            self._fault = f"its tables cannot be used, {log_privately(self.error)}"

    def identify(self) -> Reply:
        if self._agent is None:
            return Refusal("input", self._fault)
        return Identity(self._digest, self._answered)

    def answer(self, request: Request) -> Reply:
        if isinstance(request, ReportCirculation):
            return CirculationReport(self._circulating_flow())
        return self._require_agent().answer(request)

    def tables(self) -> dict[str, Columns]:
        return self._require_agent().tables()

    def results(self, run: str | None) -> str | None:
        """Write the results, and return only a sentence on where they are."""
        if run is None:
            return None
        # A run that solves again to remove circulating flows replaces its first answer.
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
            return f"could not write its results, {log_privately(traceback.format_exc())}"
        return f"wrote {folder}{self._notices_clause}"

    def _circulating_flow(self) -> CirculatingFlow | None:
        if not isinstance(self._agent, ZoneAgent):
            return None
        report = self._agent.results(None).circulation
        if report is None or not report.inner_lines:
            return report
        where = log_privately(f"These DC lines ran both ways: {', '.join(report.inner_lines)}")
        return replace(report, inner_lines=(f"within a zone, {where}",))

    def _require_agent(self) -> Agent:
        if self._agent is None:
            raise InputError(self._fault)
        return self._agent


class HomeAgentFactory(Home):
    def __call__(self) -> HomeAgent:
        """Create the agent. If the node sets TIELINE_ZONES, its folder is looked up in there."""
        path = Path(self.path)
        here = Path(os.environ.get("TIELINE_ZONES") or path.parent, path.name)
        return HomeAgent(replace(self, path=str(here)))


def _create_agent(home: Home, tables: TableSet) -> Agent:
    holdings = read_holdings(home, tables)
    if isinstance(holdings, Zone):
        return ZoneAgent(holdings, home.shift_keys)
    if isinstance(holdings, OverlappingMarket):
        return OverlappingAgent(holdings)
    blocks = read_own_blocks(home.zone, tables, home.public)
    return CouplingAgent(with_its_blocks(holdings, blocks).for_periods)


def read_holdings(home: Home, tables: TableSet) -> Zone | OrderMarket | OverlappingMarket:
    """Read what the operator brings to the run, apart from block orders."""
    name, role, public = home.zone, home.role, home.public
    if role == "coupling":
        orders, ignored = read_own_orders(name, tables, public)
        area_links = tables.read(AREA_LINKS, required=False)
        market = OrderMarket(name, public, orders, area_links, " ".join(ignored))
        tables.check()
        return market
    zone = read_zone(home, tables)
    if role == "sharing":
        return read_own_offers(name, tables, _shared_grid(zone, tables), public)
    return zone


def _shared_grid(zone: Zone, tables: TableSet) -> Grid:
    """Return the zone's grid in the one period that `share` takes."""
    if (periods := zone.grid.periods) is None:
        return zone.grid
    grid = in_period(zone.grid, 0)
    differs = [
        *(grid.lines.capacity != zone.grid.lines.capacity),
        *(grid.lines.shift != zone.grid.lines.shift),
        *(
            not zone.ties[row].controllable and getattr(zone.ties[row], column) != value
            for column, series in zone.tie_series.items()
            if column != "emergency_capacity"
            for row, value in zip(series.rows, series.values[0], strict=True)
        ),
    ]
    if any(differs):
        raise InputError(
            f"{tables.path}: in period {periods.ids[0]} its lines or ties are not as in their own "
            "tables, and share takes the public lines, which have no series. Partition the case "
            f"with --periods {periods.ids[0]}."
        )
    if is_linked(zone.grid):
        tables.problems.notice("Storage and ramp limits play no part in share.")
    if any(name.startswith(("generators.", "renewables.")) for name in periods.series):
        tables.problems.notice("share takes the offers table, which no series of a plant changes.")
    return grid


def _write_notices(path: Path, notices: tuple[str, ...]) -> str:
    """Write the notices on this node, as they name private things. Return a clause on where.

    They are written before the first round, since a run that fails needs them most.
    """
    text = "\n".join(notices)
    try:
        if not notices:
            path.unlink(missing_ok=True)  # Those of an earlier reading no longer hold.
            return ""
        path.parent.mkdir(exist_ok=True)
        path.write_text(text + "\n", encoding="utf-8", errors="replace")
    except OSError:
        return f", and has notices on its files, {log_privately(text)}" if notices else ""
    return f", and has notices on its files in {path}"
