"""Compute the true values that the estimates are scored against, from one zone's own data."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from tieline.central.order_books import national_markets
from tieline.inputs import Case
from tieline.inputs.zoned_grid import ZonedGrid
from tieline.privacy.observations import Solve
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import Offers, with_cost_steps
from tieline_agents.data.overlapping_market import OverlappingMarket
from tieline_agents.data.period_grids import each_period
from tieline_agents.files.market_tables.offer_table import read_markets
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.partitions.own_source import folder_digest
from tieline_agents.files.tables import TableSet
from tieline_agents.home import read_holdings
from tieline_agents.market.national import OrderMarket
from tieline_agents.market.overlapping_agent import OverlappingAgent
from tieline_agents.market.own_units import OwnUnits
from tieline_agents.zone.dc_model import build_dc_model
from tieline_agents.zone.ward import ward_susceptance
from tieline_agents.zone.zone_data import Zone
from tieline_coordinator.loop import transcript
from tieline_numerics.solvers import solve_convex
from tieline_protocol.arrays import Floats
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError, SolverError
from tieline_protocol.messages.base import Envelope, Request
from tieline_protocol.messages.link import Briefing
from tieline_protocol.messages.shares import Injections
from tieline_protocol.messages.zones import Open
from tieline_protocol.model import Model

_REACH = 4.0
"""Most that a tie without a limit is taken to carry, as a multiple of the zone's load and flows."""

OperatorData = Zone | OrderMarket | OverlappingMarket
"""One operator's data: a grid, an order book without its blocks, or offers for `share`."""


def operators_data(case: Case, command: str) -> dict[str, OperatorData]:
    """Cut a whole case into each operator's data, as `command` does."""
    if command == "couple":
        return {market.name: market for market in national_markets(case)}
    if command == "share":
        grid, offers = next(each_period(case.grid)), case.tables and case.table_set("offers")
        return {market.name: market for market in read_markets(grid, offers, [])}
    zoned = ZonedGrid.of(case.grid)
    return {name: zoned.zone(name) for name in case.grid.zones}


def offer_prices(data: OperatorData, model: Model) -> Floats:
    """Return the operator's distinct offer prices. A quadratic cost has some only in steps."""
    if isinstance(data, Zone):
        return np.unique(np.hstack([_grid_prices(grid, model) for grid in each_period(data.grid)]))
    if isinstance(data, OverlappingMarket):
        return np.unique(data.offers.price)
    return np.unique(np.r_[data.orders.price, data.orders.price_end[data.orders.linear]])


def _grid_prices(grid: Grid, model: Model) -> Floats:
    grid = with_cost_steps(grid) if model.merit_order else grid
    offers = Offers.of(grid)
    linear = np.r_[grid.generators.cost_quadratic == 0, np.zeros(len(grid.renewables), np.bool_)]
    prices = offers.price[np.newaxis]
    if model.day_ahead:  # Offers to regulate up and down count too.
        premiums = np.array([grid.generators.premium_up, -grid.generators.premium_down])
        prices = prices + np.pad(premiums, ((0, 1), (0, len(grid.renewables))))[:, offers.producer]
    return np.unique(prices[:, linear[offers.producer]])


def check_periods(zone: Zone, names: tuple[str, ...]) -> None:
    """Raise `InputError` unless the zone has the periods `names` of the run's `OpenPeriods`."""
    if (() if zone.grid.periods is None else tuple(zone.grid.periods.ids.tolist())) != names:
        raise InputError("its periods differ")


def why_no_curve(opened: Open) -> str:
    """Say why the zone's data do not settle its curve, or return "" if they do."""
    if opened.problem.kkt:
        return "under the KKT conditions, which are not convex"
    if opened.problem.moves:
        return "in a redispatch, whose premiums depend on the stage before"
    if opened.span and opened.span.linked and opened.span.start:
        return "after the first window, whose levels and outputs are handed on"
    return ""


