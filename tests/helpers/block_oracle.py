"""The best valid selection of blocks, by plain enumeration. It does not use Tieline."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

_STATUS = highspy.HighsModelStatus
_AT_BOUND = 1e-8
"""The distance that counts as at a bound, as a share of a typical quantity."""


@dataclass(frozen=True, eq=False)
class Book:
    """A case's tables. Every row names its period, and has all its block's terms."""

    orders: pd.DataFrame
    blocks: pd.DataFrame
    links: pd.DataFrame | None = None
    domain: pd.DataFrame | None = None
    lengths: pd.DataFrame | None = None
    """The periods table, with `hours`."""

    @staticmethod
    def read(folder):
        names = dict.fromkeys(["period", "zone", "block", "parent", "group"], str)
        files = {name: _file(folder, name) for name in Book.__annotations__}
        return Book(**{n: pd.read_csv(f, dtype=names) for n, f in files.items() if f.exists()})

    def write(self, folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name in Book.__annotations__:
            if (table := getattr(self, name)) is not None:
                # With an exponent, no 1.234 can be taken for a thousand and more.
                table.to_csv(_file(folder, name), index=False, float_format="%.16e")
        return folder

    @cached_property
    def periods(self):
        return list(self.orders.period.unique())

    @cached_property
    def hours(self):
        """The hours of each period, repeated for each zone."""
        if self.lengths is None:
            return np.ones(len(self.periods) * len(self.zones))
        return np.repeat(
            self.lengths.set_index("period").hours[self.periods], len(self.zones)
        ).to_numpy()

    @cached_property
    def zones(self):
        ends = [] if self.links is None else [*self.links.from_zone, *self.links.to_zone]
        return sorted({*self.orders.zone, *self.blocks.zone, *ends})

    @cached_property
    def mw(self):
        """A typical quantity."""
        return self.orders.quantity.mean()

    @cached_property
    def money(self):
        """A typical price."""
        return np.abs(np.r_[self.orders.price, self.blocks.price]).mean() or 1.0

    @cached_property
    def worth(self):
        """A scale for the welfare, which itself may be 0."""
        megawatts = self.orders.quantity.sum() + self.blocks.quantity.sum()
        return self.money * megawatts * self.hours.max()

    @cached_property
    def terms(self):
        """The terms of each block, with defaults for those that it lacks."""
        defaults = {"min_ratio": 1.0, "parent": "", "group": ""}
        terms = self.blocks.drop_duplicates("block").set_index("block")
        return terms.assign(**{n: v for n, v in defaults.items() if n not in terms}).fillna(
            defaults
        )

    @cached_property
    def family(self):
        """Blocks by blocks: 1 for a block itself and for its descendants."""
        child = self.terms.index.to_numpy()[:, None] == self.terms.parent.to_numpy()
        return np.linalg.inv(np.eye(len(child)) - child).round()

    @cached_property
    def groups(self):
        """Groups by blocks: 1 for a member."""
        terms = self.terms
        return (
            pd.get_dummies((terms.zone + "/" + terms.group).where(terms.group != ""))
            .to_numpy(float)
            .T
        )

    @cached_property
    def ratio_rules(self):
        """Europe's rules, as rows @ ratios <= limits: for each child, and then each group."""
        is_parent = self.terms.parent.to_numpy()[:, None] == self.terms.index.to_numpy()
        children = (np.eye(len(is_parent)) - is_parent)[is_parent.any(axis=1)]
        limits = np.r_[np.zeros(len(children)), np.ones(len(self.groups))]
        return np.vstack([children, self.groups]), limits

    def places(self, table):
        """Periods and zones, flattened, by rows: 1 for an offer there and -1 for a bid."""
        place = pd.Index(self.periods).get_indexer(table.period) * len(self.zones)
        place += pd.Index(self.zones).get_indexer(table.zone)
        return (np.arange(len(self.periods) * len(self.zones))[:, None] == place) * sign(table)

    @cached_property
    def supply(self):
        """MW of each block in full, by place and block."""
        in_block = self.blocks.block.to_numpy()[:, None] == self.terms.index.to_numpy()
        return self.places(self.blocks) * self.blocks.quantity.to_numpy() @ in_block

    def network(self, period):
        """The unknowns are the links' flows, and then the domain's net positions if it has any."""
        zones, links, names = np.array(self.zones)[:, None], self.links, []
        exports, lower, upper = np.empty((len(zones), 0)), np.empty(0), np.empty(0)
        if links is not None:
            links = links[links.period == period]
            exports = 1.0 * (zones == links.from_zone.to_numpy())
            exports -= zones == links.to_zone.to_numpy()
            names, lower = list(links.link), -links.capacity_backward.to_numpy(float)
            upper = links.capacity_forward.to_numpy(float)
        if self.domain is None:
            return Network(names, exports, lower, upper, exports[:0], upper[:0], upper[:0])
        rows = self.domain[self.domain.period == period]
        inside, ram = np.isin(self.zones, rows.columns), rows.ram.to_numpy(float)
        ptdf, none = rows[zones[inside, 0]].to_numpy(), np.full(len(ram), -np.inf)
        inner = np.abs(exports[inside][:, ~exports[~inside].any(axis=0)])
        if connected_components(inner @ inner.T)[0] == 1:  # The links carry all trade.
            return Network(names, exports, lower, upper, ptdf @ exports[inside], none, ram)
        free = np.full(inside.sum(), np.inf)
        return Network(
            names,
            np.hstack([exports, np.eye(len(zones))[:, inside]]),
            np.r_[lower, -free],
            np.r_[upper, free],
            np.pad(np.vstack([ptdf, np.ones(len(free))]), ((0, 0), (len(names), 0))),
            np.r_[none, 0],
            np.r_[ram, 0],
        )


