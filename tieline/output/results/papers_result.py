"""The result of `papers`."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from tieline.output.results.result import Facts, Result
from tieline_agents.data.schedule_tables import Columns

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class PapersResult(Result):
    """The figures that the papers publish, each beside the one that Tieline computes."""

    _command = "papers"
    _title = "Published figures beside ours"
    _summary = ("figures",)
    _terminal_rows = 200

    @property
    def figures(self) -> "DataFrame":
        return self._frame("figures")

    def _answer(self) -> dict[str, object]:
        return {"figures": self._records("figures")}

    def _facts(self) -> Facts:
        verdicts = self._tables["figures"]["reproduces"]
        return [("Reproduce as printed", f"{sum(verdicts)} of {len(verdicts)}")]


@dataclass(frozen=True)
class Comparison:
    figure: str
    published: float | None
    ours: float | None
    _: KW_ONLY
    place: str
    """The table, figure or section of the paper that prints the number."""
    within: float
    """Largest difference that counts as a match, in the figure's own unit."""
    rests_on: str
    """The data or assumptions that our figure depends on."""

    @property
    def reproduces(self) -> bool:
        if self.published is None or self.ours is None:
            return False
        return abs(self.published - self.ours) <= self.within


def comparison_table(by_paper: Mapping[str, Iterable[Comparison]]) -> Columns:
    rows = [(paper, row) for paper, comparisons in by_paper.items() for row in comparisons]
    names = ("place", "figure", "published", "ours", "reproduces", "rests_on")
    return {
        "paper": [paper for paper, _ in rows],
        **{name: [getattr(row, name) for _, row in rows] for name in names},
    }
