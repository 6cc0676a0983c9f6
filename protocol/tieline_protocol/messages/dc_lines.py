"""Reports of circulating flow: a DC line that runs both ways at once, and so wastes power."""

from dataclasses import dataclass

from tieline_protocol.border import Direction
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Reply, Request

CIRCULATION_NOISE = 1e-6
"""An interior-point solver leaves less than this share of the power moved on an idle flow."""


@dataclass(frozen=True, kw_only=True)
class CirculatingFlow(Record, wire_name="Burning"):
    """The circulating flow in the solution of a zone whose DC lines have losses both ways."""

    mw: float
    """The most MW that circulating flow wastes at one end of a line, or zero if that is noise."""
    directions: tuple[Direction, ...]
    """The direction of the net flow on each line with circulating flow, the worst line first."""
    inner_lines: tuple[str, ...]
    """The internal lines with circulating flow. A message says only where their names are kept."""
    charges: float
    """The part of the zone's cost that is `Border.loss_charge`, and so is no real cost."""
    volume_mw: float
    price: float
    """The zone's typical offer price, or zero. Like the volume, it is rounded to a power of ten."""


class CirculationReport(Reply, wire_name="BurningReport"):
    burning: CirculatingFlow | None = None
    """None if the zone has no line that loses power both ways."""


class ReportCirculation(Request, reply=CirculationReport, wire_name="ReportBurning"):
    """Ask an operator who keeps its schedule private for its circulating flow, after a solve."""

    discloses = "whether its DC lines run both ways at once, and by how much"