@dataclass(frozen=True)
class Network:
    """One period's limits: least <= rows @ y <= most, lower <= y <= upper. Exports: exports @ y."""

    links: list
    exports: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    least: np.ndarray
    most: np.ndarray


@dataclass(frozen=True)
class Best:
    welfare: float
    ratios: dict
    """The accepted ratio of each block. Another selection may be as good."""
    unruled_welfare: float
    """The best if blocks could be accepted at a loss."""


def _file(folder, name):
    return Path(folder, "periods.csv" if name == "lengths" else f"{name}.csv")


def sign(table):
    return np.where(table.side == "sell", 1.0, -1.0)


def price_rise(orders):
    """Return the rise in price from each order's first MW to its last."""
    return (orders.get("price_end", orders.price) - orders.price).fillna(0).to_numpy()


def best_selection(book):
    """Return the best valid selection, or None if there is none."""
    problem, terms = _Welfare(book), book.terms
    solved = []
    for chosen in map(np.array, product([False, True], repeat=len(terms))):
        if (x := problem.solve(chosen)) is not None:
            solved.append((problem.welfare(x), chosen, x))
    solved.sort(key=lambda entry: -entry[0])
    for welfare, chosen, x in solved:
        if problem.has_prices(chosen, x):
            return Best(welfare, dict(zip(terms.index, x.tolist(), strict=False)), solved[0][0])
    return None


class _Welfare:
    """The unknowns are the ratios, the orders' MW and the network's, in the book's own scale."""

    def __init__(self, book):
        self.book, orders, terms = book, book.orders, book.terms
        networks = [book.network(period) for period in book.periods]
        lower, upper, least, most = (
            np.concatenate([getattr(network, name) for network in networks]) / book.mw
            for name in ("lower", "upper", "least", "most")
        )
        supply, quantity = book.supply / book.mw, orders.quantity.to_numpy() / book.mw
        trade, count = np.hstack([supply, book.places(orders)]), len(terms)
        self.matrix = np.block(
            [
                [trade, -block_diag(*(network.exports for network in networks))],
                [np.zeros((len(most), trade.shape[1])), block_diag(*(n.rows for n in networks))],
            ]
        )
        rules, limits = book.ratio_rules
        self.matrix = np.vstack(
            [self.matrix, np.pad(rules, ((0, 0), (0, self.matrix.shape[1] - count)))]
        )
        self.least = np.r_[np.zeros(len(trade)), least, limits - np.inf]
        self.most = np.r_[np.zeros(len(trade)), most, limits]
        self.lower = np.r_[np.zeros(trade.shape[1]), lower]
        self.upper = np.r_[np.ones(count), quantity, upper]
        hours = book.hours @ book.places(orders)  # Negative for a bid.
        cost = np.r_[terms.price * (book.hours @ supply), hours * orders.price]
        self.cost = np.pad(cost, (0, len(lower))) / book.money
        slope = hours * price_rise(orders) / np.where(quantity > 0, quantity, np.inf)
        self.slope = np.pad(slope, (count, len(lower))) / book.money
        self.min_ratio = terms.min_ratio.to_numpy(float)
        self.highs = model(self.cost, self.lower, self.upper, self.matrix, self.least, self.most)
        if len(curved := np.flatnonzero(self.slope)):
            starts = np.searchsorted(curved, np.arange(len(self.cost) + 1))
            self.highs.passHessian(
                len(self.cost), len(curved), 1, starts, curved, self.slope[curved]
            )
            self.highs.setOptionValue("qp_regularization_value", 1e-12)
            self.highs.setOptionValue("qp_iteration_limit", 10_000)

    def solve(self, chosen):
        count = len(chosen)
        self.highs.changeColsBounds(count, np.arange(count), chosen * self.min_ratio, 1.0 * chosen)
        return solution(self.highs)

    def welfare(self, x):
        return float(-(self.cost + self.slope * x / 2) @ x * self.book.mw * self.book.money)

    def has_prices(self, chosen, x):
        """Return True if some duals are complementary to x and leave no accepted family a loss.

        The duals of the balances are the prices times the hours.
        """
        count, lower, upper = len(chosen), self.lower.copy(), self.upper.copy()
        lower[:count], upper[:count] = chosen * self.min_ratio, chosen
        marginal, activity = self.cost + self.slope * x, self.matrix @ x
        duals = model(
            np.zeros(len(activity)),
            np.where(activity > self.most - _AT_BOUND, -np.inf, 0),
            np.where(activity < self.least + _AT_BOUND, np.inf, 0),
            self.matrix.T,
            np.where(x > lower + _AT_BOUND, marginal, -np.inf),
            np.where(x < upper - _AT_BOUND, marginal, np.inf),
        )
        assert solution(duals) is not None, "the oracle's own optimum has no duals"
        weights = (self.book.family * x[:count])[chosen]
        least = weights @ self.cost[:count]
        earnings = self.matrix.T[:count] * (np.arange(len(activity)) < len(self.book.hours))
        _add_rows(duals, weights @ earnings, least, np.full(len(least), np.inf))
        return solution(duals) is not None


def model(cost, lower, upper, matrix, least, most):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    _add_rows(highs, matrix, least, most)
    return highs


def solution(highs):
    """None if infeasible."""
    highs.run()
    status = highs.getModelStatus()
    assert status in (_STATUS.kOptimal, _STATUS.kInfeasible), status
    return np.array(highs.getSolution().col_value) if status == _STATUS.kOptimal else None


def _add_rows(highs, matrix, least, most):
    rows = sparse.csr_array(matrix)
    highs.addRows(len(least), least, most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
