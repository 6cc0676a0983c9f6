"""Whether a solution runs DC lines both ways at once, which burns power."""

from dataclasses import dataclass

from tieline_protocol.border import Direction
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Reply, Request

CIRCULATION_NOISE = 1e-6
"""An interior-point solver leaves less than this share of the power moved on an idle flow."""


@dataclass(frozen=True, kw_only=True)
class CirculatingFlow(Record, wire_name="Burning"):
    """What a zone with two-way lines finds in its solution."""

    mw: float
    """The most that one end of a line burns; zero if that is noise."""
    directions: tuple[Direction, ...]
    """Of the net flow on each line that burns power, the worst first."""
    inner_lines: tuple[str, ...]
    """The lines within the zone that burn power. A message says only where they are named."""
    charges: float
    """The part of the zone's cost that is `Border.loss_charge`, and so is no real cost."""
    volume_mw: float
    price: float
    """Of the zone's typical offer, or zero. Like the volume, it is rounded to a power of ten."""


@dataclass(frozen=True, eq=False)
class ReportCirculation(Request, wire_name="ReportBurning"):
    """After a solve, to an operator who keeps its schedule at home."""


@dataclass(frozen=True, eq=False)
class CirculationReport(Reply, wire_name="BurningReport"):
    burning: CirculatingFlow | None = None
    """None if the zone has no line that loses power both ways."""
