"""Compare names as people type them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

_SEPARATORS = re.compile(r"[\s_\-\ufeff\u200b]+")
# Only our own units: "capacity (kW)" must not pass for "capacity".
_UNIT = re.compile(r"[(\[]\s*(mw|p\.?u\.?|deg|degrees|[^\s/()\[\]]{1,3} ?/ ?(mwh|h))\s*[)\]]\s*$")
# Not 007.0, which no number is saved as, nor 1.000, which may be a thousand.
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]*)[.,](?!000$)0+")
_REMARK = re.compile(
    r"(comment|note|remark|annotation|memo|description|label|name|index|unnamed:\d+)s?\.?\d*"
    r"|(anmerkung|bemerkung)(en)?|kommentare?|(commentaire|remarque)s?"
)
_EMPTY = {"", "-", "na", "n/a", "n/e", "nan", "null", "none"}


def plain(name: str) -> str:
    """Strip a name of letter case, spaces, separators and a trailing unit such as "(MW)"."""
    return _SEPARATORS.sub("", _UNIT.sub("", unicodedata.normalize("NFKC", name).casefold()))


def is_remark(column: str) -> bool:
    """Return whether a column's name marks it as one for human readers, such as Remarks."""
    return bool(_REMARK.fullmatch(plain(column)))


def is_empty(cell: str) -> bool:
    """Return whether a cell is blank, or has what ENTSO-E, JAO, R or pandas write for no value."""
    return cell.strip().lower() in _EMPTY


def lookalikes(names: Iterable[str]) -> list[tuple[str, str]]:
    """Return the pairs of names that differ only in letter case or in character width.

    Each later spelling is paired with the first one.
    """
    first: dict[str, str] = {}
    pairs = []
    for name in dict.fromkeys(map(str, names)):
        other = first.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        if other != name:
            pairs.append((other, name))
    return pairs


def without_decimals(name: str) -> str:
    """Return the id that a spreadsheet took for a number and saved as `name`: 1 for 1.0."""
    match = _WHOLE_NUMBER.fullmatch(name)
    return match[1] if match else name


def by_whole_number(names: Iterable[str]) -> dict[str, str]:
    """Map each name without its decimals to the name, unless that would fit several."""
    distinct = {name: without_decimals(name) for name in names}
    uses = Counter(distinct.values())
    return {whole: name for name, whole in distinct.items() if uses[whole] == 1}


def closest(name: str, candidates: Iterable[str]) -> str | None:
    """Return the candidate that `name` is most likely a typo for, if any."""
    typed = plain(name)
    best, fewest = None, 3
    for candidate in candidates:
        meant = plain(candidate)
        # The shorter a name, the fewer edits make another word of it.
        allowed = min(fewest - 1, 0 if len(meant) < 3 else 1 if len(meant) < 8 else 2)
        if abs(len(typed) - len(meant)) > allowed or len(set(typed) ^ set(meant)) > 2 * allowed:
            continue  # This quick test saves counting the edits of names that are far apart.
        if (edits := _edit_distance(typed, meant)) <= allowed:
            best, fewest = candidate, edits
    return best


def suggestion(
    name: str, candidates: Iterable[str], otherwise: str, show: Callable[[str], str] = str
) -> str:
    """Return "Did you mean ...?" if a candidate is close to `name`, or else `otherwise`."""
    meant = closest(str(name), candidates)
    return f"Did you mean {show(meant)}?" if meant else otherwise


def _edit_distance(a: str, b: str) -> int:
    """Count the insertions, deletions, replacements and adjacent swaps that turn `a` into `b`."""
    rows = [list(range(len(b) + 1))]
    for i, x in enumerate(a):
        row = [i + 1]
        for j, y in enumerate(b):
            edits = min(row[j] + 1, rows[i][j + 1] + 1, rows[i][j] + (x != y))
            if i and j and x == b[j - 1] and y == a[i - 1]:
                edits = min(edits, rows[i - 1][j - 1] + 1)
            row.append(edits)
        rows.append(row)
    return rows[-1][-1]
