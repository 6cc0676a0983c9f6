"""The table of the papers' published figures beside ours."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tieline_agents.data.schedule_tables import Columns


@dataclass(frozen=True, kw_only=True)
class Comparison:
    place: str
    """Where the paper prints the figure."""
    figure: str
    published: float | None
    ours: float | None
    within: float
    """How close counts as the same, in the figure's own unit."""
    rests_on: str
    """What we had to supply to get ours."""

    @property
    def reproduces(self) -> bool:
        if self.published is None or self.ours is None:
            return False
        return abs(self.published - self.ours) <= self.within


def comparison_table(by_paper: Mapping[str, Iterable[Comparison]]) -> Columns:
    rows = [(paper, one) for paper, own in by_paper.items() for one in own]
    names = ("place", "figure", "published", "ours", "reproduces", "rests_on")
    return {
        "paper": [paper for paper, _ in rows],
        **{name: [getattr(one, name) for _, one in rows] for name in names},
    }