def grid_curve(zone: Zone, solve: Solve, exports: Floats) -> Floats:
    """Return the zone's marginal cost at each net export, or NaN where it cannot export that much.

    The zone spreads the export over its ties as pays best at the solve's last border prices. So the
    curve is how far all those prices must move together, added to their mean.
    """
    problem = build_dc_model(_as_opened(zone, solve.opened), solve.opened)
    program, coupling, layout = problem.program, problem.coupling, problem.layout
    values, prices = solve.values[-1], solve.prices[-1]
    cost, row = program.cost.copy(), np.zeros(len(program.cost))
    cost[coupling] -= problem.signs * prices
    row[coupling] = problem.signs * solve.export_weights
    # Loop flows and a common shift of the angles cost nothing, so rounding in the prices would
    # drive them without end.
    reach = _REACH * (problem.scale.volume + np.abs(np.r_[values, exports]).max())
    program = program.bounded(problem.exports, -reach, reach)
    if solve.opened.coupling == "angle":
        first = layout.ties + np.unique(problem.equivalent.pieces, return_index=True)[1]
        program = program.bounded(layout.split(coupling).blocks[:, first].ravel(), 0.0, 0.0)
    program = replace(program, cost=cost, matrix=sparse.vstack([program.matrix, row], format="csr"))

    def shift(export: float) -> float:
        lower, upper = np.r_[program.row_lower, export], np.r_[program.row_upper, export]
        fixed = replace(program, row_lower=lower, row_upper=upper)
        try:
            solution = solve_convex(fixed, problem.scale.power)
        except SolverError:  # The export is at the very edge of what the zone can do.
            return np.nan
        return np.nan if solution is None else float(solution.duals[-1])

    return np.array([shift(export) for export in exports], np.float64) + solve.border_price(prices)


def susceptance(zone: Zone, opened: Open) -> Floats:
    """Return the susceptance of the zone's Ward equivalent at the midpoints of its AC ties."""
    zone = zone.in_period(opened.span.start) if opened.span else zone
    grid, midpoints = zone.with_half_ties(opened.border)
    return ward_susceptance(grid, midpoints[: opened.border.ac_count])


def market_curve(market: OrderMarket | OwnUnits, period: int, exports: Floats) -> Floats:
    """Return the marginal order's price at each net export, or NaN beyond the market's range."""
    limits, prices = market.export_range(), np.full(len(exports), np.nan)
    inside = (limits.least[period] < exports) & (exports < limits.most[period])
    if inside.any():
        cleared = market.clear(np.full(inside.sum(), period), exports[inside], 0 * exports[inside])
        prices[inside] = (cleared.low + cleared.high) / 2
    return np.where(np.isfinite(prices), prices, np.nan)


def bus_injections(market: OverlappingMarket, requests: Iterable[Request]) -> Floats:
    """Return the market's MW at each bus, cleared under the last limits in `requests`."""
    *_, reply = map(OverlappingAgent(market).answer, requests)
    assert isinstance(reply, Injections)
    return reply.mw


def _as_opened(zone: Zone, opened: Open) -> Zone:
    if (span := opened.span) is None:
        return zone
    return zone.during(span.rows) if span.linked else zone.in_period(span.start)


def as_operator_folder(case: object) -> Path | None:
    """Return the path if `case` is one operator's folder, and None if it is a whole case."""
    if not isinstance(case, str | os.PathLike):
        return None
    path = Path(case).expanduser()
    return path if (path / "keys").is_dir() or (path / "ties.csv").is_file() else None


def read_operator_data(folder: Path, run: Path, digest: str) -> dict[str, OperatorData]:
    """Return the operator's data under its name. Its files must still have the run's `digest`."""
    tables, briefing = TableSet(folder), _briefing(run)
    if folder_digest(tables) != digest:
        raise InputError(
            f"case: the files in {folder} are not those with which zone {briefing.zone} ran."
        )
    return {briefing.zone: read_holdings(Home.from_briefing(str(folder), briefing), tables)}


def _briefing(run: Path) -> Briefing:
    """Read the briefing with which an operator's transcript begins."""
    try:
        with (run / transcript.FILE).open("rb") as file:
            ((request, _),) = next(transcript.read_frames(file))[0].messages.values()
        if isinstance(briefing := decode(request, Envelope).message, Briefing):
            return briefing
    except (OSError, StopIteration, ValueError, ProtocolError):
        pass
    raise InputError(
        f"case is one operator's folder, and {run} is no run of `operate`. Give the whole case."
    )
