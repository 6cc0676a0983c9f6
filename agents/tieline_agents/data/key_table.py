"""Generation shift keys (GSK) that the user has listed."""

from dataclasses import dataclass, replace
from typing import Literal

from tieline_protocol.arrays import Bools, Floats, Names


@dataclass(frozen=True, eq=False, kw_only=True)
class KeyTable:
    by: Literal["generator", "bus"]
    names: Names
    weights: Floats
    """Weights are not negative. Only their ratios within a zone count."""
    zones: Names
    """Each row's zone, or blank where the user has not given it."""

    def take(self, rows: Bools) -> "KeyTable":
        return replace(
            self, names=self.names[rows], weights=self.weights[rows], zones=self.zones[rows]
        )
