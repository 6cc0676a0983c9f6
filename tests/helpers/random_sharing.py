"""Seeded grids on which overlapping markets have a hard time, in any units, and their optimum."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from helpers.random_grids import random_case
from tieline.inputs import Case
from tieline_agents.files.market_tables.offer_table import read_markets


def tight_case(seed):
    """Many have no feasible schedule. Some have minimum outputs, tied prices, a zone without load,
    a phase shifter, or a line of a hundred-thousandth of the usual rating."""
    rng = np.random.default_rng([seed, 1])
    grid = random_case(seed, zones=int(rng.integers(2, 7)), quadratic=seed % 4 == 0).grid
    lines, units, loads = grid.lines, grid.generators, grid.loads
    count = len(lines)
    capacity = lines.capacity * np.where(rng.random(count) < 0.5, rng.uniform(0.45, 1, count), 1)
    shift = lines.shift.copy()
    if rng.random() < 0.2:
        capacity[rng.integers(count)] *= 1e-5
    if rng.random() < 0.2:
        shift[rng.integers(count)] = 0.02
    if rng.random() < 0.3:
        units = replace(units, cost=10 * np.ceil(units.cost / 10))
    if rng.random() < 0.3:
        loads = loads.take(grid.buses.zone[loads.bus] != "z1")
    minimum = units.capacity * 0.2 * (rng.random(len(units)) < 0.25)
    lines, units = replace(lines, capacity=capacity, shift=shift), replace(units, minimum=minimum)
    return Case(f"tight{seed}", replace(grid, lines=lines, generators=units, loads=loads))


def restated(case, mw=1.0, price=1.0, added=0.0, unlimited=False):
    """`added` goes on every price before `price` multiplies it. `unlimited` adds an offer of 1e9 MW
    that is too dear to be of use, and a bid of 1e9 MW that is too low."""
    grid = case.grid
    lines, units, loads = grid.lines, grid.generators, grid.loads
    units = replace(
        units,
        minimum=units.minimum * mw,
        capacity=units.capacity * mw,
        cost=(units.cost + added) * price,
        cost_quadratic=units.cost_quadratic * price / mw,
    )
    if unlimited:
        extra = replace(
            units.take(np.array([0, 0])),
            ids=np.array(["backstop", "dump"]),
            minimum=np.array([0, -1e9]),
            capacity=np.array([1e9, 0]),
            cost=(np.array([1e4, -1e4]) + added) * price,
            cost_quadratic=np.zeros(2),
        )
        units = units.join(extra)
    lines = replace(lines, capacity=lines.capacity * mw, shift=lines.shift * mw)
    loads = replace(loads, demand=loads.demand * mw)
    return Case(case.name, replace(grid, lines=lines, generators=units, loads=loads))


def barely_feasible(seed, margin):
    """Every rating is within `margin`, as a share, of where no schedule fits any more."""
    case = tight_case(seed)
    grid = case.grid
    capacity = grid.lines.capacity * _solved(grid, least_rating=True) * (1 + margin)
    return Case(case.name, replace(grid, lines=replace(grid.lines, capacity=capacity)))


def cheapest(case):
    """The least cost of the markets' offers. None if nothing fits."""
    return _solved(case.grid, least_rating=False)


def _solved(grid, least_rating):
    """An LP in each market's outputs, the bus angles, and a factor on all ratings."""
    markets, lines, buses = read_markets(grid, None, []), grid.lines, len(grid.buses)
    offers = [market.offers for market in markets]
    incidence, susceptance = grid.incidence().toarray(), 100 / lines.reactance
    flow, shifted = incidence * susceptance[:, None], lines.shift * susceptance
    at_bus = np.eye(buses)[:, np.concatenate([offer.bus for offer in offers])]
    by_market = block_diag(*(np.ones((1, len(offer))) for offer in offers))
    flows = np.hstack([np.zeros((len(lines), at_bus.shape[1])), flow])
    balances = np.block(
        [[at_bus, -incidence.T @ flow], [by_market, np.zeros((len(offers), buses))]]
    )
    prices = np.concatenate([*(offer.price for offer in offers), np.zeros(buses)])
    solved = linprog(
        np.r_[0 * prices, 1] if least_rating else np.r_[prices, 0],
        A_ub=np.c_[np.vstack([flows, -flows]), -np.tile(lines.capacity, 2)],
        b_ub=np.r_[shifted, -shifted],
        A_eq=np.pad(balances, ((0, 0), (0, 1))),
        b_eq=np.r_[
            sum(market.demand for market in markets) - incidence.T @ shifted,
            [market.demand.sum() for market in markets],
        ],
        bounds=[
            pair for offer in offers for pair in zip(offer.minimum, offer.quantity, strict=True)
        ]
        + [(0, 0), *[(None, None)] * (buses - 1), (0, None) if least_rating else (1, 1)],
    )
    assert solved.status in (0, 2)
    if not solved.success:
        return None
    return solved.fun if least_rating else solved.fun + sum(market.fixed_cost for market in markets)
