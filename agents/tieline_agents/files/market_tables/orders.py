"""Orders, and the table that they are read from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import Rows
from tieline_agents.files.tables import Choice, Number, Schema, Table, Text
from tieline_protocol.arrays import Bools, Floats, Ints, Names

_SIDES = dict.fromkeys(["buy", "bid", "demand"], "buy") | dict.fromkeys(
    ["sell", "offer", "supply"], "sell"
)
ORDERS = Schema(
    "orders",
    (
        Text("order", required=False, default=""),
        Text("period", required=False),
        Text("zone"),
        Text("area", required=False, default=""),
        Text("bidder", required=False, default=""),
        Choice("side", _SIDES),
        Number("price"),
        Number("quantity", negative=False),
    ),
)
ONLY_PERIOD = "1"
"""The name of the period in a case that names none."""
_WHOLE = re.compile(r"(-?\d+)[.,]0+")


@dataclass(frozen=True)
class Orders(Rows):
    """`period` and `zone` are positions in the case's lists."""

    ids: Names
    period: Ints
    zone: Ints
    area: Names
    """Within a market that is zonal inside; blank for the area where its ties land."""
    bidder: Names
    buy: Bools
    price: Floats
    quantity: Floats


def read_orders(table: Table, periods: Ints, zones: Ints) -> Orders:
    """An order without an id is named after its row in the file. A buy and a sell may share one."""
    ids, buy = table.text("order"), table.text("side") == "buy"
    if table.has("order"):
        key = np.unique(ids, return_inverse=True)[1] * (periods.max(initial=0) + 1) + periods
        _, first, group = np.unique(2 * key + buy, return_index=True, return_inverse=True)
        repeated = (first[group] != np.arange(len(ids))) & (ids != "")
        table.reject(
            repeated,
            "order",
            lambda row: f"is already used in row {table.rows[first[group[row]]]}. Rename one.",
        )
    if (blank := ids == "").any():
        ids = np.where(blank, np.strings.add("row", table.rows.astype("U8")), ids)
    area = table.text("area")
    if table.has("area"):
        zone = respelt(table.text("zone"), ())
        area = respelt(area, np.unique(zone).tolist())
        area = np.where(area == zone, "", area)
    return Orders(
        ids,
        periods,
        zones,
        area,
        table.text("bidder"),
        buy,
        table.numbers("price"),
        table.numbers("quantity"),
    )


def respelt(names: Names, known: Iterable[str]) -> Names:
    """The names, with a whole number such as 1.0 or 1 spelt as in `known`, or as it first is here.

    A spreadsheet or pandas adds the decimals when it saves a column of numbers.
    """

    def bare(name: str) -> str:
        return match[1] if (match := _WHOLE.fullmatch(name)) else name

    spellings, own, exact = dict[str, str](), list[str](), dict.fromkeys(known)
    codes = numbered(names, own)
    for name in [*exact, *own]:
        spellings.setdefault(bare(name), name)
    meant = [name if name in exact else spellings[bare(name)] for name in own]
    return names if meant == own else np.array(meant, np.str_)[codes]


def numbered(names: Names, known: list[str]) -> Ints:
    """Each name's position in `known`, which grows by the new names in order of appearance."""
    starts = (
        np.flatnonzero(np.r_[True, names[1:] != names[:-1]])
        if len(names)
        else np.empty(0, np.int64)
    )
    runs = names[starts].tolist()
    rank = {name: row for row, name in enumerate(dict.fromkeys([*known, *runs]))}
    known[:] = rank
    codes = np.fromiter(map(rank.__getitem__, runs), np.int64, len(runs))
    return np.repeat(codes, np.diff(np.r_[starts, len(names)]))
