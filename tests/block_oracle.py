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
"""In typical quantities."""


@dataclass(frozen=True, eq=False)
class Book:
    """A case's tables. Every row names its period, and has all its block's terms."""

    orders: pd.DataFrame
    blocks: pd.DataFrame
    links: pd.DataFrame | None = None
    domain: pd.DataFrame | None = None

    @staticmethod
    def read(folder):
        names = dict.fromkeys(["period", "zone", "block", "parent", "group"], str)
        files = {name: Path(folder, f"{name}.csv") for name in Book.__annotations__}
        return Book(**{n: pd.read_csv(f, dtype=names) for n, f in files.items() if f.exists()})

    def write(self, folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name in Book.__annotations__:
            if (table := getattr(self, name)) is not None:
                # With an exponent, no 1.234 can be taken for a thousand and more.
                table.to_csv(Path(folder, f"{name}.csv"), index=False, float_format="%.16e")
        return folder

    @cached_property
    def periods(self):
        return list(self.orders.period.unique())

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
        return self.money * (self.orders.quantity.sum() + self.blocks.quantity.sum())

    @cached_property
    def terms(self):
        """By block."""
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

    def places(self, table):
        """Periods and zones, flattened, by rows: 1 for an offer there and -1 for a bid."""
        place = pd.Index(self.periods).get_indexer(table.period) * len(self.zones)
        place += pd.Index(self.zones).get_indexer(table.zone)
        return (np.arange(len(self.periods) * len(self.zones))[:, None] == place) * sign(table)

    @cached_property
    def supply(self):
        """MW of each block in full, by place and block."""
        own = self.blocks.block.to_numpy()[:, None] == self.terms.index.to_numpy()
        return self.places(self.blocks) * self.blocks.quantity.to_numpy() @ own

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
    """Of one period: least <= rows @ y <= most, lower <= y <= upper. Zones export exports @ y."""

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
    """By block. Another selection may be as good."""
    unruled_welfare: float
    """The best if blocks could be accepted at a loss."""


def sign(table):
    return np.where(table.side == "sell", 1.0, -1.0)


def price_rise(orders):
    """From an order's first MW to its last."""
    return (orders.get("price_end", orders.price) - orders.price).fillna(0).to_numpy()


def best_selection(book):
    """None if no selection is valid."""
    problem, terms = _Welfare(book), book.terms
    parent = terms.index.get_indexer(terms.parent)
    groups = pd.get_dummies((terms.zone + "/" + terms.group).where(terms.group != "")).to_numpy(int)
    solved = []
    for chosen in map(np.array, product([False, True], repeat=len(terms))):
        allowed = chosen[parent[chosen & (parent >= 0)]].all() and (chosen @ groups <= 1).all()
        if allowed and (x := problem.solve(chosen)) is not None:
            solved.append((problem.welfare(x), chosen, x))
    solved.sort(key=lambda one: -one[0])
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
            np.concatenate([getattr(one, name) for one in networks]) / book.mw
            for name in ("lower", "upper", "least", "most")
        )
        supply, quantity = book.supply / book.mw, orders.quantity.to_numpy() / book.mw
        trade, count = np.hstack([supply, book.places(orders)]), len(terms)
        self.matrix = np.block(
            [
                [trade, -block_diag(*(one.exports for one in networks))],
                [np.zeros((len(most), trade.shape[1])), block_diag(*(n.rows for n in networks))],
            ]
        )
        self.least, self.most = (np.r_[np.zeros(len(trade)), side] for side in (least, most))
        self.lower = np.r_[np.zeros(trade.shape[1]), lower]
        self.upper = np.r_[np.ones(count), quantity, upper]
        cost = np.r_[terms.price * supply.sum(axis=0), sign(orders) * orders.price]
        self.cost = np.pad(cost, (0, len(lower))) / book.money
        slope = sign(orders) * price_rise(orders) / np.where(quantity > 0, quantity, np.inf)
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
        """Whether some duals are complementary to x, and leave no accepted family at a loss.

        Any optimal x serves: where two differ in a ratio, that block gains nothing at any duals.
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
        _add_rows(duals, weights @ self.matrix.T[:count], least, np.full(len(least), np.inf))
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
