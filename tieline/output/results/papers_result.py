"""The result of `papers`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline.output.results.result import Facts, Result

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
