"""The table of the papers' published figures beside ours."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass

from tieline_agents.data.schedule_tables import Columns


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
