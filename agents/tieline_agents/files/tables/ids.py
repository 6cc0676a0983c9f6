"""Match the ids of one table with those of another, and find the rows that repeat an id."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.data.rows import number_names
from tieline_agents.files.tables.spelling import by_whole_number, without_decimals
from tieline_protocol.arrays import Bools, Ints, Names

_WHOLE = re.compile(r"(-?\d+)[.,]0+")
"""A whole number with decimals, even 1.000: among a few zones or links that is no thousand."""


def first_rows(*keys: npt.NDArray[Any]) -> Ints:
    """Return for each row the first row that has the same value in all the `keys` columns."""
    order = np.lexsort(keys)  # It is stable, so each run of equal rows starts with the earliest.
    differs = np.any([key[1:] != key[:-1] for key in (column[order] for column in keys)], axis=0)
    starts = np.arange(len(order))
    starts[1:] *= differs
    first = np.empty(len(order), np.int64)
    first[order] = order[np.maximum.accumulate(starts)]
    return first


def repeated(*keys: npt.NDArray[Any]) -> Bools:
    """Mark the rows that have the same keys as an earlier row."""
    return np.asarray(first_rows(*keys) != np.arange(len(keys[0])))


def positions_in(known: Names, names: Names) -> Ints:
    """Return the first position of each name in `known`, or -1.

    Without an exact match, ids that differ only in trailing spaces match, and so do 1.0 and 1.
    """
    positions = _exact_positions(known, names)
    if len(missing := np.flatnonzero(positions < 0)):
        positions[missing] = _exact_positions(known, padded_as(names[missing], known.tolist()))
    if len(missing := np.flatnonzero(positions < 0)):
        spellings = by_whole_number(known.tolist())
        unknown, inverse = np.unique(names[missing], return_inverse=True)
        meant = [spellings.get(without_decimals(name), name) for name in unknown.tolist()]
        positions[missing] = _exact_positions(known, np.array(meant, np.str_))[inverse]
    return positions


def padded_as(names: Names, known: Iterable[str]) -> Names:
    """Give each name the trailing spaces of the id in `known` that it means, if just one fits.

    UCTE-DEF and PSS/E pad their ids with spaces, which people and programs often drop.
    """
    known = set(known)
    uses = Counter(name.rstrip(" ") for name in known)
    spellings = {name.rstrip(" "): name for name in known if uses[name.rstrip(" ")] == 1}
    meant = (
        name if name in known else spellings.get(name.rstrip(" "), name) for name in names.tolist()
    )
    return np.array(list(meant), np.str_)


def respelt(names: Names, known: Iterable[str]) -> Names:
    """Spell each whole number, such as 1.0 or 1, as in `known`, or else as it first appears.

    A spreadsheet or pandas adds the decimals when it saves a column of numbers. A name also gets
    the trailing spaces that it has in `known`.
    """

    def bare(name: str) -> str:
        return match[1] if (match := _WHOLE.fullmatch(name)) else name

    spellings, distinct, exact = dict[str, str](), list[str](), dict.fromkeys(known)
    codes = number_names(names, distinct)
    for name in [*exact, *distinct]:
        spellings.setdefault(bare(name), name)
    padded = padded_as(np.array(distinct, np.str_), exact).tolist()
    meant = [name if name in exact else spellings[bare(name)] for name in padded]
    return names if meant == distinct else np.array(meant, np.str_)[codes]


def _exact_positions(known: Names, names: Names) -> Ints:
    if not len(known):
        return np.full(len(names), -1)
    order = np.argsort(known, kind="stable")
    nearest = order[np.minimum(np.searchsorted(known[order], names), len(known) - 1)]
    return np.where(known[nearest] == names, nearest, -1)
